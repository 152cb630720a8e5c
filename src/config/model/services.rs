//! Services: the names that are steered, and how they are answered.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use hickory_proto::rr::Name;

use crate::config::redirect::Redirecting;
use crate::config::{ClassId, Home, Host, Serial, ServerId};
use crate::input::Span;

#[derive(Debug, Clone)]
pub struct Service {
    pub name: String,
    pub names: Vec<SteeredName>,
    pub serials: RangeInclusive<Serial>,
    pub class: ClassId,
    /// Those among the clusters of its class.
    pub hosts: Vec<Arc<Host>>,
    /// Whether it gives the cluster after the one that the allocation chose.
    pub is_second_choice: bool,
    pub redirect: Redirecting,
    /// `None` if every serial is served from anywhere.
    pub home: Option<Home>,
    /// In seconds.
    pub ttl: u32,
    /// The bounds of k, within 1 and [`MAX_ANSWERS`].
    pub answers: RangeInclusive<u8>,
    /// Whether a serial keeps its servers, or each answer draws them anew.
    pub sticky: bool,
    pub when_down: WhenDown,
    /// Present if its names are delegated to its servers, and not answered with their addresses.
    pub refer: Option<Refer>,
    pub https: Option<Https>,
}

#[derive(Debug, Clone)]
pub struct Refer {
    /// The domain of the nodes' host names.
    pub hosts: Name,
    /// How many clusters a referral names nodes of.
    pub clusters: u8,
    /// In the order of their ids.
    pub nodes: Vec<NameServer>,
    pub span: Span,
}

#[derive(Debug, Clone)]
pub struct NameServer {
    pub server: ServerId,
    pub host: Name,
    pub addresses: Vec<IpAddr>,
}

/// The HTTPS record of a service's names.
#[derive(Debug, Clone)]
pub struct Https {
    pub alpn: Vec<String>,
    pub port: Option<u16>,
    /// In base 64.
    pub ech: Option<String>,
}

impl Https {
    /// As a zone file spells them, in the order of their keys' numbers.
    pub fn parameters(&self) -> Vec<(&'static str, String)> {
        let alpn = (!self.alpn.is_empty()).then(|| self.alpn.join(","));
        let values = [("alpn", alpn), ("port", self.port.map(|port| port.to_string())), ("ech", self.ech.clone())];
        values.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
    }
}

#[derive(Debug, Clone)]
pub struct SteeredName {
    pub pattern: Pattern,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Pattern {
    /// One name. A first label of `*` makes it a wildcard, as in a zone file.
    Name(Name),
    /// The children of `parent` whose label is a serial, without leading zeros, between `before` and `after`.
    Serial { before: String, after: String, parent: Name },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum WhenDown {
    Serve,
    ServFail,
    /// At most [`MAX_ANSWERS`] of each family.
    Addresses(Vec<IpAddr>),
}

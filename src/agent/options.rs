//! What an agent measures, and whom it tells.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;
use std::time::Duration;

use reqwest::Url;
use serde::Serialize;

use super::health::Check;
use super::load::Source;
use crate::config::Prefix;
use crate::state::Token;

#[derive(Debug, Clone)]
pub struct Options {
    /// At least one. Each gets every report.
    pub routers: Vec<Url>,
    pub token: Token,
    /// The authorities that vouch for the routers; `None` is the system's.
    pub ca_file: Option<PathBuf>,
    pub cluster: String,
    /// `None` speaks for the whole cluster.
    pub server: Option<String>,
    /// Needs `server`.
    pub announcement: Option<Announcement>,
    /// Between reports, and between runs of the checks. Not zero.
    pub interval: Duration,
    pub load: Option<Source>,
    pub class_loads: Vec<(String, Source)>,
    /// When another program's counter that stands still counts as idle and not as frozen.
    pub idle_after: Option<Duration>,
    /// The TCP ports that clients connect to.
    pub ports: Vec<u16>,
    pub checks: Vec<Check>,
    pub drain_file: Option<PathBuf>,
    pub has_passive_round_trips: bool,
    /// Not zero.
    pub round_trip_interval: Duration,
    /// With none, nothing is pinged.
    pub ping_allow: Vec<Prefix>,
    /// Not zero.
    pub pings_per_second: u32,
}

/// A server that is not in the routers' config.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Announcement {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ipv4: Option<Ipv4Addr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ipv6: Option<Ipv6Addr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pool: Option<String>,
}

impl Options {
    /// An agent that measures nothing, and says every second that the cluster is healthy.
    pub fn new(routers: Vec<Url>, token: Token, cluster: String) -> Self {
        Self {
            routers,
            token,
            ca_file: None,
            cluster,
            server: None,
            announcement: None,
            interval: Duration::from_secs(1),
            load: None,
            class_loads: Vec::new(),
            idle_after: None,
            ports: Vec::new(),
            checks: Vec::new(),
            drain_file: None,
            has_passive_round_trips: false,
            round_trip_interval: Duration::from_secs(10),
            ping_allow: Vec::new(),
            pings_per_second: 1,
        }
    }
}

//! What the answer function asks of the part that picks servers.

use std::net::IpAddr;

use arrayvec::ArrayVec;

use super::facts::Facts;
use crate::config::{ClusterId, Family, MAX_ANSWERS, Serial, ServerId, ServiceId};
use crate::zone::WireName;

/// Picks the addresses of steered names.
pub trait Steer {
    /// Fills `addresses`, which come empty, with some of the asked family. It counts demand, so one query calls it
    /// again only after [`Steered::NoSuchFamily`], or for the target of an alias.
    fn steer(&mut self, ask: &Ask, addresses: &mut ArrayVec<IpAddr, MAX_ANSWERS>) -> Steered;

    /// False if [`Self::steer`] would give [`Steered::NoSuchFamily`]. It counts no demand.
    fn has_family(&self, _service: ServiceId, _family: Family) -> bool {
        true
    }

    /// Fills `nodes`, which come empty, with those that a resolver is referred to. It counts no demand. None is SERVFAIL.
    fn refer(&self, _service: ServiceId, _resolver: IpAddr, _nodes: &mut ArrayVec<ServerId, MAX_ANSWERS>) {}

    /// The target of a [`Steered::Alias`]. It is asked for apart, so that other answers carry no room for a name.
    fn host(&self, _alias: Alias) -> Option<WireName> {
        None
    }

    /// What the last answer was made from, if it came from a cluster and has not been asked for yet.
    fn take_chosen(&mut self) -> Option<Chosen> {
        None
    }

    /// Told of the clients that are about to ask, so that it can wait for memory once and not for each in turn. It
    /// changes no answer and counts no demand.
    fn prefetch(&self, _clients: &[IpAddr]) {}

    /// Adds the client's network and clusters to a whoami reply, and returns their scope. It counts no demand.
    /// `None`, from one that has no map, is SERVFAIL.
    fn describe(&mut self, _resolver: IpAddr, _subnet: Option<IpAddr>, _facts: &mut Facts) -> Option<u8> {
        None
    }
}

/// Who wants what. No address in it is of the form `::ffff:a.b.c.d`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ask {
    pub service: ServiceId,
    pub serial: Option<Serial>,
    pub family: Family,
    pub resolver: IpAddr,
    /// `None` without a client subnet, or with one of source length 0.
    pub subnet: Option<IpAddr>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Chosen {
    pub service: ServiceId,
    pub cluster: ClusterId,
}

/// A CNAME for the host that a cluster is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Alias {
    pub cluster: ClusterId,
    pub serial: Option<Serial>,
    pub ttl: u32,
}

/// A scope counts in the family of [`Ask::subnet`], and is ignored without one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Steered {
    Addresses {
        ttl: u32,
        scope: u8,
    },
    /// The client is seated at a cluster that is a host.
    Alias {
        cluster: ClusterId,
        ttl: u32,
        scope: u8,
    },
    /// The service has no address of that family for anyone: NODATA.
    NoSuchFamily,
    /// SERVFAIL.
    Failed {
        scope: u8,
    },
}

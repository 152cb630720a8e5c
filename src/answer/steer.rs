//! What the answer function asks of the part that picks servers.

use std::net::IpAddr;

use arrayvec::ArrayVec;

use super::facts::Facts;
use crate::config::{ClusterId, Family, MAX_ANSWERS, Serial, ServiceId};

/// Picks the addresses of steered names.
pub trait Steer {
    /// Fills `addresses`, which come empty, with some of the asked family. It counts demand, so one query calls it
    /// again only after [`Steered::NoSuchFamily`].
    fn steer(&mut self, ask: &Ask, addresses: &mut ArrayVec<IpAddr, MAX_ANSWERS>) -> Steered;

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

/// A scope counts in the family of [`Ask::subnet`], and is ignored without one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Steered {
    Addresses {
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

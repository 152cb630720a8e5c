//! What one round leaves for the workers to read.

use std::sync::Arc;

use arrayvec::ArrayVec;
use foldhash::{HashMap, HashSet};

use super::pools::Pools;
use super::seats::Seats;
use super::tallies::{Hosting, Tallies};
use super::units::Units;
use crate::config::{Config, ServerId};
use crate::map::Map;

/// The serials of services with a home that are wanted enough near a cluster to be seated like any other.
pub type Opened = HashSet<Hosting>;

/// The k of each serial that needs more servers than its service's least.
pub type Spreads = HashMap<Hosting, u8>;

/// The overloaded servers that have passed each serial on.
pub type Passes = HashMap<Hosting, ArrayVec<ServerId, MAX_PASSES>>;

/// A serial that this many servers could not carry needs more servers, not other ones.
const MAX_PASSES: usize = 4;

/// All that steered answers are made from until the next allocation.
#[derive(Debug, Clone)]
pub struct Steering {
    pub config: Arc<Config>,
    pub map: Arc<Map>,
    pub units: Units,
    pub seats: Arc<Seats>,
    pub healthy: Arc<Pools>,
    /// Every server, healthy or not.
    pub configured: Arc<Pools>,
    /// For units that have no healthy server. A drained server is in it only if its whole pool is drained.
    pub last_resort: Arc<Pools>,
    pub spreads: Spreads,
    pub passes: Passes,
    pub opened: Opened,
    pub tallies: Arc<Tallies>,
}

impl Steering {
    #[inline]
    pub fn k(&self, hosting: Hosting) -> u8 {
        let least = *self.config.services[hosting.service.index()].answers.start();
        self.spreads.get(&hosting).copied().unwrap_or(least)
    }

    /// The servers that a seat is answered from.
    #[inline]
    pub fn pools(&self, is_down: bool) -> &Pools {
        if is_down { &self.last_resort } else { &self.healthy }
    }
}

//! Numbers the map units, so that tables can be indexed by them.

use crate::config::{ClassId, Config, Family};
use crate::map::{Map, NetworkId};

/// A network and a class. A and AAAA queries are seated apart, as a cluster may be able to serve only one of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MapUnit {
    pub network: NetworkId,
    pub class: ClassId,
    pub family: Family,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UnitId(pub usize);

#[derive(Debug, Clone, Copy)]
pub struct Units {
    networks: usize,
    classes: usize,
}

impl Units {
    pub fn new(config: &Config, map: &Map) -> Self {
        Self { networks: map.id_count(), classes: config.classes.len() }
    }

    pub fn count(self) -> usize {
        self.networks * self.classes * Family::BOTH.len()
    }

    pub fn id(self, unit: MapUnit) -> UnitId {
        UnitId((unit.network.index() * self.classes + unit.class.index()) * Family::BOTH.len() + unit.family as usize)
    }

    pub fn get(self, id: UnitId) -> MapUnit {
        let (rest, family) = (id.0 / Family::BOTH.len(), Family::BOTH[id.0 % Family::BOTH.len()]);
        let (network, class) = (NetworkId::from_index(rest / self.classes), ClassId::from_index(rest % self.classes));
        MapUnit { network, class, family }
    }
}

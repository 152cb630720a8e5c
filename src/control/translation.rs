//! Says what the units and serials of one config and map are called in the next.

use std::sync::{Arc, OnceLock};

use foldhash::HashMap;

use crate::config::{Config, Renumbering};
use crate::map::{Map, NetworkId};
use crate::steering::{Hosting, MapUnit, Seats, UnitId, Units};

#[derive(Debug)]
pub struct Translation {
    pub ids: Renumbering,
    /// The old, then the new.
    maps: [Arc<Map>; 2],
    units: [Units; 2],
    /// The new map's networks. Made only if the files' networks differ.
    by_key: OnceLock<HashMap<u64, NetworkId>>,
}

impl Translation {
    pub fn new(old: (&Config, &Arc<Map>), new: (&Config, &Arc<Map>)) -> Self {
        Self {
            ids: Renumbering::new(old.0, new.0),
            maps: [old, new].map(|(_, map)| Arc::clone(map)),
            units: [old, new].map(|(config, map)| Units::new(config, map)),
            by_key: OnceLock::new(),
        }
    }

    /// Several old units may become one. `None` if its class is gone.
    pub fn unit(&self, old: UnitId) -> Option<UnitId> {
        let MapUnit { network, class, family } = self.units[0].get(old);
        Some(self.units[1].id(MapUnit { network: self.network(network), class: self.ids.class(class)?, family }))
    }

    pub fn hosting(&self, Hosting { cluster, service, serial }: Hosting) -> Option<Hosting> {
        Some(Hosting { cluster: self.ids.cluster(cluster)?, service: self.ids.service(service)?, serial })
    }

    /// Where `units` sat, at the clusters that are left.
    pub fn seats(&self, old: &Seats, units: impl Iterator<Item = UnitId>) -> Seats {
        let mut seats = Seats::new(self.units[1].count());
        for (unit, new) in units.filter_map(|unit| Some((unit, self.unit(unit)?))) {
            let shares = old.shares(unit).filter_map(|(cluster, share)| Some((self.ids.cluster(cluster)?, share)));
            seats.set(new, &shares.collect::<Vec<_>>(), false);
        }
        seats
    }

    /// Other clusters or measurements can give a network another key. Its demand then goes where its addresses went.
    fn network(&self, id: NetworkId) -> NetworkId {
        let [old, new] = &self.maps;
        let network = old.network(id);
        if id.index() >= old.network_count() {
            return new.locate(old.busiest_prefixes(id).first().unwrap_or(&network.example).address()).network;
        }
        if id.index() < new.network_count() && new.network(id).key == network.key {
            return id;
        }
        let all = || (0..new.network_count()).map(NetworkId::from_index).map(|id| (new.network(id).key, id)).collect();
        let same = self.by_key.get_or_init(all).get(&network.key).copied();
        same.unwrap_or_else(|| new.locate(network.example.address()).network)
    }
}

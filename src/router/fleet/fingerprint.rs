//! Digests by which two nodes know that an allocation of one fits the other.
//!
//! Releases that digest the same files differently cannot follow each other. So a new term goes in only where it is set.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::config::{Class, Cluster, Config, Server, Service};
use crate::control::{Drains, Reach};
use crate::fleet::encode;
use crate::router::fleet_status::Difference;
use crate::router::setup::Tables;
use crate::steering::Units;

/// It leaves out all that may be a node's own: listeners, paths, zones, checks and probe addresses.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    pub(super) config: u64,
    pub(super) map: u64,
    /// Of only what gives ids their meaning. Nodes that differ in a capacity can still read each other's counts.
    pub(super) numbering: u64,
    /// 0 if there are none.
    pub(super) local_drains: u64,
}

impl Fingerprint {
    /// The first call for a map reads all of it.
    pub fn of(Tables { config, map, .. }: &Tables) -> Self {
        Self {
            config: digest(&(names(config), terms(config))),
            map: map.digest(),
            numbering: digest(&(names(config), map.digest(), Units::new(config, map).count())),
            local_drains: 0,
        }
    }

    /// A leader's local drain must not empty a cluster for all, nor a follower's spill without regard to capacity.
    pub(super) fn with(self, drains: &Drains, now: Duration) -> Self {
        let local = drains.listed(now).filter(|(_, drain)| drain.reach() != Reach::All);
        let local: Vec<_> = local.map(|(target, drain)| (target.to_string(), drain.reach())).collect();
        Self { local_drains: if local.is_empty() { 0 } else { digest(&local) }, ..self }
    }

    pub(super) fn differences(&self, other: &Self) -> Vec<Difference> {
        let parts = [
            (Difference::Config, self.config != other.config),
            (Difference::Map, self.map != other.map),
            (Difference::Drains, self.local_drains != other.local_drains),
        ];
        parts.into_iter().filter_map(|(part, differs)| differs.then_some(part)).collect()
    }
}

fn digest(value: &impl Serialize) -> u64 {
    xxh3_64(&encode(value))
}

/// In the order of their ids.
fn names(config: &Config) -> [Vec<&str>; 3] {
    [
        config.clusters.iter().map(|it| &*it.name).collect(),
        config.classes.iter().map(|it| &*it.name).collect(),
        config.services.iter().map(|it| &*it.name).collect(),
    ]
}

/// What an allocation depends on, beside the map.
fn terms(config: &Config) -> [u64; 6] {
    let cluster = |it: &Cluster| {
        let limits: Vec<_> = it.class_capacity.iter().map(|(class, limit)| (class.0, limit)).collect();
        let prefer: Vec<_> = it.prefer.iter().map(|whom| whom.selector.to_string()).collect();
        digest(&(it.capacity, it.capacity_per_weight, limits, prefer, it.max_opened))
    };
    let server = |it: &Server| {
        let name = it.host.as_ref().map_or(it.name.as_str(), |host| &*host.text);
        digest(&(it.cluster.0, name, it.ipv4, it.ipv6, it.weight, &it.pool))
    };
    let class = |it: &Class| {
        digest(&(it.load_per_query, &it.pool, it.clusters.iter().map(|cluster| cluster.0).collect::<Vec<_>>()))
    };
    let service = |it: &Service| {
        digest(&(
            it.class.0,
            it.serials.start().0,
            it.serials.end().0,
            it.ttl,
            &it.answers,
            it.sticky,
            it.is_second_choice,
        ))
    };
    let home = |it: &Service| it.home.map(|home| (home.class.0, home.open_at));
    [
        digest(&config.services.iter().map(home).collect::<Vec<_>>()),
        digest(&config.clusters.iter().map(cluster).collect::<Vec<_>>()),
        digest(&config.servers.iter().map(server).collect::<Vec<_>>()),
        digest(&config.classes.iter().map(class).collect::<Vec<_>>()),
        digest(&config.services.iter().map(service).collect::<Vec<_>>()),
        digest(&(config.allocation.target, config.allocation.interval)),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The number is what the first release computes. It may never change.
    #[test]
    fn config_keeps_its_digest() {
        let config = Config::from_toml(
            "allocation = { interval = '3s', target = 0.8 }
            class.video = { load_per_query = 2, clusters = ['fra'] }
            service.web = { names = ['a{serial}.cdn.example'], serials = [1, 9], class = 'video', ttl = '9s' }
            [cluster.fra]
            location = [50, 9]
            capacity = 400
            class_capacity = { video = 300 }
            prefer = ['198.51.100.0/24', 'asn:3320', 'region:US-CA', 'country:DE', 'continent:EU']
            servers = ['192.0.2.1', { name = 'fra-2', ipv6 = '2001:db8::2', weight = 2 }]",
        );
        assert_eq!(digest(&(names(&config), terms(&config))), 636_830_010_283_243_705);
    }
}

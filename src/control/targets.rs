//! Picks the addresses whose round trip would tell most about where a cluster should serve.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::round::Round;
use crate::config::{ClusterId, Family, Prefix};
use crate::map::{Map, NetworkId, Origin, WIDEST_PREFIX};
use crate::steering::MapUnit;

/// Routes rarely make a cluster the fastest that more than this many others seemed to beat.
const PLAUSIBLE_CHOICES: usize = 5;

/// By family. Nothing narrower is routed on its own, and it could single out a client.
const NARROWEST_PREFIX: [u8; 2] = [24, 48];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PingTarget {
    pub prefix: Prefix,
    /// The first host of the prefix, which is usually a router.
    pub address: IpAddr,
}

impl Round {
    /// Busiest first. A network's second prefix counts half as much as its first, its third a third, and so on.
    pub fn ping_targets(&self, cluster: ClusterId, limit: usize) -> Vec<PingTarget> {
        let map = &self.steering.map;
        let mut networks = HashMap::<NetworkId, f64>::new();
        for &(unit, demand) in self.demands.iter() {
            let MapUnit { network, class, .. } = self.steering.units.get(unit);
            let mut choices = map.choices(network, class).iter().take(PLAUSIBLE_CHOICES);
            if choices.any(|choice| choice.cluster == cluster) {
                *networks.entry(network).or_default() += demand;
            }
        }
        let mut prefixes = HashMap::<Prefix, f64>::new();
        for (network, demand) in networks {
            for (prefix, place) in prefixes_of(map, network).into_iter().filter_map(widened).zip(1..) {
                *prefixes.entry(prefix).or_default() += demand / f64::from(place);
            }
        }
        let mut prefixes: Vec<_> = prefixes.into_iter().collect();
        prefixes.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
        prefixes.into_iter().take(limit).map(|(prefix, _)| PingTarget { prefix, address: first_host(prefix) }).collect()
    }
}

/// Those that are known to hold clients, or else one that the map names.
fn prefixes_of(map: &Map, id: NetworkId) -> Vec<Prefix> {
    let (network, busiest) = (map.network(id), map.busiest_prefixes(id));
    // The example of addresses that no source lists may be multicast or reserved.
    if !busiest.is_empty() || matches!(network.origin, Origin::Unlisted | Origin::Private) {
        return busiest.to_vec();
    }
    let (address, length) = (network.example.address(), network.example.length());
    let family = Family::of(address) as usize;
    let widest = if network.is_one_block { WIDEST_PREFIX[family] } else { NARROWEST_PREFIX[family] };
    Prefix::new(address, length.max(widest)).into_iter().collect()
}

fn widened(prefix: Prefix) -> Option<Prefix> {
    Prefix::new(prefix.address(), prefix.length().min(NARROWEST_PREFIX[Family::of(prefix.address()) as usize])).ok()
}

fn first_host(prefix: Prefix) -> IpAddr {
    match prefix.address() {
        IpAddr::V4(first) => Ipv4Addr::from_bits(first.to_bits() | 1).into(),
        IpAddr::V6(first) => Ipv6Addr::from_bits(first.to_bits() | 1).into(),
    }
}

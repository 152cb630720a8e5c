//! Divides all addresses into networks.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::absorb::absorb;
use super::divider::Divider;
use super::network::{Network, NetworkId};
use super::policy::Policy;
use super::ranking::Ranker;
use super::score::Measured;
use super::sources::{Latency, Sources};
use super::space::{Nesting, Runs, bounds, first_block};
use crate::config::Config;

pub struct Partition {
    pub networks: Vec<Network>,
    /// The network of every address.
    pub runs: Runs<NetworkId>,
    /// For each prefix of the latency files, with what it inherits from those around it.
    pub measurements: Vec<Arc<Measured>>,
}

impl Partition {
    pub fn new(config: &Config, sources: Sources, policy: &mut Policy, ranker: &Ranker) -> Self {
        let measured = Nesting::new(sources.latency.iter().map(|&(prefix, _)| prefix));
        let measurements = inherited(&sources.latency, &measured);
        let mut divider = Divider::new(config, &sources, policy, ranker);
        let divided = divider.divide(&measured);
        let (mut networks, areas) = divider.finish();
        // Gone before more is built, to keep the peak of memory low.
        drop((sources, measured));
        let mut runs;
        if areas.is_empty() {
            runs = Runs::with_capacity(divided.count());
            divided.changes().for_each(|(start, network)| runs.set_from(start, NetworkId(network)));
        } else {
            let mut by_network = vec![None; networks.len()];
            areas.iter().for_each(|(network, area)| by_network[network.index()] = Some(area));
            runs = absorb(&divided, &by_network);
            drop_emptied(&mut networks, &mut runs);
        }
        find_examples(&mut networks, &runs);
        networks.shrink_to_fit();
        Self { networks, runs, measurements }
    }
}

/// For each cluster, the longest prefix that measures it counts.
fn inherited(latency: &Latency, nesting: &Nesting) -> Vec<Arc<Measured>> {
    let with_outer = |(index, (_, own)): (u32, &(_, Arc<Measured>))| {
        if nesting.outward(Some(index)).nth(1).is_none() {
            return Arc::clone(own);
        }
        let mut all = BTreeMap::new();
        for &(cluster, measurement) in nesting.outward(Some(index)).flat_map(|index| latency[index].1.iter()) {
            all.entry(cluster).or_insert(measurement);
        }
        all.into_iter().collect()
    };
    (0..).zip(latency).map(with_outer).collect()
}

fn drop_emptied(networks: &mut Vec<Network>, runs: &mut Runs<NetworkId>) {
    let mut is_used = vec![false; networks.len()];
    runs.values.iter().for_each(|network| is_used[network.index()] = true);
    let earlier =
        |count: &mut u32, &is_used: &bool| Some(NetworkId(std::mem::replace(count, *count + u32::from(is_used))));
    let renumbered: Vec<_> = is_used.iter().scan(0, earlier).collect();
    runs.values.iter_mut().for_each(|network| *network = renumbered[network.index()]);
    let mut is_used = is_used.into_iter();
    networks.retain(|_| is_used.next() == Some(true));
}

fn find_examples(networks: &mut [Network], runs: &Runs<NetworkId>) {
    let mut is_seen = vec![false; networks.len()];
    for (index, (start, id)) in runs.changes().enumerate() {
        let network = &mut networks[id.index()];
        network.is_one_block = false;
        if !std::mem::replace(&mut is_seen[id.index()], true) {
            network.example = first_block(start, runs.end(index));
            network.is_one_block = bounds(network.example.address(), network.example.length()).1 == runs.end(index);
        }
    }
}

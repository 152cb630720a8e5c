//! The plain algorithms that the tests hold the fast ones against.

mod min_cost;

use std::collections::BTreeMap;

pub use min_cost::Graph;

use super::checker::World;
use super::{CapacityTree, Demand, Share};
use crate::config::ClusterId;

/// Gale-Shapley, with each grain of demand as a proposer of its own. The shares are by unit, then cluster.
pub(super) fn deferred_acceptance(world: &World, limits: &[CapacityTree]) -> Vec<Share> {
    let class_of = |unit: usize| world.reaches[world.units[unit].reach as usize].class;
    let grains = |unit: usize| std::iter::repeat_n((unit, 0), world.units[unit].demand.0 as usize);
    let mut free: Vec<_> = (0..world.units.len()).flat_map(grains).collect();
    let mut held = vec![Vec::new(); limits.len()];
    while let Some((unit, position)) = free.pop() {
        let Some(offer) = world.lists[unit].get(position) else { continue };
        let (held, limit) = (&mut held[offer.cluster.index()], &limits[offer.cluster.index()]);
        held.push((offer.rank, world.units[unit].tie, unit, position));
        let class_limit = limit.class_node(class_of(unit)).map(|amount| (Some(class_of(unit)), amount));
        for (class, amount) in class_limit.into_iter().chain([(None, limit.total)]) {
            let below = (0..held.len()).filter(|&at| class.is_none_or(|class| class == class_of(held[at].2)));
            if below.clone().count() as u64 > amount.0 {
                let (.., unit, position) = held.swap_remove(below.min_by_key(|&at| held[at]).unwrap());
                free.push((unit, position + 1));
            }
        }
    }
    let mut shares = BTreeMap::<_, Demand>::new();
    for (cluster, held) in held.iter().enumerate() {
        held.iter()
            .for_each(|grain| *shares.entry((grain.2, ClusterId::from_index(cluster))).or_default() += Demand(1));
    }
    shares.into_iter().map(|((unit, cluster), demand)| Share { unit, cluster, demand }).collect()
}

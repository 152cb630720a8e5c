//! Shares out demand that no cluster has room for, in proportion to capacity.

use super::amounts::{CapacityTree, Demand};
use super::problem::Reach;

/// How full a cluster is, in parts of this: finer than any capacity that fits a [`Demand`] needs.
const FULL: u128 = 1 << 63;

/// How much of `excess` each cluster takes, so that the fullest one of the reach ends up as empty as it can be.
pub fn share(excess: Demand, reach: &Reach, capacities: &[CapacityTree], loads: &[CapacityTree]) -> Vec<CapacityTree> {
    let class = reach.class;
    let has_capacity = reach.clusters.iter().any(|cluster| capacities[cluster.index()].for_class(class) > Demand::ZERO);
    let rooms_at = |fullness: u128| {
        reach.clusters.iter().map(move |cluster| {
            let (capacity, load) = (&capacities[cluster.index()], &loads[cluster.index()]);
            if !has_capacity {
                return scale(Demand(1), fullness) - load.total;
            }
            let in_class = capacity.class_node(class).zip(load.class_node(class));
            let room = |(capacity, load): (Demand, Demand)| scale(capacity, fullness) - load;
            room((capacity.total, load.total)).min(in_class.map_or(Demand::UNLIMITED, room))
        })
    };

    let (mut too_low, mut enough) = (0, u128::MAX);
    while enough - too_low > 1 {
        let middle = too_low + (enough - too_low) / 2;
        *(if rooms_at(middle).sum::<Demand>() < excess { &mut too_low } else { &mut enough }) = middle;
    }

    let mut shares = vec![CapacityTree::default(); capacities.len()];
    let mut remainder = excess - rooms_at(too_low).sum();
    for (cluster, (low, high)) in reach.clusters.iter().zip(rooms_at(too_low).zip(rooms_at(enough))) {
        let extra = remainder.min(high - low);
        remainder -= extra;
        shares[cluster.index()].total = low + extra;
    }
    shares
}

fn scale(capacity: Demand, fullness: u128) -> Demand {
    Demand(u64::try_from(u128::from(capacity.0).saturating_mul(fullness) / FULL).unwrap_or(u64::MAX))
}

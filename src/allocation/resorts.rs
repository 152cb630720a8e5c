//! Finds a seat for all demand: up to the targets, then up to capacity, then by sharing the overload.

use super::amounts::{CapacityTree, Demand};
use super::overload;
use super::problem::{Lists, Problem, Reach, Share};
use super::proposals::{Bid, Seating, seat};

#[derive(Debug)]
pub struct Allocation {
    /// By unit, then cluster.
    pub shares: Vec<Share>,
    /// The limits that the shares keep to: the targets, raised where they could not hold the demand.
    pub limits: Vec<CapacityTree>,
}

/// Seats all the demand of every unit whose reach holds a cluster.
pub fn allocate(problem: Problem, lists: &mut impl Lists) -> Allocation {
    let everyone: Vec<_> =
        problem.units.iter().enumerate().map(|(unit, held)| Bid { unit, demand: held.demand }).collect();
    let mut needs = vec![0; problem.reaches.len()];
    let mut seating = seat(problem, lists, &everyone, problem.targets, &needs);

    // In an overload, or through a cluster's standings, a unit with few places to go may be left out for one with more.
    let true_needs = rank_by_need(problem);
    let need_of = |bid: &Bid| true_needs[problem.units[bid.unit].reach as usize];
    if seating.unseated.iter().map(need_of).max() > everyone.iter().map(need_of).min() {
        needs.clone_from(&true_needs);
        seating = seat(problem, lists, &everyone, problem.targets, &needs);
    }

    let mut limits = problem.targets.to_vec();
    if !seating.unseated.is_empty() {
        let shares = seat_above_targets(problem, lists, seating, &true_needs);
        limits = combine(problem.targets, &loads(problem, &shares), Demand::max);
        // The leftovers were only the means to find the limits. Within those, the best-ranked demand should stay.
        seating = seat(problem, lists, &everyone, &limits, &needs);
        if !seating.unseated.is_empty() {
            seating.shares = shares;
        }
    }
    Allocation { shares: merged(seating.shares), limits }
}

/// For each reach, how many others have more capacity open to them.
pub fn rank_by_need(problem: Problem) -> Vec<u32> {
    let width = |reach: &Reach| -> Demand {
        reach.clusters.iter().map(|cluster| problem.capacities[cluster.index()].for_class(reach.class)).sum()
    };
    let widths: Vec<_> = problem.reaches.iter().map(width).collect();
    let mut widest_first = widths.clone();
    widest_first.sort_unstable_by(|a, b| b.cmp(a));
    widths.iter().map(|width| widest_first.partition_point(|other| other > width) as u32).collect()
}

fn seat_above_targets(problem: Problem, lists: &mut impl Lists, at_targets: Seating, needs: &[u32]) -> Vec<Share> {
    let mut shares = at_targets.shares;
    let headroom = combine(problem.capacities, &loads(problem, &shares), |capacity, load| capacity - load);
    let Seating { shares: in_headroom, mut unseated, .. } =
        seat(problem, lists, &at_targets.unseated, &headroom, needs);
    shares.extend(in_headroom);

    let reach_of = |bid: &Bid| problem.units[bid.unit].reach as usize;
    unseated.sort_by_key(|bid| (std::cmp::Reverse(needs[reach_of(bid)]), reach_of(bid)));
    for bids in unseated.chunk_by(|a, b| reach_of(a) == reach_of(b)) {
        let (excess, reach) = (bids.iter().map(|bid| bid.demand).sum(), &problem.reaches[reach_of(&bids[0])]);
        let rooms = overload::share(excess, reach, problem.capacities, &loads(problem, &shares));
        shares.extend(seat(problem, lists, bids, &rooms, needs).shares);
    }
    shares
}

pub fn loads(problem: Problem, shares: &[Share]) -> Vec<CapacityTree> {
    let mut loads: Vec<_> = problem.capacities.iter().map(CapacityTree::emptied).collect();
    for share in shares {
        let class = problem.reaches[problem.units[share.unit].reach as usize].class;
        loads[share.cluster.index()].add(class, share.demand);
    }
    loads
}

pub fn combine(a: &[CapacityTree], b: &[CapacityTree], join: fn(Demand, Demand) -> Demand) -> Vec<CapacityTree> {
    a.iter().zip(b).map(|(a, b)| a.combine(b, join)).collect()
}

pub fn merged(mut shares: Vec<Share>) -> Vec<Share> {
    shares.sort_unstable();
    shares.dedup_by(|later, kept| {
        let same = (later.unit, later.cluster) == (kept.unit, kept.cluster);
        if same {
            kept.demand += later.demand;
        }
        same
    });
    shares
}

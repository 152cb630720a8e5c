use fastrand::Rng;

use super::checker::World;
use super::problem::{Offer, Rank};
use super::proposals::{Bid, seat};
use super::resorts::{Allocation, merged};
use super::*;
use crate::config::{ClassId, ClusterId};

/// Clusters of these capacities, with targets of `percent` of them.
fn clusters(capacities: &[u64], percent: u64) -> World {
    let tree = |total: u64| CapacityTree { total: Demand(total), classes: Vec::new() };
    World {
        capacities: capacities.iter().map(|&total| tree(total)).collect(),
        targets: capacities.iter().map(|&total| tree(total * percent / 100)).collect(),
        ..World::default()
    }
}

impl World {
    /// Adds a unit with a list of (cluster, rank).
    fn with(mut self, demand: u64, class: u8, list: &[(u16, u32)]) -> Self {
        let tie = self.units.len() as u32;
        self.units.push(Unit { demand: Demand(demand), reach: tie, tie });
        self.reaches.push(Reach { class: ClassId(class), clusters: list.iter().map(|at| ClusterId(at.0)).collect() });
        self.lists.push(list.iter().map(|at| Offer { cluster: ClusterId(at.0), rank: Rank(at.1) }).collect());
        self
    }

    fn with_class_limit(mut self, cluster: usize, class: u8, limit: u64) -> Self {
        self.capacities[cluster].classes.push((ClassId(class), Demand(limit)));
        self.targets[cluster].classes.push((ClassId(class), Demand(limit)));
        self
    }

    fn shares(&self) -> Vec<(usize, u16, u64)> {
        self.allocate().shares.iter().map(|share| (share.unit, share.cluster.0, share.demand.0)).collect()
    }
}

fn worlds(restricted: bool) -> impl Iterator<Item = World> {
    (0..3000).map(move |seed| World::random(&mut Rng::with_seed(seed), restricted))
}

#[test]
fn full_cluster_keeps_the_higher_rank_and_splits_the_lower() {
    let world = clusters(&[100, 100], 100).with(70, 0, &[(0, 1), (1, 1)]).with(70, 0, &[(0, 2), (1, 1)]);
    assert_eq!(world.shares(), [(0, 0, 30), (0, 1, 40), (1, 0, 70)]);
}

#[test]
fn all_fill_to_target_then_to_capacity_then_in_proportion() {
    let loads = |demand| clusters(&[100, 300], 90).with(demand, 0, &[(0, 0), (1, 0)]).shares();
    assert_eq!(loads(200), [(0, 0, 90), (0, 1, 110)]);
    assert_eq!(loads(375), [(0, 0, 100), (0, 1, 275)]);
    assert_eq!(loads(800), [(0, 0, 200), (0, 1, 600)]);
}

#[test]
fn class_limit_turns_away_only_its_class() {
    let world = clusters(&[100, 100], 100).with_class_limit(0, 1, 30);
    let world = world.with(50, 1, &[(0, 9), (1, 0)]).with(60, 0, &[(0, 1), (1, 0)]);
    assert_eq!(world.shares(), [(0, 0, 30), (0, 1, 20), (1, 0, 60)]);
}

#[test]
fn unit_with_nowhere_else_to_go_stays_before_a_cluster_is_overloaded() {
    let world = clusters(&[100, 100], 100).with(80, 0, &[(0, 9), (1, 0)]).with(80, 0, &[(0, 1)]);
    assert_eq!(world.shares(), [(0, 0, 20), (0, 1, 60), (1, 0, 80)]);
}

#[test]
fn class_that_is_shut_out_elsewhere_stays_before_a_cluster_is_overloaded() {
    let world = clusters(&[100, 100], 100).with_class_limit(1, 1, 0);
    let world = world.with(80, 0, &[(0, 9), (1, 0)]).with(80, 1, &[(0, 1), (1, 0)]);
    assert_eq!(world.shares(), [(0, 0, 20), (0, 1, 60), (1, 0, 80)]);
}

#[test]
fn clusters_without_capacity_still_share_the_demand() {
    assert_eq!(clusters(&[0, 0], 90).with(10, 0, &[(0, 0), (1, 0)]).shares(), [(0, 0, 5), (0, 1, 5)]);
    assert_eq!(clusters(&[0, 1], 90).with(10, 0, &[(0, 0), (1, 0)]).shares(), [(0, 1, 10)]);
}

#[test]
fn rejection_cycle_moves_at_once() {
    const N: u64 = 1_000_000_000_000;
    let world =
        clusters(&[N, N, N], 100).with(N + 1, 0, &[(0, 1), (1, 2), (2, 0)]).with(N, 0, &[(1, 1), (0, 2), (2, 0)]);
    assert_eq!(world.shares(), [(0, 1, N), (0, 2, 1), (1, 0, N)]);
    let without_a_third = clusters(&[N, N], 100).with(N + 1, 0, &[(0, 1), (1, 2)]).with(N, 0, &[(1, 1), (0, 2)]);
    assert_eq!(without_a_third.shares().iter().map(|share| share.2).sum::<u64>(), 2 * N + 1);
}

#[test]
fn proposals_leave_no_blocking_pair_and_pass_no_limit() {
    for world in worlds(true) {
        let bids: Vec<_> = world.units.iter().enumerate().map(|(unit, at)| Bid { unit, demand: at.demand }).collect();
        let seating = seat(world.problem(), &mut &world.lists[..], &bids, &world.targets, &[0; 4]);
        world.assert_within(&seating.shares, &world.targets);
        world.assert_stable(&seating.shares, &world.targets);
        for bid in bids {
            let unseated = seating.unseated.iter().find(|left| left.unit == bid.unit).map_or(0, |left| left.demand.0);
            assert_eq!(world.seated(&seating.shares, bid.unit) + unseated, bid.demand.0);
        }
    }
}

#[test]
fn proposals_find_what_the_textbook_finds_grain_by_grain() {
    let is_small = |world: &World| world.units.iter().all(|unit| unit.demand.0 < 200);
    for world in worlds(true).filter(is_small).take(600) {
        let bids: Vec<_> = world.units.iter().enumerate().map(|(unit, at)| Bid { unit, demand: at.demand }).collect();
        let seating = seat(world.problem(), &mut &world.lists[..], &bids, &world.targets, &[0; 4]);
        assert_eq!(merged(seating.shares), textbook::deferred_acceptance(&world, &world.targets), "{world:?}");
    }
}

#[test]
fn all_demand_is_seated_within_the_stated_limits() {
    for world in worlds(true) {
        let allocation = world.allocate();
        world.assert_within(&allocation.shares, &allocation.limits);
        world.assert_all_seated(&allocation.shares);
    }
}

#[test]
fn each_resort_is_stable_and_used_only_when_the_one_before_is_spent() {
    for world in worlds(false) {
        let Allocation { shares, limits, .. } = world.allocate();
        world.assert_stable(&shares, &limits);
        world.assert_resorts_in_order(&shares);
    }
}

#[test]
fn order_of_the_units_changes_nothing() {
    let by_tie = |world: &World| {
        let mut shares: Vec<_> = world.shares().iter().map(|at| (world.units[at.0].tie, at.1, at.2)).collect();
        shares.sort_unstable();
        shares
    };
    for (seed, world) in worlds(true).enumerate() {
        let mut shuffled = world.clone();
        Rng::with_seed(seed as u64).shuffle(&mut shuffled.units);
        Rng::with_seed(seed as u64).shuffle(&mut shuffled.lists);
        assert_eq!(by_tie(&shuffled), by_tie(&world), "{world:?}");
    }
}

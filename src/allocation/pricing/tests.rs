use fastrand::Rng;

use super::parts::Parts;
use super::*;
use crate::allocation::Problem;
use crate::allocation::checker::World;
use crate::allocation::problem::Lists;
use crate::allocation::resorts;

struct Table(Vec<Vec<Quote>>);

impl Costs for Table {
    fn quotes(&mut self, unit: usize, count: usize) -> &[Quote] {
        &self.0[unit][..count.min(self.0[unit].len())]
    }
}

/// Costs rise by the world's ranks, which are few, so that ties are common.
fn table(world: &World) -> Table {
    let lists = world.lists.iter().map(|list| {
        let quotes = list.iter().scan(0, |cost, offer| {
            *cost += Cost::from(offer.rank.0);
            Some(Quote { cluster: offer.cluster, cost: *cost, switching: 0, standing: 0 })
        });
        quotes.collect()
    });
    Table(lists.collect())
}

fn worlds(restricted: bool) -> impl Iterator<Item = World> {
    (0..1500).map(move |seed| World::random(&mut Rng::with_seed(seed), restricted))
}

fn cold(world: &World) -> Outcome {
    allocate(world.problem(), &mut table(world), &Prices::default())
}

#[test]
fn all_demand_is_seated_within_the_stated_limits() {
    for world in worlds(true) {
        let outcome = cold(&world);
        world.assert_within(&outcome.shares, &outcome.limits);
        for (index, unit) in world.units.iter().enumerate() {
            assert_eq!(world.seated(&outcome.shares, index), unit.demand.0, "{world:?}");
        }
    }
}

#[test]
fn each_resort_is_used_only_when_the_one_before_is_spent() {
    for world in worlds(false) {
        world.assert_resorts_in_order(&cold(&world).shares);
    }
}

#[test]
fn no_pair_blocks_under_the_ranks_that_prices_give() {
    for world in worlds(false) {
        let (problem, costs, mut prices) = (world.problem(), &mut table(&world), Prices::default());
        let holdings = &flow::solve(problem, costs, &mut prices).holdings;
        let mut parts = Parts { problem, costs, prices: &prices, holdings };
        let units = parts.units();
        let allocation = resorts::allocate(Problem { units: &units, ..problem }, &mut parts);
        let lists = (0..units.len()).map(|part| (0..).map_while(|position| parts.offer(part, position)).collect());
        World { lists: lists.collect(), units, ..world.clone() }.assert_stable(&allocation.shares, &allocation.limits);
    }
}

#[test]
fn prices_of_another_world_lead_to_the_same_cost() {
    let mut stale = Prices::default();
    for world in worlds(true) {
        let cost = |start: &mut Prices| {
            let problem = Problem { targets: &world.capacities, ..world.problem() };
            let flow = flow::solve(problem, &mut table(&world), start);
            assert!(flow.is_exact);
            flow.holdings.iter().map(|held| i128::from(held.seat.cost) * i128::from(held.demand.0)).sum::<i128>()
        };
        assert_eq!(cost(&mut stale), cost(&mut Prices::default()), "{world:?}");
    }
}

#[test]
fn order_of_the_units_changes_nothing() {
    let by_tie = |world: &World| {
        let shares = cold(world).shares.into_iter();
        let mut shares: Vec<_> = shares.map(|at| (world.units[at.unit].tie, at.cluster, at.demand)).collect();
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

use fastrand::Rng;

use super::flow::{Budget, Effort};
use super::market::allocate_with;
use super::parts::{Parts, all_parts};
use super::*;
use crate::allocation::checker::World;
use crate::allocation::problem::{Lists, Offer, Rank};
use crate::allocation::resorts::merged;
use crate::allocation::textbook::{Graph, deferred_acceptance};
use crate::allocation::{CapacityTree, Demand, Problem, Reach, Share, Unit};
use crate::config::{ClassId, ClusterId};

/// The second makes small worlds take every path of large ones: samples, a warm start that is given up, lists that are
/// read only in part, and floors that give way. With the third, warm starts are kept.
const EFFORTS: [Effort; 3] = [
    Effort::USUAL,
    Effort { warm_work: (1, 0), first_sample: 0, sample_growth: 2, horizon: 1, ..Effort::USUAL },
    Effort { warm_work: (1000, 0), first_sample: 1, sample_growth: 3, horizon: 64, ..Effort::USUAL },
];

pub struct Table(pub Vec<Vec<Quote>>);

impl Costs for Table {
    fn quotes(&self, unit: usize) -> impl Iterator<Item = Quote> {
        self.0[unit].iter().copied()
    }
}

/// Costs rise by the world's ranks.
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

/// Few distinct costs, so that ties are common, and often more demand than room.
pub fn worlds(restricted: bool) -> impl Iterator<Item = (World, Effort)> {
    (0..1500).map(move |seed| (World::random(&mut Rng::with_seed(seed), restricted), EFFORTS[seed as usize % 3]))
}

/// Enough units that most sleep, in grains few enough for the textbook. Costs rise by up to `step`. All demand fits.
fn crowded(seed: u64, step: u32) -> (World, Effort) {
    let (mut random, mut world) = (Rng::with_seed(seed), World::default());
    let clusters: Vec<_> = (0..random.usize(3..9)).map(ClusterId::from_index).collect();
    for index in 0..clusters.len() {
        let classes = Vec::from_iter((index > 0 && random.bool()).then(|| (ClassId(1), Demand(random.u64(..20)))));
        let total = if index == 0 { Demand(2000) } else { Demand(random.u64(..60)) };
        world.targets.push(CapacityTree { total, classes });
    }
    world.capacities = world.targets.clone();
    world.reaches = [0, 1].map(|class| Reach { class: ClassId(class), clusters: clusters.clone() }).into();
    for tie in 0..80 {
        let demand = Demand(if tie % 20 == 0 { random.u64(..25) } else { random.u64(..4) });
        let mut list: Vec<_> =
            clusters.iter().map(|&cluster| Offer { cluster, rank: Rank(random.u32(..step)) }).collect();
        random.shuffle(&mut list[usize::from(seed.is_multiple_of(2))..]);
        list.rotate_left(1);
        world.units.push(Unit { demand, reach: random.u32(..2), tie });
        world.lists.push(list);
    }
    (world, EFFORTS[seed as usize % 3])
}

pub fn shares(world: &World, outcome: &Outcome) -> Vec<Share> {
    merged(outcome.shares(&world.units).collect())
}

pub fn cold(world: &World, effort: Effort) -> Outcome {
    allocate_with(world.problem(), &table(world), &Prices::default(), effort)
}

pub fn cost(costs: &Table, shares: &[Share]) -> i128 {
    let each = |share: &Share| costs.0[share.unit].iter().find(|at| at.cluster == share.cluster).unwrap().full_cost();
    shares.iter().map(|share| i128::from(each(share)) * i128::from(share.demand.0)).sum()
}

fn least_cost(world: &World, costs: &Table) -> i128 {
    let mut graph = Graph::default();
    let sink = graph.node();
    let entrances = world.targets.iter().map(|target| {
        let (total, class) = (graph.node(), graph.node());
        graph.edge(total, sink, target.total.0 as f64, 0);
        graph.edge(class, total, target.for_class(ClassId(1)).0 as f64, 0);
        [total, class]
    });
    let entrances: Vec<_> = entrances.collect();
    let each = world.units.iter().zip(&costs.0).map(|(unit, quotes)| {
        let node = graph.node();
        for quote in quotes {
            graph.edge(node, entrances[quote.cluster.index()][unit.reach as usize], f64::INFINITY, quote.full_cost());
        }
        graph.send(node, sink, unit.demand.0 as f64) as i128
    });
    each.sum()
}

/// The parts that the prices make, as units with their whole lists.
fn world_of_parts(world: &World, costs: &Table, start: &Prices, effort: Effort) -> (World, Vec<Share>) {
    let (problem, mut prices) = (world.problem(), start.clone());
    let held = all_parts(&flow::solve(problem, costs, &mut prices, effort, &mut { usize::MAX }).unwrap());
    let mut parts = Parts::new(problem, costs, &prices, held.clone());
    let lists = (0..held.len()).map(|part| (0..).map_while(|position| parts.offer(part, position)).collect());
    (World { lists: lists.collect(), units: parts.units(), ..world.clone() }, held)
}

/// A cluster ranks a unit by its standing, and then by what it pays there above its cheapest, with prices.
fn assert_no_pair_blocks(world: &World, costs: &Table, outcome: &Outcome) {
    let mut ranked = world.clone();
    for ((unit, list), quotes) in ranked.units.iter_mut().zip(&mut ranked.lists).zip(&costs.0) {
        let priced =
            |at: &Quote| at.full_cost() + outcome.prices.of(at.cluster, world.reaches[unit.reach as usize].class);
        let least = quotes.iter().map(priced).min().unwrap();
        let rank = |at: &Quote| Rank(((u32::from(at.standing) + 1) << 24) - (priced(at) - least).min(1 << 22) as u32);
        *list = quotes.iter().map(|quote| Offer { cluster: quote.cluster, rank: rank(quote) }).collect();
        unit.tie = 0;
    }
    ranked.assert_stable(&shares(world, outcome), &outcome.limits);
}

#[test]
fn all_demand_is_seated_within_the_stated_limits_even_if_the_work_runs_out() {
    for (world, effort) in worlds(true) {
        for exact_work in [effort.exact_work, Budget { fixed: 30, per_unit: 0 }] {
            let outcome = cold(&world, Effort { exact_work, ..effort });
            world.assert_within(&shares(&world, &outcome), &outcome.limits);
            world.assert_all_seated(&shares(&world, &outcome));
        }
    }
}

#[test]
fn each_resort_is_stable_and_used_only_when_the_one_before_is_spent() {
    for (world, effort) in worlds(false) {
        let outcome = cold(&world, effort);
        world.assert_resorts_in_order(&shares(&world, &outcome));
        assert_no_pair_blocks(&world, &table(&world), &outcome);
    }
}

#[test]
fn cost_is_that_of_the_textbook_flow_from_any_prices() {
    let mut stale = Prices::default();
    for (world, effort) in (0..300).map(|seed| crowded(seed, [4, 300, 20_000][seed as usize / 3 % 3])) {
        let least = least_cost(&world, &table(&world));
        for start in [Prices::default(), stale.clone()] {
            let outcome = allocate_with(world.problem(), &table(&world), &start, effort);
            world.assert_within(&shares(&world, &outcome), &world.targets);
            world.assert_all_seated(&shares(&world, &outcome));
            assert_eq!(cost(&table(&world), &shares(&world, &outcome)), least, "{world:?}");
            stale = outcome.prices;
        }
    }
}

#[test]
fn seats_are_those_of_textbook_proposals_by_every_unit() {
    for (world, effort) in (0..150).map(|seed| crowded(seed, 500_000)) {
        let (parts, held) = world_of_parts(&world, &table(&world), &Prices::default(), effort);
        let plain = deferred_acceptance(&parts, &world.targets).into_iter();
        let plain = merged(plain.map(|share| Share { unit: held[share.unit].unit, ..share }).collect());
        assert_eq!(shares(&world, &cold(&world, effort)), plain, "{world:?}");
    }
}

#[test]
fn no_sleeper_blocks_when_the_cost_of_moving_holds_units_back() {
    for seed in 0..600 {
        let ((mut world, effort), mut random) = (crowded(seed, 300), Rng::with_seed(seed));
        let (first, mut costs) = (cold(&world, effort), table(&world));
        for (quotes, seat) in costs.0.iter_mut().zip(&first.seats) {
            quotes.iter_mut().filter(|quote| Some(quote.cluster) != *seat).for_each(|quote| quote.switching = 100);
        }
        world.units.iter_mut().filter(|_| random.u8(..4) == 0).for_each(|unit| unit.demand.0 /= 2);
        let outcome = allocate_with(world.problem(), &costs, &first.prices, effort);
        world.assert_within(&shares(&world, &outcome), &world.targets);
        world.assert_all_seated(&shares(&world, &outcome));
        assert_no_pair_blocks(&world, &costs, &outcome);
    }
}

#[test]
fn cluster_keeps_a_higher_standing_whatever_the_prices() {
    for seed in 0..300 {
        let ((world, effort), mut random) = (crowded(seed, 300), Rng::with_seed(seed));
        let mut costs = table(&world);
        costs.0.iter_mut().filter(|_| random.u8(..20) == 0).for_each(|quotes| quotes[0].standing = 1);
        let outcome = allocate_with(world.problem(), &costs, &Prices::default(), effort);
        let shares = shares(&world, &outcome);
        world.assert_all_seated(&shares);
        // Only standings are ranked here. A unit that has come to the end of its list stays before them all.
        let ranks = |quotes: &Vec<Quote>| {
            let standing =
                |(at, quote): (usize, &Quote)| if at + 1 == quotes.len() { 2 } else { quote.standing.into() };
            quotes.iter().enumerate().map(|at| Offer { cluster: at.1.cluster, rank: Rank(standing(at)) }).collect()
        };
        let units = world.units.iter().map(|&unit| Unit { tie: 0, ..unit }).collect();
        World { lists: costs.0.iter().map(ranks).collect(), units, ..world }.assert_stable(&shares, &outcome.limits);
    }
}

#[test]
fn prices_of_another_world_lead_to_the_same_cost() {
    let mut stale = Prices::default();
    for (world, effort) in worlds(true) {
        let cost = |start: &mut Prices, effort| {
            let problem = Problem { targets: &world.capacities, ..world.problem() };
            let band = flow::solve(problem, &table(&world), start, effort, &mut { usize::MAX }).unwrap();
            cost(&table(&world), &all_parts(&band))
        };
        assert_eq!(cost(&mut stale, effort), cost(&mut Prices::default(), Effort::USUAL), "{world:?}");
    }
}

#[test]
fn order_of_the_units_changes_nothing() {
    let by_tie = |world: &World, effort| {
        let shares = shares(world, &cold(world, effort)).into_iter();
        let mut shares: Vec<_> = shares.map(|at| (world.units[at.unit].tie, at.cluster, at.demand)).collect();
        shares.sort_unstable();
        shares
    };
    for (seed, (world, effort)) in worlds(true).enumerate() {
        let mut shuffled = world.clone();
        Rng::with_seed(seed as u64).shuffle(&mut shuffled.units);
        Rng::with_seed(seed as u64).shuffle(&mut shuffled.lists);
        assert_eq!(by_tie(&shuffled, effort), by_tie(&world, effort), "{world:?}");
    }
}

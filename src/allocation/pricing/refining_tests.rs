//! What holds when exact prices take too much work.

use std::cell::Cell;

use fastrand::Rng;

use super::costs::QUOTES_PER_WORK;
use super::flow::{Budget, Effort};
use super::market::allocate_with;
use super::tests::{Table, cold, cost, shares, worlds};
use super::*;
use crate::allocation::checker::World;
use crate::allocation::resorts::{combine, loads};
use crate::allocation::{CapacityTree, Demand, Reach, Share, Unit};
use crate::config::{ClassId, ClusterId};

const CLUSTERS: usize = 150;
const UNITS: usize = 6 * CLUSTERS;

/// As little for this world as the usual effort is for one of thousands of clusters.
const SPARING: Effort = Effort { exact_work: fixed(10_000), refining_work: fixed(60_000), ..Effort::USUAL };
const LAVISH: Effort = Effort { exact_work: fixed(1 << 40), most_neighbours: fixed(1 << 40), ..Effort::USUAL };

const fn fixed(fixed: usize) -> Budget {
    Budget { fixed, per_unit: 0 }
}

/// Lists that know the last round's seats, and count what is read of them.
struct Rounds {
    table: Table,
    last: Vec<Vec<(ClusterId, f64)>>,
    read: Cell<usize>,
}

impl Costs for Rounds {
    fn quotes(&self, unit: usize) -> impl Iterator<Item = Quote> {
        self.table.quotes(unit).inspect(|_| self.read.set(self.read.get() + 1))
    }

    fn last_seats(&self, unit: usize) -> impl Iterator<Item = (ClusterId, f64)> {
        self.last[unit].iter().copied()
    }
}

impl Rounds {
    fn remember(&mut self, world: &World, shares: &[Share]) {
        self.last.iter_mut().for_each(Vec::clear);
        for share in shares {
            self.last[share.unit]
                .push((share.cluster, share.demand.0 as f64 / world.units[share.unit].demand.0 as f64));
        }
    }
}

/// Three cities, in each of which dozens of clusters are about as near. Demand is out of step with their capacity.
fn cities(fullness: f64) -> (World, Rounds) {
    let (mut random, mut world) = (Rng::with_seed(1), World::default());
    let mut place = |city: usize| (city as f64 * 30_000.0 + random.f64() * 3000.0, random.f64() * 3000.0);
    let sites: Vec<_> = (0..CLUSTERS).map(|cluster| place(cluster % 3)).collect();
    let list = |unit: usize| {
        let (east, north) = place(unit % 5 / 2);
        let quote = |(cluster, site): (usize, &(f64, f64))| {
            let cost = 1000 + (site.0 - east).hypot(site.1 - north) as Cost;
            Quote { cluster: ClusterId::from_index(cluster), cost, switching: 0, standing: 0 }
        };
        let mut list: Vec<_> = sites.iter().enumerate().map(quote).collect();
        list.sort_by_key(|quote| quote.cost);
        list
    };
    let table = Table((0..UNITS).map(list).collect());
    let unit = |tie| Unit { demand: Demand(random.u64(1 << 20..1 << 22)), reach: 0, tie };
    world.units = (0..UNITS as u32).map(unit).collect();
    let each = world.units.iter().map(|unit| unit.demand).sum::<Demand>().0 as f64 / fullness / CLUSTERS as f64;
    [world.targets, world.capacities] = [0.9, 1.0]
        .map(|part| vec![CapacityTree { total: Demand((each * part) as u64), classes: Vec::new() }; CLUSTERS]);
    world.reaches = vec![Reach { class: ClassId(0), clusters: (0..CLUSTERS).map(ClusterId::from_index).collect() }];
    (world, Rounds { table, last: vec![Vec::new(); UNITS], read: Cell::new(0) })
}

/// Every round keeps to its work and to the limits, and one soon comes within 1% of the least cost.
fn assert_settles(world: &World, rounds: &mut Rounds, prices: &mut Prices) {
    let exact = allocate_with(world.problem(), &rounds.table, &Prices::default(), LAVISH);
    let most_work = SPARING.exact_work.fixed + SPARING.refining_work.fixed + 2 * UNITS * CLUSTERS / QUOTES_PER_WORK;
    assert!(exact.work > most_work, "exact prices take only {}", exact.work);
    let (least, mut ratios) = (cost(&rounds.table, &shares(world, &exact)), Vec::new());
    for round in 0..20 {
        let outcome = allocate_with(world.problem(), rounds, prices, SPARING);
        assert!(outcome.work <= most_work, "{} in round {round}", outcome.work);
        assert!(rounds.read.take() <= most_work * QUOTES_PER_WORK, "round {round}");
        let seated = shares(world, &outcome);
        world.assert_all_seated(&seated);
        let fullest = loads(world.problem(), &seated).iter().map(|load| load.total).max();
        assert!(fullest <= exact.limits.iter().map(|limit| limit.total).max(), "{fullest:?} in round {round}");
        rounds.remember(world, &seated);
        *prices = outcome.prices;
        ratios.push(cost(&rounds.table, &seated) as f64 / least as f64);
        if ratios[round] < 1.01 {
            return;
        }
    }
    panic!("{ratios:?}");
}

#[test]
fn crowded_clusters_settle_in_bounded_rounds_below_target_above_it_and_above_capacity() {
    for fullness in [0.85, 0.95, 1.3] {
        let (world, mut rounds) = cities(fullness);
        assert_settles(&world, &mut rounds, &mut Prices::default());
    }
}

#[test]
fn crowded_clusters_settle_again_after_a_third_of_them_fail() {
    let ((mut world, mut rounds), mut prices) = (cities(0.8), Prices::default());
    assert_settles(&world, &mut rounds, &mut prices);
    let is_up = |cluster: &ClusterId| cluster.index() >= CLUSTERS / 3;
    world.reaches[0].clusters.retain(is_up);
    rounds.table.0.iter_mut().for_each(|list| list.retain(|quote| is_up(&quote.cluster)));
    assert_settles(&world, &mut rounds, &mut prices);
}

#[test]
fn limits_that_can_be_kept_are_kept_with_any_work() {
    for (world, effort) in worlds(true) {
        let exact = shares(&world, &cold(&world, effort));
        for work in [0, 30, 10_000] {
            let outcome = cold(&world, Effort { exact_work: fixed(0), refining_work: fixed(work), ..effort });
            let (refined, least) = (shares(&world, &outcome), loads(world.problem(), &exact));
            world.assert_all_seated(&refined);
            world.assert_within(&refined, &outcome.limits);
            for limits in [&world.targets, &world.capacities] {
                if combine(&least, limits, Demand::min) == least {
                    world.assert_within(&refined, limits);
                }
            }
        }
    }
}

#[test]
fn overload_is_shared_in_proportion_with_any_work() {
    for (world, effort) in worlds(false) {
        for work in [0, 10_000] {
            let outcome = cold(&world, Effort { exact_work: fixed(0), refining_work: fixed(work), ..effort });
            world.assert_resorts_in_order(&shares(&world, &outcome));
        }
    }
}

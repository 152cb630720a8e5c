//! Gives every unit a seat: by allocation if it has demand, else by the prices that the allocation left.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::lists::{Listed, LongChoices, Ranking, UnitLists};
use super::reaches::Reaches;
use super::supply::Supply;
use crate::allocation::{CapacityTree, Cost, Demand, Outcome, Prices, Problem, Quote, Reach, Unit, allocate};
use crate::config::{ClassId, ClusterId, Config, Family};
use crate::map::{Map, NetworkId};
use crate::steering::{MapUnit, Seats, UnitId, Units};

/// All demand together is scaled to about this many whole parts: fine enough for any split, and far from overflow.
const TOTAL_PARTS_LOG2: f64 = 48.0;

/// Above any price, with room to add a cost.
const CLOSED: Cost = Cost::MAX / 2;

/// A supply, its two resorts, and every server.
const MAX_MARKETS: usize = 4;

#[derive(Debug)]
pub struct Placer {
    config: Arc<Config>,
    map: Arc<Map>,
    units: Units,
    reaches: Reaches,
    as_if_healthy: Supply,
    /// What the last placement left: its seats, and the prices of each market.
    seats: Seats,
    prices: [Prices; MAX_MARKETS],
    long_choices: LongChoices,
}

#[derive(Debug)]
pub struct Placement {
    pub seats: Seats,
    pub splits: Splits,
    pub clusters: Vec<Seated>,
}

/// The parts of each unit that is split, in a measure of their own. Seats round them to what answers need.
pub type Splits = BTreeMap<UnitId, Vec<(ClusterId, f64)>>;

/// What a placement means for one cluster.
#[derive(Debug, Clone)]
pub struct Seated {
    pub class_demand: Vec<f64>,
    /// Demand that ranks it first and is seated elsewhere.
    pub spilled: f64,
}

/// The units that are seated together, against one supply.
struct Market<'a> {
    supply: &'a Supply,
    /// A unit takes part if its reach holds a cluster.
    reaches: Vec<Reach>,
    /// Its position in the order of resort. The units of all but the first are down.
    rank: usize,
    unsteered: &'a [f64],
    ceilings: &'a [f64],
}

impl Placer {
    pub fn new(config: Arc<Config>, map: Arc<Map>) -> Self {
        let (units, reaches) = (Units::new(&config, &map), Reaches::new(&config, &map));
        let (as_if_healthy, seats) = (Supply::new(&config, |_, _| true), Seats::new(units.count()));
        let (prices, long_choices) = (Default::default(), LongChoices::new(&config, &map));
        Self { config, map, units, reaches, as_if_healthy, seats, prices, long_choices }
    }

    pub fn follow(&mut self, map: Arc<Map>) {
        self.reaches = Reaches::new(&self.config, &map);
        self.long_choices = LongChoices::new(&self.config, &map);
        self.map = map;
    }

    /// `config` differs from the last only in its servers.
    pub fn set_config(&mut self, config: Arc<Config>) {
        self.as_if_healthy = Supply::new(&config, |_, _| true);
        self.config = config;
    }

    /// One for other supplies of the same config and map.
    pub(super) fn sibling(&self) -> Self {
        let mut sibling = Self::new(Arc::clone(&self.config), Arc::clone(&self.map));
        sibling.start_from(&self.seats);
        sibling
    }

    pub(super) fn keep_up_with(&mut self, sibling: &Self) {
        if !Arc::ptr_eq(&self.config, &sibling.config) {
            self.set_config(Arc::clone(&sibling.config));
        }
        if !Arc::ptr_eq(&self.map, &sibling.map) {
            self.follow(Arc::clone(&sibling.map));
        }
    }

    /// Where the units sat under the last config, so that a tie moves nobody.
    pub fn start_from(&mut self, seats: &Seats) {
        self.seats.clone_from(seats);
    }

    pub fn as_if_healthy(&self) -> &Supply {
        &self.as_if_healthy
    }

    /// `demands` are in rising order of unit, and `unsteered` load and the `ceilings` on targets are by cluster.
    pub fn place(
        &mut self,
        supply: &Supply,
        demands: &[(UnitId, f64)],
        unsteered: &[f64],
        ceilings: &[f64],
    ) -> Placement {
        // When all of a unit's clusters are down, the probes may be what is broken, and capacity still matters.
        let supplies = [supply].into_iter().chain(&supply.resorts).chain([&self.as_if_healthy]);
        let mut markets = Vec::<Market>::new();
        for (rank, supply) in supplies.enumerate() {
            let mut reaches = self.reaches.served_by(&supply.pools);
            for (at, reach) in reaches.iter_mut().enumerate() {
                if markets.iter().any(|earlier| !earlier.reaches[at].clusters.is_empty()) {
                    reach.clusters.clear();
                }
            }
            markets.push(Market { supply, reaches, rank, unsteered, ceilings: if rank == 0 { ceilings } else { &[] } });
        }

        let (mut seats, mut splits) = (Seats::new(self.units.count()), Splits::new());
        for market in markets.iter().filter(|market| market.reaches.iter().any(|reach| !reach.clusters.is_empty())) {
            self.prices[market.rank] = self.seat(market, demands, &mut seats, &mut splits);
        }
        self.seats.clone_from(&seats);
        Placement { clusters: self.sum_up(&seats, demands), seats, splits }
    }

    fn seat(&self, market: &Market, demands: &[(UnitId, f64)], seats: &mut Seats, splits: &mut Splits) -> Prices {
        let Market { unsteered, ceilings, .. } = *market;
        let total: f64 = demands.iter().map(|unit| unit.1).sum();
        let scale = (TOTAL_PARTS_LOG2 - total.max(f64::EPSILON).log2().ceil()).exp2();
        let listed = |id: UnitId, unit: MapUnit| {
            let reach = self.reaches.of(unit);
            let length = market.reaches[reach as usize].clusters.len();
            (length > 0).then_some((Listed { id, unit, length }, reach))
        };
        let bidder = |&(id, demand): &(UnitId, f64)| {
            let (listed, reach) = listed(id, self.units.get(id))?;
            // An id is the same for the same files, and so decides ties the same way on every node.
            Some((listed, Unit { demand: Demand((demand * scale).ceil() as u64), reach, tie: id.0 as u32 }))
        };
        let (active, bids): (Vec<_>, Vec<_>) = demands.iter().filter_map(bidder).unzip();

        let mut targets = limits(market.supply, unsteered, self.config.allocation.target, scale);
        for (target, ceiling) in targets.iter_mut().zip(ceilings) {
            target.total = target.total.min(Demand((ceiling * scale) as u64));
        }
        let problem = Problem {
            units: &bids,
            reaches: &market.reaches,
            targets: &targets,
            capacities: &limits(market.supply, unsteered, 1.0, scale),
        };
        let ranking =
            Ranking { map: &self.map, pools: &market.supply.pools, seats: &self.seats, long: &self.long_choices };
        let lists = UnitLists { ranking, units: &active };
        let allocation = allocate(problem, &lists, &self.prices[market.rank]);

        for parts in allocation.splits.chunk_by(|a, b| a.unit == b.unit) {
            let shares: Vec<_> = parts.iter().map(|part| (part.cluster, part.demand.0 as f64)).collect();
            seats.set(active[parts[0].unit].id, &shares, market.rank > 0);
            splits.insert(active[parts[0].unit].id, shares);
        }
        let idle = IdlePrices::new(&allocation, &market.reaches, self.config.classes.len());
        let mut allocated = active.iter().zip(&allocation.seats).peekable();
        for unit in self.used_units() {
            let id = self.units.id(unit);
            let seat = match allocated.next_if(|(listed, _)| listed.id == id) {
                Some((_, &Some(seat))) => Some(seat),
                Some(_) if splits.contains_key(&id) => None,
                _ => listed(id, unit).and_then(|(listed, reach)| {
                    idle.seat(lists.ranking.quotes(listed), market.reaches[reach as usize].class, reach)
                }),
            };
            if let Some(cluster) = seat {
                seats.set(id, &[(cluster, 1.0)], market.rank > 0);
            }
        }
        allocation.prices
    }

    /// In rising order of id.
    fn used_units(&self) -> impl Iterator<Item = MapUnit> {
        let classes = (0..self.config.classes.len()).map(ClassId::from_index);
        let networks = (0..self.map.end_of_used().index()).map(NetworkId::from_index);
        let pairs = networks.flat_map(move |network| classes.clone().map(move |class| (network, class)));
        pairs.flat_map(|(network, class)| Family::BOTH.map(|family| MapUnit { network, class, family }))
    }

    pub(super) fn sum_up(&self, seats: &Seats, demands: &[(UnitId, f64)]) -> Vec<Seated> {
        let empty = Seated { class_demand: vec![0.0; self.config.classes.len()], spilled: 0.0 };
        let mut clusters = vec![empty; self.config.clusters.len()];
        for &(id, demand) in demands {
            let MapUnit { network, class, family } = self.units.get(id);
            let mut choices = self.map.choices(network, class).iter().map(|choice| choice.cluster);
            let first = choices.find(|&cluster| self.as_if_healthy.pools.can_serve(cluster, class, family));
            for (cluster, share) in seats.shares(id) {
                clusters[cluster.index()].class_demand[self.config.declared_class(class).index()] += demand * share;
                if let Some(first) = first.filter(|&first| first != cluster) {
                    clusters[first.index()].spilled += demand * share;
                }
            }
        }
        clusters
    }
}

/// `share` of each cluster's capacity, less the load that is there whatever we answer.
fn limits(supply: &Supply, unsteered: &[f64], share: f64, scale: f64) -> Vec<CapacityTree> {
    let tree = |(cluster, unsteered): (usize, &f64)| {
        let capacity = supply.capacity(ClusterId::from_index(cluster));
        let whole = |amount: f64| Demand((amount * scale) as u64);
        CapacityTree {
            total: capacity.total.map_or(Demand::UNLIMITED, |total| whole(total * share - unsteered)),
            classes: capacity.classes.iter().map(|&(class, limit)| (class, whole(limit * share))).collect(),
        }
    };
    unsteered.iter().enumerate().map(tree).collect()
}

/// The prices that a unit without demand meets.
struct IdlePrices {
    /// By class, then cluster.
    prices: Vec<Vec<Cost>>,
    /// By reach, the lowest of them.
    floors: Vec<Cost>,
}

impl IdlePrices {
    fn new(allocation: &Outcome, reaches: &[Reach], classes: usize) -> Self {
        // A cluster without any room has no price until some demand wants it.
        let price = |cluster: usize, class: ClassId| {
            let is_closed = allocation.limits[cluster].for_class(class) == Demand::ZERO;
            if is_closed { CLOSED } else { allocation.prices.of(ClusterId::from_index(cluster), class) }
        };
        let of_class = |class| (0..allocation.limits.len()).map(|cluster| price(cluster, class)).collect();
        let prices: Vec<Vec<_>> = (0..classes).map(ClassId::from_index).map(of_class).collect();
        let floor = |reach: &Reach| reach.clusters.iter().map(|at| prices[reach.class.index()][at.index()]).min();
        Self { floors: reaches.iter().map(|reach| floor(reach).unwrap_or(0)).collect(), prices }
    }

    /// The cheapest of the unit's `quotes`, with prices.
    fn seat(&self, quotes: impl Iterator<Item = Quote>, class: ClassId, reach: u32) -> Option<ClusterId> {
        let (prices, floor) = (&self.prices[class.index()], self.floors[reach as usize]);
        let (mut seat, mut least) = (None, Cost::MAX);
        for quote in quotes {
            let priced = quote.cost + prices[quote.cluster.index()];
            if priced < least {
                (seat, least) = (Some(quote.cluster), priced);
            }
            if quote.cost + floor >= least {
                break;
            }
        }
        seat
    }
}

//! Gives every unit a seat: by allocation if it has demand, else by the prices that the allocation left.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::lists::{LongChoices, Ranking, UnitLists};
use super::reaches::Reaches;
use super::supply::Supply;
use crate::allocation::{CapacityTree, Cost, Costs, Demand, Outcome, Prices, Problem, Reach, Unit, allocate};
use crate::config::{ClassId, ClusterId, Config, Family};
use crate::map::Map;
use crate::steering::{MapUnit, Seats, UnitId, Units};

/// All demand together is scaled to about this many whole parts: fine enough for any split, and far from overflow.
const TOTAL_PARTS_LOG2: f64 = 48.0;

/// Above any price, with room to add a cost.
const CLOSED: Cost = Cost::MAX / 2;

#[derive(Debug)]
pub struct Placer {
    config: Arc<Config>,
    map: Arc<Map>,
    units: Units,
    reaches: Reaches,
    as_if_healthy: Supply,
    /// What the last placement left: its seats, and its prices among the clusters that are up and that are down.
    seats: Seats,
    prices: [Prices; 2],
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
    is_down: bool,
    unsteered: &'a [f64],
    ceilings: &'a [f64],
}

impl Placer {
    pub fn new(config: Arc<Config>, map: Arc<Map>) -> Self {
        let (units, reaches) = (Units::new(&config, &map), Reaches::new(&config, &map));
        let (as_if_healthy, seats) = (Supply::new(&config, |_, _| true), Seats::new(units.count()));
        let (prices, long_choices) = Default::default();
        Self { config, map, units, reaches, as_if_healthy, seats, prices, long_choices }
    }

    pub fn follow(&mut self, map: Arc<Map>) {
        self.reaches = Reaches::new(&self.config, &map);
        self.long_choices = LongChoices::default();
        self.map = map;
    }

    /// `config` differs from the last only in its servers.
    pub fn set_config(&mut self, config: Arc<Config>) {
        self.as_if_healthy = Supply::new(&config, |_, _| true);
        self.config = config;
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
        let up = Market { supply, reaches: self.reaches.served_by(&supply.pools), is_down: false, unsteered, ceilings };
        // When all of a unit's clusters are down, the probes may be what is broken, and capacity still matters.
        let supply = &self.as_if_healthy;
        let mut down =
            Market { supply, reaches: self.reaches.served_by(&supply.pools), is_down: true, unsteered, ceilings: &[] };
        for (down, _) in down.reaches.iter_mut().zip(&up.reaches).filter(|(_, up)| !up.clusters.is_empty()) {
            down.clusters.clear();
        }

        let (mut seats, mut splits) = (Seats::new(self.units.count()), Splits::new());
        let mut long_choices = std::mem::take(&mut self.long_choices);
        for market in [up, down].iter().filter(|market| market.reaches.iter().any(|reach| !reach.clusters.is_empty())) {
            self.prices[usize::from(market.is_down)] =
                self.seat(market, demands, &mut long_choices, &mut seats, &mut splits);
        }
        self.long_choices = long_choices;
        self.seats.clone_from(&seats);
        Placement { clusters: self.sum_up(&seats, demands), seats, splits }
    }

    fn seat(
        &self,
        market: &Market,
        demands: &[(UnitId, f64)],
        long: &mut LongChoices,
        seats: &mut Seats,
        splits: &mut Splits,
    ) -> Prices {
        let Market { unsteered, ceilings, .. } = *market;
        let total: f64 = demands.iter().map(|unit| unit.1).sum();
        let scale = (TOTAL_PARTS_LOG2 - total.max(f64::EPSILON).log2().ceil()).exp2();
        let bidder = |id: UnitId, demand: f64| {
            let unit = self.units.get(id);
            // An id is the same for the same files, and so decides ties the same way on every node.
            let bid =
                Unit { demand: Demand((demand * scale).ceil() as u64), reach: self.reaches.of(unit), tie: id.0 as u32 };
            let reach = &market.reaches[bid.reach as usize];
            (!reach.clusters.is_empty()).then_some((id, unit, reach, bid))
        };
        let active: Vec<_> = demands.iter().filter_map(|&(id, demand)| bidder(id, demand)).collect();

        let ranking = Ranking { map: &self.map, pools: &market.supply.pools, seats: &self.seats, long };
        let mut targets = limits(market.supply, unsteered, self.config.allocation.target, scale);
        for (target, ceiling) in targets.iter_mut().zip(ceilings) {
            target.total = target.total.min(Demand((ceiling * scale) as u64));
        }
        let problem = Problem {
            units: &active.iter().map(|&(.., bid)| bid).collect::<Vec<_>>(),
            reaches: &market.reaches,
            targets: &targets,
            capacities: &limits(market.supply, unsteered, 1.0, scale),
        };
        let mut lists = UnitLists::new(ranking);
        active.iter().for_each(|&(id, unit, reach, _)| lists.add(id, unit, reach));
        let allocation = allocate(problem, &mut lists, &self.prices[usize::from(market.is_down)]);

        let mut allocated = allocation.shares.chunk_by(|a, b| a.unit == b.unit).peekable();
        let end = self.units.id(MapUnit { network: self.map.end_of_used(), class: ClassId(0), family: Family::V4 });
        let floor = |reach: &Reach| reach.clusters.iter().map(|&at| idle_price(&allocation, at, reach.class)).min();
        let floors: Vec<_> = market.reaches.iter().map(|reach| floor(reach).unwrap_or(0)).collect();
        let mut shares = Vec::new();
        for (id, unit, reach, bid) in (0..end.0).filter_map(|id| bidder(UnitId(id), 0.0)) {
            shares.clear();
            match allocated.next_if(|held| active[held[0].unit].0 == id) {
                Some(held) => shares.extend(held.iter().map(|share| (share.cluster, share.demand.0 as f64))),
                None => {
                    lists.clear();
                    lists.add(id, unit, reach);
                    let seat = idle_seat(&allocation, &mut lists, unit.class, floors[bid.reach as usize]);
                    shares.extend(seat.map(|cluster| (cluster, 1.0)));
                }
            }
            seats.set(id, &shares, market.is_down);
            if shares.len() > 1 {
                splits.insert(id, shares.clone());
            }
        }
        allocation.prices
    }

    fn sum_up(&self, seats: &Seats, demands: &[(UnitId, f64)]) -> Vec<Seated> {
        let empty = Seated { class_demand: vec![0.0; self.config.classes.len()], spilled: 0.0 };
        let mut clusters = vec![empty; self.config.clusters.len()];
        for &(id, demand) in demands {
            let MapUnit { network, class, family } = self.units.get(id);
            let mut choices = self.map.choices(network, class).iter().map(|choice| choice.cluster);
            let first = choices.find(|&cluster| self.as_if_healthy.pools.can_serve(cluster, class, family));
            for (cluster, share) in seats.shares(id) {
                clusters[cluster.index()].class_demand[class.index()] += demand * share;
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

/// The cheapest cluster, with prices, of the one unit in `lists`. None of its prices is below `floor`.
fn idle_seat(allocation: &Outcome, lists: &mut UnitLists, class: ClassId, floor: Cost) -> Option<ClusterId> {
    let (mut seat, mut least) = (None, Cost::MAX);
    for position in 0.. {
        let quote = lists.quotes(0, position + 1).get(position);
        let Some(quote) = quote.filter(|quote| quote.cost + floor < least) else { break };
        let priced = quote.cost + idle_price(allocation, quote.cluster, class);
        if priced < least {
            (seat, least) = (Some(quote.cluster), priced);
        }
    }
    seat
}

/// A cluster without any room has no price until some demand wants it.
fn idle_price(allocation: &Outcome, cluster: ClusterId, class: ClassId) -> Cost {
    let is_closed = allocation.limits[cluster.index()].for_class(class) == Demand::ZERO;
    if is_closed { CLOSED } else { allocation.prices.of(cluster, class) }
}

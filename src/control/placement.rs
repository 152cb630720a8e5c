//! Gives every unit a seat: by allocation if it has demand, else by the cut-offs that the allocation left.

use std::sync::Arc;

use super::lists::{Ranking, UnitLists};
use super::reaches::Reaches;
use super::supply::Supply;
use crate::allocation::{Allocation, CapacityTree, Demand, Offer, Problem, Reach, Unit, allocate};
use crate::config::{ClassId, ClusterId, Config, Family};
use crate::map::Map;
use crate::steering::{MapUnit, Seats, UnitId, Units};

/// All demand together is scaled to about this many whole parts: fine enough for any split, and far from overflow.
const TOTAL_PARTS_LOG2: f64 = 48.0;

#[derive(Debug)]
pub struct Placer {
    config: Arc<Config>,
    map: Arc<Map>,
    units: Units,
    reaches: Reaches,
    as_if_healthy: Supply,
}

#[derive(Debug)]
pub struct Placement {
    pub seats: Seats,
    pub clusters: Vec<Seated>,
}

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
}

impl Placer {
    pub fn new(config: Arc<Config>, map: Arc<Map>) -> Self {
        let (units, reaches) = (Units::new(&config, &map), Reaches::new(&config, &map));
        Self { as_if_healthy: Supply::new(&config, |_, _| true), config, map, units, reaches }
    }

    pub fn follow(&mut self, map: Arc<Map>) {
        self.reaches = Reaches::new(&self.config, &map);
        self.map = map;
    }

    /// `config` differs from the last only in its servers.
    pub fn set_config(&mut self, config: Arc<Config>) {
        self.as_if_healthy = Supply::new(&config, |_, _| true);
        self.config = config;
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
        let up = Market { supply, reaches: self.reaches.served_by(&supply.pools), is_down: false };
        // When all of a unit's clusters are down, the probes may be what is broken, and capacity still matters.
        let supply = &self.as_if_healthy;
        let mut down = Market { supply, reaches: self.reaches.served_by(&supply.pools), is_down: true };
        for (down, _) in down.reaches.iter_mut().zip(&up.reaches).filter(|(_, up)| !up.clusters.is_empty()) {
            down.clusters.clear();
        }

        let mut seats = Seats::new(self.units.count());
        for market in [up, down].iter().filter(|market| market.reaches.iter().any(|reach| !reach.clusters.is_empty())) {
            self.seat(market, demands, unsteered, ceilings, &mut seats);
        }
        Placement { clusters: self.sum_up(&seats, demands), seats }
    }

    fn seat(&self, market: &Market, demands: &[(UnitId, f64)], unsteered: &[f64], ceilings: &[f64], seats: &mut Seats) {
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

        let ranking = Ranking { map: &self.map, pools: &market.supply.pools };
        let mut targets = limits(market.supply, unsteered, self.config.allocation.target, scale);
        for (target, ceiling) in targets.iter_mut().zip(ceilings).filter(|_| !market.is_down) {
            target.total = target.total.min(Demand((ceiling * scale) as u64));
        }
        let problem = Problem {
            units: &active.iter().map(|&(.., bid)| bid).collect::<Vec<_>>(),
            reaches: &market.reaches,
            targets: &targets,
            capacities: &limits(market.supply, unsteered, 1.0, scale),
        };
        let mut lists = UnitLists::new(ranking, active.iter().map(|&(_, unit, reach, _)| (unit, reach)));
        let allocation = allocate(problem, &mut lists);

        let mut allocated = allocation.shares.chunk_by(|a, b| a.unit == b.unit).peekable();
        let end = self.units.id(MapUnit { network: self.map.end_of_used(), class: ClassId(0), family: Family::V4 });
        let (mut shares, mut offers) = (Vec::new(), Vec::new());
        for (id, unit, reach, bid) in (0..end.0).filter_map(|id| bidder(UnitId(id), 0.0)) {
            shares.clear();
            match allocated.next_if(|held| active[held[0].unit].0 == id) {
                Some(held) => shares.extend(held.iter().map(|share| (share.cluster, share.demand.0 as f64))),
                None => {
                    shares.extend(idle_seat(&allocation, ranking, unit, reach, bid, &mut offers).map(|at| (at, 1.0)))
                }
            }
            seats.set(id, &shares, market.is_down);
        }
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

/// The first cluster whose cut-off the unit passes. If all are full, its first choice will do until it has demand.
fn idle_seat(
    allocation: &Allocation,
    ranking: Ranking,
    unit: MapUnit,
    reach: &Reach,
    bid: Unit,
    offers: &mut Vec<Offer>,
) -> Option<ClusterId> {
    let admitted = |offers: &[Offer]| offers.iter().copied().find(|&offer| allocation.admits(bid, offer));
    offers.clear();
    ranking.start(unit, reach, offers);
    let seat = admitted(offers).or_else(|| {
        offers.clear();
        ranking.whole(unit, reach, offers);
        let is_open = |offer: &Offer| allocation.limits[offer.cluster.index()].for_class(unit.class) > Demand::ZERO;
        admitted(offers).or(offers.iter().copied().find(is_open)).or(offers.first().copied())
    });
    seat.map(|offer| offer.cluster)
}

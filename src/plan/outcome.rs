//! Runs one placement, and sums up what it means for clusters and clients.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::locating::Piece;
use super::scenario::Scenario;
use crate::config::{ClusterId, Config};
use crate::control::{Placer, Progress, Splits, Supply};
use crate::map::{Choice, Map};
use crate::steering::{MapUnit, Seats, UnitId, Units};

/// An amount below this share of its whole is only rounding.
pub const ROUNDING: f64 = 1e-8;

pub struct Outcome<'a> {
    pub scenario: &'a Scenario,
    pub clusters: Vec<ClusterLoad>,
    pub summary: Summary,
    seats: Seats,
    splits: Splits,
    units: Units,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct ClusterLoad {
    pub name: String,
    pub state: ClusterState,
    /// Less the share of servers that are down or drained. `None` is no limit.
    pub capacity: Option<f64>,
    /// The demand seated here, and the unsteered load.
    pub load: f64,
    pub unsteered: f64,
    /// Load above its capacity, or above the limits of its classes.
    pub over_capacity: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ClusterState {
    Drained,
    Down,
    Overloaded,
    /// At the target or above.
    Full,
    Ok,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct Summary {
    pub demand: f64,
    pub over_capacity: f64,
    /// Demand that has no working cluster to go to.
    pub stranded: f64,
    /// Served demand whose round trip is neither measured nor estimated. The mean and p95 leave it out.
    pub unlocated: f64,
    pub mean_rtt_ms: Option<f64>,
    pub p95_rtt_ms: Option<f64>,
}

/// What one cluster has of one row.
#[derive(Debug, Clone, Copy, Default)]
pub struct Share {
    pub demand: f64,
    pub is_stranded: bool,
    /// The demand that has a round trip, and the sum of its products with them.
    timed: (f64, f64),
}

impl<'a> Outcome<'a> {
    pub fn new(scenario: &'a Scenario, pieces: &[Vec<Piece>], amount: fn(&Piece) -> f64) -> Self {
        let Scenario { config, map, healthy, drained, unsteered } = scenario;
        let units = Units::new(config, map);
        let (mut demands, mut classless) = (BTreeMap::new(), 0.0);
        for piece in pieces.iter().flatten().filter(|piece| amount(piece) > 0.0) {
            *piece.unit.map_or(&mut classless, |unit| demands.entry(units.id(unit)).or_insert(0.0)) += amount(piece);
        }
        let demands: Vec<_> = demands.into_iter().collect();
        let demand = demands.iter().fold(classless, |sum, unit| sum + unit.1);

        let supply =
            Supply::drained(config, |id, family| healthy[id.index()][family as usize], Arc::new(drained.clone()));
        // A plan shows where things settle, when no cluster is still warming up.
        let ceilings = vec![f64::INFINITY; config.clusters.len()];
        let placement = Placer::new(Arc::clone(config), Arc::clone(map)).place(&supply, &demands, unsteered, &ceilings);
        let (seats, splits) = (placement.seats, placement.splits);

        let mut class_demands = vec![vec![0.0; config.classes.len()]; config.clusters.len()];
        let (mut stranded, mut unlocated, mut timed) = (classless, 0.0, Vec::new());
        for &(id, demand) in &demands {
            let (unit, is_down) = (units.get(id), seats.is_down(id));
            stranded += if is_down { demand } else { 0.0 };
            for (cluster, part) in divide(demand, id, &seats, &splits) {
                class_demands[cluster.index()][config.declared_class(unit.class).index()] += part;
                match round_trip(scenario, unit, cluster) {
                    _ if is_down => {}
                    Some(round_trip) => timed.push((round_trip, part)),
                    None => unlocated += part,
                }
            }
        }
        let clusters = class_demands.iter().enumerate().map(|(index, class_demand)| {
            ClusterLoad::new(scenario, &supply, ClusterId::from_index(index), class_demand)
        });
        let clusters: Vec<_> = clusters.collect();
        let (mean_rtt_ms, p95_rtt_ms) = mean_and_p95(timed).unzip();
        let over_capacity = clusters.iter().fold(0.0, |sum, cluster| sum + cluster.over_capacity);
        let summary = Summary { demand, over_capacity, stranded, unlocated, mean_rtt_ms, p95_rtt_ms };
        Self { scenario, clusters, summary, seats, splits, units }
    }

    /// How these seats divide a row's scaled demand, by the name of the cluster. `None` is no cluster at all.
    pub fn shares(&self, pieces: &[Piece]) -> BTreeMap<Option<&'a str>, Share> {
        let mut shares = BTreeMap::<_, Share>::new();
        for piece in pieces {
            let unit = piece.unit.map(|unit| (unit, self.units.id(unit)));
            let Some((unit, id)) = unit.filter(|&(_, id)| self.seats.shares(id).next().is_some()) else {
                let share = shares.entry(None).or_default();
                (share.demand, share.is_stranded) = (share.demand + piece.scaled, true);
                continue;
            };
            for (cluster, demand) in divide(piece.scaled, id, &self.seats, &self.splits) {
                let name = self.scenario.config.clusters[cluster.index()].name.as_str();
                let share = shares.entry(Some(name)).or_default();
                share.demand += demand;
                share.is_stranded |= self.seats.is_down(id);
                if let Some(round_trip) = round_trip(self.scenario, unit, cluster) {
                    share.timed = (share.timed.0 + demand, share.timed.1 + demand * round_trip);
                }
            }
        }
        shares
    }
}

impl Share {
    pub fn rtt_ms(&self) -> Option<f64> {
        (self.timed.0 > 0.0).then(|| self.timed.1 / self.timed.0)
    }
}

impl ClusterLoad {
    fn new(scenario: &Scenario, supply: &Supply, id: ClusterId, class_demand: &[f64]) -> Self {
        let (cluster, capacity) = (&scenario.config.clusters[id.index()], supply.capacity(id));
        let unsteered = scenario.unsteered[id.index()];
        let limit = capacity.total.unwrap_or(f64::INFINITY);
        let load = snap(class_demand.iter().fold(unsteered, |sum, demand| sum + demand), limit);
        let excess = |load: f64, limit: f64| (snap(load, limit) - limit).max(0.0);
        let of_classes = capacity.classes.iter().map(|&(class, limit)| excess(class_demand[class.index()], limit));
        let is_up = cluster.servers.iter().any(|&server| supply.is_up(server));
        // What is sent to a cluster that is out counts as stranded instead.
        let over_capacity = if is_up { excess(load, limit).max(of_classes.fold(0.0, |sum, it| sum + it)) } else { 0.0 };
        let target = limit * scenario.config.allocation.target;
        let state = match is_up {
            false if cluster.servers.iter().any(|&server| scenario.drained.server(server) == Progress::WHOLE) => {
                ClusterState::Drained
            }
            false => ClusterState::Down,
            true if over_capacity > 0.0 => ClusterState::Overloaded,
            true if snap(load, target) >= target => ClusterState::Full,
            true => ClusterState::Ok,
        };
        Self { name: cluster.name.clone(), state, capacity: capacity.total, load, unsteered, over_capacity }
    }

    pub fn is_up(&self) -> bool {
        !matches!(self.state, ClusterState::Drained | ClusterState::Down)
    }

    /// Load over capacity, for a cluster that has some.
    pub fn used(&self) -> Option<f64> {
        self.capacity.filter(|&capacity| capacity > 0.0).map(|capacity| self.load / capacity)
    }
}

/// `demand` of a unit, among its clusters. Whole demands and capacities give whole parts.
fn divide(demand: f64, unit: UnitId, seats: &Seats, splits: &Splits) -> Vec<(ClusterId, f64)> {
    let mut parts = splits.get(&unit).cloned().unwrap_or_else(|| seats.shares(unit).collect());
    let factor = demand / parts.iter().map(|part| part.1).sum::<f64>();
    parts.iter_mut().for_each(|part| part.1 *= factor);
    parts
}

/// `limit`, if `load` is within a millionth of it: a split unit may be a thousand times the size of a cluster.
fn snap(load: f64, limit: f64) -> f64 {
    if (load - limit).abs() <= load * 1e-6 { limit } else { load }
}

fn round_trip(Scenario { config, map, .. }: &Scenario, unit: MapUnit, cluster: ClusterId) -> Option<f64> {
    let find = |choices: &[Choice]| choices.iter().copied().find(|choice| choice.cluster == cluster);
    let choice =
        find(map.choices(unit.network, unit.class)).or_else(|| find(&map.all_choices(unit.network, unit.class)));
    round_trip_ms(config, map, choice?)
}

/// The score, less the cluster's cost, which no client waits for. `None` if it is a guess.
pub fn round_trip_ms(config: &Config, map: &Map, choice: Choice) -> Option<f64> {
    let score = (!map.is_guess(choice)).then_some(choice.score)?;
    Some((score.milliseconds() - config.clusters[choice.cluster.index()].cost.as_secs_f64() * 1e3).max(0.0))
}

/// Of round trips and their demands.
fn mean_and_p95(mut timed: Vec<(f64, f64)>) -> Option<(f64, f64)> {
    timed.sort_by(|a, b| a.0.total_cmp(&b.0));
    let total = Some(timed.iter().map(|it| it.1).sum::<f64>()).filter(|&total| total > 0.0)?;
    let mut below = 0.0;
    let p95 = timed.iter().find(|it| {
        below += it.1;
        below >= total * (0.95 - ROUNDING)
    })?;
    Some((timed.iter().map(|it| it.0 * it.1).sum::<f64>() / total, p95.0))
}

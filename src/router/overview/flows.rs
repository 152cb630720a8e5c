//! Sums up one round: where demand comes from, and where it goes in place of its first choice.

use foldhash::HashMap;
use schemars::JsonSchema;
use serde::Serialize;

use super::places::{DemandPlace, Grid};
use crate::config::ClusterId;
use crate::control::Round;
use crate::plan::round_trip_ms;
use crate::steering::{MapUnit, Steering};

/// More arcs hide the map.
pub(super) const MAX_SPILLS: usize = 200;

#[derive(Default)]
pub(super) struct Flows {
    /// Largest first, like `places`.
    pub spills: Vec<Spill>,
    pub places: Vec<DemandPlace>,
    pub unlocated: f64,
}

/// Demand that ranks one cluster first and is seated in another.
#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct Spill {
    pub from: String,
    pub to: String,
    pub demand: f64,
    /// Of the demand that ranks `from` first.
    pub share: f64,
    /// The mean over the demand whose round trips to both are known.
    pub added_rtt_ms: Option<f64>,
}

#[derive(Default)]
struct Moved {
    demand: f64,
    /// The demand with both round trips, and the sum of its products with their difference.
    timed: (f64, f64),
}

impl Flows {
    pub fn new(round: &Round) -> Self {
        let Steering { config, map, units, seats, configured, .. } = &round.steering;
        let place_of = |unit| &map.network(units.get(unit).network).place;
        let mut grid = Grid::fitting(round.demands.iter().filter_map(|&(unit, _)| place_of(unit).location));
        let (mut wanted, mut moves) = (vec![0.0; config.clusters.len()], HashMap::<_, Moved>::default());
        for &(id, demand) in round.demands.iter().filter(|unit| unit.1 > 0.0) {
            let MapUnit { network, class, family } = units.get(id);
            // Only the choices that the map holds: finding the rest means ranking every cluster.
            let choices = map.choices(network, class);
            let first = choices.iter().find(|choice| configured.can_serve(choice.cluster, class, family));
            for (cluster, share) in seats.shares(id).filter(|seat| seat.1 > 0.0) {
                let (part, left) = (demand * share, first.filter(|first| first.cluster != cluster));
                grid.add(place_of(id), cluster, part, left.is_some());
                first.inspect(|first| wanted[first.cluster.index()] += part);
                let Some(&left) = left else { continue };
                let moved = moves.entry((left.cluster, cluster)).or_default();
                moved.demand += part;
                let taken = choices.iter().find(|choice| choice.cluster == cluster);
                let after = taken.and_then(|&taken| round_trip_ms(config, map, taken));
                if let Some((before, after)) = round_trip_ms(config, map, left).zip(after) {
                    moved.timed = (moved.timed.0 + part, moved.timed.1 + part * (after - before));
                }
            }
        }
        let name = |cluster: ClusterId| config.clusters[cluster.index()].name.clone();
        let mut moves = Vec::from_iter(moves);
        moves.sort_unstable_by(|a, b| b.1.demand.total_cmp(&a.1.demand).then(a.0.cmp(&b.0)));
        let spills = moves.into_iter().map(|((from, to), Moved { demand, timed })| Spill {
            from: name(from),
            to: name(to),
            demand,
            share: demand / wanted[from.index()],
            added_rtt_ms: (timed.0 > 0.0).then(|| timed.1 / timed.0),
        });
        Self { spills: spills.collect(), unlocated: grid.unlocated, places: grid.places(name) }
    }
}

//! Adds up what happens each second into a strategy's totals and series.

use super::fleet::Fleet;
use crate::simulate::results::{Band, ClusterSeries, Outcome, Series, Totals};
use crate::simulate::stage::Stage;

/// About as many as a chart has room for.
const MAX_POINTS: u64 = 480;

/// Amounts of demand are times seconds.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sums {
    pub seconds: f64,
    pub demand: f64,
    pub over_capacity: f64,
    pub over_server_capacity: f64,
    pub unreachable: f64,
    /// The demand whose round trip is known, and the same times that round trip.
    pub timed: f64,
    pub milliseconds: f64,
    pub moved: f64,
    pub hits: f64,
    pub requests: f64,
    pub lookups: f64,
    pub queries: f64,
}

pub struct Meter<'a> {
    stage: &'a Stage,
    whole: Sums,
    point: Sums,
    minute: Sums,
    /// By cluster, summed over the point: load and capacity.
    clusters: Vec<(f64, f64)>,
    moved_in_worst_minute: f64,
    busiest_server: f64,
    series: Series,
}

/// When each point of the series ends.
pub fn point_ends(seconds: u64) -> Vec<u64> {
    let step = point_length(seconds);
    (1..=seconds.div_ceil(step)).map(|point| (point * step).min(seconds)).collect()
}

fn point_length(seconds: u64) -> u64 {
    seconds.div_ceil(MAX_POINTS)
}

impl<'a> Meter<'a> {
    pub fn new(stage: &'a Stage) -> Self {
        let named = |name: &String| ClusterSeries { name: name.clone(), ..ClusterSeries::default() };
        let clusters: Vec<_> = stage.config.clusters.iter().map(|cluster| named(&cluster.name)).collect();
        Self {
            stage,
            whole: Sums::default(),
            point: Sums::default(),
            minute: Sums::default(),
            clusters: vec![(0.0, 0.0); clusters.len()],
            moved_in_worst_minute: 0.0,
            busiest_server: 0.0,
            series: Series { clusters, ..Series::default() },
        }
    }

    /// `second` lacks what follows from the loads, which are by cluster and by server.
    pub fn add(&mut self, mut second: Sums, loads: &[f64], server_loads: &[f64], fleet: &Fleet) {
        for ((load, capacity), sums) in loads.iter().zip(&fleet.capacities).zip(&mut self.clusters) {
            second.over_capacity += (load - capacity).max(0.0);
            *sums = (sums.0 + load, sums.1 + capacity);
        }
        for ((load, capacity), &works) in server_loads.iter().zip(&fleet.server_capacities).zip(&fleet.working) {
            if works {
                second.over_server_capacity += (load - capacity).max(0.0);
                self.busiest_server = self.busiest_server.max(ratio(*load, *capacity));
            } else {
                second.unreachable += load;
            }
        }
        [&mut self.whole, &mut self.point, &mut self.minute].into_iter().for_each(|sums| sums.add(second));
        let elapsed = self.whole.seconds as u64;
        let is_last = elapsed == self.stage.seconds;
        if elapsed.is_multiple_of(60) || is_last {
            let minute = std::mem::take(&mut self.minute);
            let moved = ratio(minute.moved * minute.seconds, minute.demand);
            self.moved_in_worst_minute = self.moved_in_worst_minute.max(moved);
        }
        if elapsed.is_multiple_of(point_length(self.stage.seconds)) || is_last {
            self.end_point();
        }
    }

    /// `round_trips` has the demand that was served at each round trip.
    pub fn finish(self, name: String, mut round_trips: Vec<(f64, f64)>, [hot, tail]: [Band; 2]) -> Outcome {
        let whole = self.whole;
        round_trips.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut left = 0.95 * whole.timed;
        let p95 = round_trips.iter().find(|(_, demand)| {
            left -= demand;
            left <= 0.0
        });
        let totals = Totals {
            over_capacity: ratio(whole.over_capacity, whole.demand),
            unreachable: ratio(whole.unreachable, whole.demand),
            mean_round_trip_ms: ratio(whole.milliseconds, whole.timed),
            p95_round_trip_ms: p95.map_or(0.0, |found| found.0),
            moved_per_minute: whole.moved_per_minute(),
            moved_in_worst_minute: self.moved_in_worst_minute,
            hit_ratio: ratio(whole.hits, whole.requests),
            busiest_server: self.busiest_server,
            over_server_capacity: ratio(whole.over_server_capacity, whole.demand),
            uncached_lookups: ratio(whole.queries, whole.lookups),
            hot,
            tail,
            cost: None,
        };
        Outcome { name, totals, series: self.series }
    }

    fn end_point(&mut self) {
        let (point, series) = (std::mem::take(&mut self.point), &mut self.series);
        series.over_capacity.push(ratio(point.over_capacity, point.demand));
        series.mean_round_trip_ms.push(ratio(point.milliseconds, point.timed));
        series.moved_per_minute.push(point.moved_per_minute());
        series.hit_ratio.push(ratio(point.hits, point.requests));
        for (cluster, sums) in series.clusters.iter_mut().zip(&mut self.clusters) {
            let (load, capacity) = std::mem::take(sums);
            cluster.load.push(load / point.seconds);
            cluster.capacity.push(capacity / point.seconds);
        }
    }
}

impl Sums {
    fn add(&mut self, other: Self) {
        self.seconds += other.seconds;
        self.demand += other.demand;
        self.over_capacity += other.over_capacity;
        self.over_server_capacity += other.over_server_capacity;
        self.unreachable += other.unreachable;
        self.timed += other.timed;
        self.milliseconds += other.milliseconds;
        self.moved += other.moved;
        self.hits += other.hits;
        self.requests += other.requests;
        self.lookups += other.lookups;
        self.queries += other.queries;
    }

    fn moved_per_minute(self) -> f64 {
        ratio(60.0 * self.moved, self.demand)
    }
}

pub fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

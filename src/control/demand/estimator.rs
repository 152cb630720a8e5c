//! Turns counts and reports into demand: a unit's trusted rate of answers, times the load that each stands for.

use std::collections::BTreeSet;
use std::time::Duration;

use super::gauge::{Covered, Gauge, Observation};
use super::rate::{Rate, fading};
use super::traffic::{Source, Traffic};
use crate::config::{ClassId, ClusterId, Config};
use crate::control::reports::Reading;
use crate::control::supply::Supply;
use crate::map::NetworkId;
use crate::steering::{Seats, UnitId, Units};

/// In seconds. Counts over less say too little, so quicker steps add up; a step of a second may come early.
const SHORTEST_SAMPLE: f64 = 0.45;

/// A unit's demand is left as it was while the estimate is within this part of it, so that noise moves nobody.
const DEAD_BAND: f64 = 0.025;

/// Once reports are stale, unsteered load fades over this many seconds.
const STALE_FADING: f64 = 120.0;

/// No site carries this many times its capacity. Weights learned from such a report would overfill all the others.
const MOST_FULLNESS: f64 = 10.0;

#[derive(Debug)]
pub struct Estimator {
    pub(super) units: Units,
    pub(super) traffic: Traffic,
    /// By class: the mean load of one answer a second, wherever load is reported.
    pub(super) scales: Vec<f64>,
    pub(super) clusters: Vec<Gauges>,
    /// By cluster, as configured.
    capacities: Vec<Option<f64>>,
    load_per_query: Vec<f64>,
    /// By class, the one that its sources are learned and reported in.
    declared: Vec<ClassId>,
    /// By class, in seconds.
    ttls: Vec<f64>,
    /// Seconds of answers that are counted, and not yet in the rates.
    pub(super) pending: f64,
}

#[derive(Debug)]
pub(super) struct Gauges {
    /// One for each class that is reported apart, then one for the rest.
    pub gauges: Vec<Gauge>,
    last_arrival: Option<Duration>,
    /// As last given to the allocation.
    unsteered: f64,
}

#[derive(Debug)]
pub struct Estimate {
    /// In rising order of unit.
    pub demands: Vec<(UnitId, f64)>,
    /// By cluster.
    pub unsteered: Vec<f64>,
    /// By cluster: room to keep free below the target, because shedding has fallen short.
    pub reserves: Vec<f64>,
    /// By cluster: the load of an answer there, as a multiple of `load_per_query`.
    pub load_per_answer: Vec<f64>,
}

impl Estimator {
    pub fn new(config: &Config, units: Units) -> Self {
        let mut ttls = vec![1.0_f64; config.classes.len()];
        for service in config.services.iter().filter(|service| service.refer.is_none()) {
            ttls[service.class.index()] = ttls[service.class.index()].max(f64::from(service.ttl));
        }
        let load_per_query: Vec<_> = config.classes.iter().map(|class| class.load_per_query).collect();
        let gauges = |_| Gauges { gauges: vec![Gauge::new(None)], last_arrival: None, unsteered: 0.0 };
        Self {
            units,
            traffic: Traffic::new(config.clusters.len()),
            scales: load_per_query.clone(),
            clusters: config.clusters.iter().map(gauges).collect(),
            capacities: config.clusters.iter().map(|cluster| cluster.capacity).collect(),
            load_per_query,
            declared: (0..config.classes.len()).map(|at| config.declared_class(ClassId::from_index(at))).collect(),
            ttls,
            pending: 0.0,
        }
    }

    /// For slots whose addresses have left them.
    pub fn forget(&mut self, networks: &BTreeSet<NetworkId>) {
        let vacated = |source: &&mut Source| networks.contains(&self.units.get(source.unit).network);
        for source in self.traffic.sources.iter_mut().filter(vacated) {
            *source = Source::new(source.unit, source.class, Rate::new(0.0, 0.0));
        }
        self.traffic.count(&[], |unit| self.declared[self.units.get(unit).class.index()]);
    }

    /// Has nothing learned from these readings, by cluster: what they teach is in the restored weights already.
    pub fn pass_over(&mut self, readings: impl Iterator<Item = Option<Reading>>) {
        for (cluster, reading) in self.clusters.iter_mut().zip(readings) {
            cluster.last_arrival = reading.map(|reading| reading.arrived);
        }
    }

    /// `answers` followed `seats` during `elapsed`. `readings` are the fresh ones, by cluster.
    pub fn update(
        &mut self,
        mut answers: Vec<(UnitId, f64)>,
        seats: &Seats,
        readings: &[Option<Reading>],
        supply: &Supply,
        elapsed: Duration,
        now: Duration,
    ) -> Estimate {
        let (readings, floors) = self.sift(readings, supply);
        let readings = &readings[..];
        // Each lane's counts are in order already, and this sort merges such runs.
        answers.sort_by_key(|answer| answer.0);
        self.traffic.count(&answers, |unit| self.declared[self.units.get(unit).class.index()]);
        self.pending += elapsed.as_secs_f64();
        if self.pending >= SHORTEST_SAMPLE {
            let seconds = std::mem::take(&mut self.pending);
            let is_watched = |(cluster, reading): (&Gauges, &Option<Reading>)| {
                reading.is_some() && cluster.gauges.iter().any(|gauge| gauge.is_calibrated)
            };
            let watched: Vec<_> = self.clusters.iter().zip(readings).map(is_watched).collect();
            self.traffic.follow_rates(seats, &watched, seconds);
            self.traffic.follow_seats(seats, &self.ttls, now.as_secs_f64(), seconds);
            self.learn(readings, supply, seconds);
            self.relieve_unmeasured();
            self.learn_scales(readings);
        }
        self.estimate(&floors)
    }

    /// By cluster: its reading unless that is past belief, and then the least unsteered load, which empties it.
    fn sift(&self, readings: &[Option<Reading>], supply: &Supply) -> (Vec<Option<Reading>>, Vec<f64>) {
        let sifted = (0..).map(ClusterId).zip(readings).map(|(cluster, reading)| {
            let capacity = self.capacities[cluster.index()].or(supply.capacity(cluster).total);
            let most = capacity.map_or(f64::INFINITY, |capacity| MOST_FULLNESS * capacity);
            match reading {
                Some(reading) if reading.load > most => (None, most),
                _ => (reading.clone(), 0.0),
            }
        });
        sifted.unzip()
    }

    fn learn(&mut self, readings: &[Option<Reading>], supply: &Supply, seconds: f64) {
        let fullness = |(cluster, reading): (ClusterId, &Option<Reading>)| {
            let capacity = supply.capacity(cluster).total.unwrap_or(f64::INFINITY);
            Some(reading.as_ref()?.load / capacity.max(f64::MIN_POSITIVE))
        };
        let fullness: Vec<_> = (0..).map(ClusterId).zip(readings).map(fullness).collect();
        self.traffic.assign(&fullness);
        let flows = self.traffic.flows.iter().enumerate();
        let mut by_cluster = vec![Vec::new(); self.clusters.len()];
        for (position, flow) in flows.filter(|(_, flow)| readings[flow.cluster.index()].is_some()) {
            by_cluster[flow.cluster.index()].push((position, self.traffic.sources[flow.source].class));
        }
        for (((cluster, reading), flows), fullness) in
            self.clusters.iter_mut().zip(readings).zip(by_cluster).zip(fullness)
        {
            let Some(reading) = reading else {
                for gauge in &mut cluster.gauges {
                    gauge.unsteered *= 1.0 - fading(STALE_FADING, seconds);
                    gauge.reserve *= 1.0 - fading(STALE_FADING, seconds);
                }
                continue;
            };
            let last_arrival = cluster.last_arrival.replace(reading.arrived);
            if last_arrival == Some(reading.arrived) {
                continue;
            }
            cluster.match_classes(reading);
            for gauge in &mut cluster.gauges {
                let covers = |class| gauge.class == reading.class_load(class).map(|_| class);
                let covered = flows.iter().filter(|flow| covers(flow.1));
                let rest = || (reading.load - reading.classes.iter().map(|class| class.1).sum::<f64>()).max(0.0);
                let seen = Observation {
                    load: gauge.class.and_then(|class| reading.class_load(class)).unwrap_or_else(rest),
                    measured: reading.measured.as_secs_f64(),
                    is_dated: reading.is_dated,
                    since_last: last_arrival.map_or(seconds, |last| reading.arrived.abs_diff(last).as_secs_f64()),
                    ttl: covered.clone().map(|flow| self.ttls[flow.1.index()]).fold(1.0, f64::max),
                    is_overload: fullness > Some(1.0),
                };
                let flows: Vec<_> = covered.map(|flow| flow.0).collect();
                gauge.observe(seen, Covered { traffic: &mut self.traffic, flows: &flows, scales: &self.scales });
            }
        }
    }

    /// A unit that was shed to a cluster without reports would keep the weight of the surge, and never fit back in.
    fn relieve_unmeasured(&mut self) {
        for source in self.traffic.sources.iter_mut().filter(|source| !source.is_measured) {
            let (Some(cluster), Some(weight)) = (source.measured_at, &mut source.weight) else { continue };
            let gauges = &self.clusters[cluster.index()].gauges;
            let covering = gauges.iter().find(|gauge| gauge.class.is_none_or(|class| class == source.class));
            *weight = (*weight * covering.map_or(1.0, |gauge| gauge.relief)).max(*Source::WEIGHTS.start());
        }
        self.clusters.iter_mut().flat_map(|cluster| &mut cluster.gauges).for_each(|gauge| gauge.relief = 1.0);
    }

    fn learn_scales(&mut self, readings: &[Option<Reading>]) {
        let mut sums = vec![(0.0, 0.0); self.scales.len()];
        for flow in self.traffic.flows.iter().filter(|flow| readings[flow.cluster.index()].is_some()) {
            let source = &self.traffic.sources[flow.source];
            if let Some(weight) = source.weight {
                let (sum, rate) = (&mut sums[source.class.index()], source.rate.mean * flow.share());
                *sum = (sum.0 + weight * rate, sum.1 + rate);
            }
        }
        for (scale, (load, rate)) in self.scales.iter_mut().zip(sums).filter(|(_, sum)| sum.0.is_normal()) {
            *scale = load / rate;
        }
    }

    fn estimate(&mut self, floors: &[f64]) -> Estimate {
        for source in &mut self.traffic.sources {
            let demand = source.rate.mean * source.weight_or(&self.scales);
            source.demand = held(source.demand, demand, demand);
        }
        let mut sums = vec![(0.0, 0.0); self.clusters.len()];
        for flow in &self.traffic.flows {
            let (source, sum) = (&self.traffic.sources[flow.source], &mut sums[flow.cluster.index()]);
            sum.0 += source.rate.mean * source.weight_or(&self.scales) * flow.share();
            sum.1 += (source.rate.mean + source.claim) * self.load_per_query[source.class.index()] * flow.share();
        }
        for (cluster, (steered, _)) in self.clusters.iter_mut().zip(&sums) {
            let unsteered = cluster.unsteered();
            cluster.unsteered = held(cluster.unsteered, unsteered, unsteered + steered);
        }
        let active = self.traffic.sources.iter().filter(|source| source.demand > 0.0);
        Estimate {
            demands: active.map(|source| (source.unit, source.demand)).collect(),
            unsteered: self.clusters.iter().zip(floors).map(|(cluster, &floor)| cluster.unsteered.max(floor)).collect(),
            reserves: self.clusters.iter().map(|it| it.gauges.iter().map(|gauge| gauge.reserve).sum()).collect(),
            load_per_answer: sums.iter().map(|&(load, plain)| if plain > 0.0 { load / plain } else { 1.0 }).collect(),
        }
    }
}

impl Gauges {
    pub fn unsteered(&self) -> f64 {
        self.gauges.iter().map(|gauge| gauge.unsteered).sum()
    }

    /// Keeps the gauges of the classes that are still reported apart.
    fn match_classes(&mut self, reading: &Reading) {
        let mut old = std::mem::take(&mut self.gauges);
        let mut gauge = |class: Option<ClassId>| match old.iter().position(|gauge| gauge.class == class) {
            Some(position) => old.swap_remove(position),
            None => Gauge::new(class),
        };
        self.gauges = reading.classes.iter().map(|class| Some(class.0)).chain([None]).map(&mut gauge).collect();
    }
}

fn held(old: f64, new: f64, level: f64) -> f64 {
    if (new - old).abs() > DEAD_BAND * level { new } else { old }
}

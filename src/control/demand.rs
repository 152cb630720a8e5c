//! Estimates each unit's demand. Answers say where demand is, and load reports say how much of it there is.
//!
//! A cluster's reported load is shared among the units by the answers that sent them there, and that clients may
//! still be using. Where no load is reported, an answer stands for its class's `load_per_query`.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::config::{ClusterId, Config};
use crate::map::NetworkId;
use crate::steering::{Seats, UnitId, Units};

/// Rates are averaged over about this many seconds: a surge shows within a few steps, and one burst is not a surge.
const AVERAGING: f64 = 5.0;

/// Below one answer in about three hours, a unit is forgotten by a cluster.
const NEGLIGIBLE_RATE: f64 = 1e-4;

/// With less than an answer in ten seconds, a cluster's load is not of our making.
const LEAST_TELLING_RATE: f64 = 0.1;

#[derive(Debug)]
pub struct Estimator {
    units: Units,
    load_per_query: Vec<f64>,
    /// By class: for how many seconds, on average, an answer brings load after it is given.
    lags: Vec<f64>,
    flows: BTreeMap<(UnitId, ClusterId), Flow>,
}

/// Answers a second that sent one unit to one cluster.
#[derive(Debug, Default)]
struct Flow {
    given: f64,
    /// As late as the load that they bring.
    in_use: f64,
}

#[derive(Debug)]
pub struct Estimate {
    /// In rising order of unit.
    pub demands: Vec<(UnitId, f64)>,
    /// By cluster.
    pub unsteered: Vec<f64>,
    /// By cluster: the load of an answer there, as a multiple of `load_per_query`.
    pub load_per_answer: Vec<f64>,
}

impl Estimator {
    pub fn new(config: &Config, units: Units) -> Self {
        let mut lags = vec![AVERAGING; config.classes.len()];
        for service in &config.services {
            lags[service.class.index()] = lags[service.class.index()].max(f64::from(service.ttl));
        }
        let load_per_query = config.classes.iter().map(|class| class.load_per_query).collect();
        Self { units, load_per_query, lags, flows: BTreeMap::new() }
    }

    /// For slots whose addresses have left them.
    pub fn forget(&mut self, networks: &BTreeSet<NetworkId>) {
        self.flows.retain(|&(unit, _), _| !networks.contains(&self.units.get(unit).network));
    }

    /// `answers` followed `seats` during `elapsed`. `loads` are by cluster.
    pub fn update(
        &mut self,
        answers: &[(UnitId, u32)],
        seats: &Seats,
        loads: &[Option<f64>],
        elapsed: Duration,
    ) -> Estimate {
        self.follow(answers, seats, elapsed.as_secs_f64());
        let class_of = |unit: UnitId| self.units.get(unit).class.index();

        let (mut rates, mut expected) = (vec![0.0; loads.len()], vec![0.0; loads.len()]);
        for (&(unit, cluster), flow) in &self.flows {
            rates[cluster.index()] += flow.in_use;
            expected[cluster.index()] += flow.in_use * self.load_per_query[class_of(unit)];
        }
        let explained =
            |cluster: usize| loads[cluster].filter(|_| rates[cluster] >= LEAST_TELLING_RATE && expected[cluster] > 0.0);
        let scale = |cluster: usize| explained(cluster).map(|load| load / expected[cluster]);

        let mut demands: Vec<(UnitId, f64)> = Vec::new();
        for (&(unit, cluster), flow) in &self.flows {
            let rate = scale(cluster.index()).map_or(flow.given, |scale| flow.in_use * scale);
            let demand = rate * self.load_per_query[class_of(unit)];
            match demands.last_mut() {
                Some(last) if last.0 == unit => last.1 += demand,
                _ => demands.push((unit, demand)),
            }
        }
        let clusters = 0..loads.len();
        Estimate {
            demands,
            unsteered: clusters
                .clone()
                .map(|at| loads[at].filter(|_| explained(at).is_none()).unwrap_or(0.0))
                .collect(),
            load_per_answer: clusters.map(|cluster| scale(cluster).unwrap_or(1.0)).collect(),
        }
    }

    fn follow(&mut self, answers: &[(UnitId, u32)], seats: &Seats, seconds: f64) {
        let given = Average::new(AVERAGING, seconds);
        let in_use: Vec<_> = self.lags.iter().map(|&lag| Average::new(lag, seconds)).collect();
        let in_use = |unit: UnitId| in_use[self.units.get(unit).class.index()];
        self.flows.retain(|&(unit, _), flow| {
            flow.given *= given.kept;
            flow.in_use *= in_use(unit).kept;
            flow.given.max(flow.in_use) >= NEGLIGIBLE_RATE
        });
        for &(unit, count) in answers {
            for (cluster, share) in seats.shares(unit) {
                let flow = self.flows.entry((unit, cluster)).or_default();
                flow.given += f64::from(count) * share * given.per_event;
                flow.in_use += f64::from(count) * share * in_use(unit).per_event;
            }
        }
    }
}

/// One update of a rate that is averaged with exponential weights. It is right for steps of any length.
#[derive(Debug, Clone, Copy)]
pub struct Average {
    /// The part of the old rate that stays.
    pub kept: f64,
    /// What each event of the step adds.
    pub per_event: f64,
}

impl Average {
    pub fn new(over: f64, seconds: f64) -> Self {
        let lost = -(-seconds / over).exp_m1();
        Self { kept: 1.0 - lost, per_event: if seconds > 0.0 { lost / seconds } else { 1.0 / over } }
    }
}

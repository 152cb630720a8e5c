//! Keeps the latest load reports, and adds them up for each cluster.

use std::time::Duration;

use super::supply::Supply;
use crate::config::{ClassId, ClusterId, Config, Renumbering, ServerId};

/// Twice the half minute at which slow pollers report. An older report says nothing about now.
pub const STALE_AFTER: Duration = Duration::from_secs(60);

/// Loads are finite and not negative. A report with no load of either kind changes nothing.
#[derive(Debug, Clone)]
pub struct Report {
    pub cluster: ClusterId,
    /// `None` is the whole cluster.
    pub server: Option<ServerId>,
    /// `None` is the sum of `classes`.
    pub load: Option<f64>,
    pub classes: Vec<(ClassId, f64)>,
    /// How long before its arrival the middle of the measurement was.
    pub age: Duration,
}

#[derive(Debug)]
pub struct Reports {
    clusters: Vec<Option<Reading>>,
    /// It grows as servers join.
    servers: Vec<Option<Reading>>,
}

/// The load of a server or a cluster.
#[derive(Debug, Clone, Default)]
pub struct Reading {
    pub load: f64,
    pub classes: Vec<(ClassId, f64)>,
    pub arrived: Duration,
    /// The middle of the measurement, as far as the reporter said.
    pub measured: Duration,
    /// Whether the reporter gave an age.
    pub is_dated: bool,
}

impl Reports {
    pub fn new(config: &Config) -> Self {
        Self { clusters: vec![None; config.clusters.len()], servers: vec![None; config.servers.len()] }
    }

    pub fn record(&mut self, report: Report, now: Duration) {
        let Report { cluster, server, load, classes, age } = report;
        let Some(load) = load.or(classes.iter().map(|class| class.1).reduce(|a, b| a + b)) else { return };
        let slot = match server {
            Some(server) => {
                self.servers.resize(self.servers.len().max(server.index() + 1), None);
                &mut self.servers[server.index()]
            }
            None => &mut self.clusters[cluster.index()],
        };
        *slot =
            Some(Reading { load, classes, arrived: now, measured: now.saturating_sub(age), is_dated: !age.is_zero() });
    }

    /// Takes the readings of the last config. Those of servers are left to [`Self::renumber`].
    pub fn succeed(&mut self, mut previous: Self, ids: &Renumbering) {
        let readings = previous.clusters.iter_mut().chain(&mut previous.servers).flatten();
        readings.for_each(|reading| ids.follow_classes(&mut reading.classes));
        ids.move_by_cluster(previous.clusters, &mut self.clusters);
        self.servers = previous.servers;
    }

    /// `former` has, for each server of a new config, its id in the last one.
    pub fn renumber(&mut self, former: &[Option<ServerId>]) {
        self.servers = former.iter().map(|&id| self.servers.get_mut(id?.index())?.take()).collect();
    }

    /// The last report of each cluster and server that has made one.
    pub fn latest(&self, config: &Config) -> impl Iterator<Item = (ClusterId, Option<ServerId>, &Reading)> {
        let clusters = self.clusters.iter().enumerate().map(|(index, it)| (ClusterId::from_index(index), None, it));
        let servers = self.servers.iter().zip(&config.servers).enumerate();
        let servers = servers.map(|(index, (it, server))| (server.cluster, Some(ServerId::from_index(index)), it));
        clusters.chain(servers).filter_map(|(cluster, server, reading)| Some((cluster, server, reading.as_ref()?)))
    }

    /// `None` without a fresh report.
    pub fn server_load(&self, server: ServerId, now: Duration) -> Option<f64> {
        fresh(self.of_server(server), now).map(|reading| reading.load)
    }

    /// The cluster's own report, else the sum of its servers'. A silent server that is up carries as much for its
    /// weight as the others do. A drained one counts for what it reports, as its clients leave slowly.
    pub fn reading(&self, config: &Config, supply: &Supply, cluster: ClusterId, now: Duration) -> Option<Reading> {
        if let Some(reading) = fresh(self.clusters[cluster.index()].as_ref(), now) {
            return Some(reading.clone());
        }
        let (mut heard, mut up_weight, mut heard_up_weight) = (Vec::new(), 0.0, 0.0);
        for &server in config.clusters[cluster.index()].servers.iter().filter(|&&server| supply.works(server)) {
            let (weight, reading) = (config.servers[server.index()].weight, fresh(self.of_server(server), now));
            heard.extend(reading.map(|reading| (server, reading)));
            if supply.is_up(server) {
                up_weight += weight;
                heard_up_weight += reading.map_or(0.0, |_| weight);
            }
        }
        if up_weight > 0.0 && heard_up_weight == 0.0 {
            return None;
        }
        let arrived = heard.iter().map(|(_, reading)| reading.arrived).max()?;
        let weight = |server: ServerId| config.servers[server.index()].weight;
        let heard_weight: f64 = heard.iter().map(|&(server, _)| weight(server)).sum();
        let factor = |server| if supply.is_up(server) { up_weight / heard_up_weight } else { 1.0 };

        let is_dated = heard.iter().all(|(_, reading)| reading.is_dated);
        let mut sum = Reading { arrived, is_dated, classes: heard[0].1.classes.clone(), ..Reading::default() };
        for &(server, reading) in &heard {
            sum.load += reading.load * factor(server);
            sum.measured += reading.measured.mul_f64(weight(server) / heard_weight);
        }
        // A class has a sum only if every server that was heard gives it.
        sum.classes.retain_mut(|(class, load)| {
            let loads = heard.iter().map(|&(server, reading)| Some(reading.class_load(*class)? * factor(server)));
            loads.sum::<Option<f64>>().map(|sum| *load = sum).is_some()
        });
        Some(sum)
    }

    pub fn age(&self, config: &Config, cluster: ClusterId, now: Duration) -> Option<Duration> {
        let of_servers = config.clusters[cluster.index()].servers.iter().map(|&server| self.of_server(server));
        let readings = of_servers.chain([self.clusters[cluster.index()].as_ref()]).flatten();
        readings.map(|reading| now.saturating_sub(reading.arrived)).min()
    }

    fn of_server(&self, server: ServerId) -> Option<&Reading> {
        self.servers.get(server.index())?.as_ref()
    }
}

impl Reading {
    pub fn class_load(&self, class: ClassId) -> Option<f64> {
        self.classes.iter().find(|load| load.0 == class).map(|load| load.1)
    }
}

fn fresh(reading: Option<&Reading>, now: Duration) -> Option<&Reading> {
    reading.filter(|reading| now.saturating_sub(reading.arrived) < STALE_AFTER)
}

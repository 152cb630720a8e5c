//! Keeps the latest load reports, and adds them up for each cluster.

use std::time::Duration;

use super::supply::Supply;
use crate::config::{ClusterId, Config, ServerId};

/// Twice the half minute at which slow pollers report. An older report says nothing about now.
const STALE_AFTER: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy)]
pub struct Report {
    pub cluster: ClusterId,
    /// `None` is the whole cluster.
    pub server: Option<ServerId>,
    /// Finite and not negative.
    pub load: f64,
}

#[derive(Debug)]
pub struct Reports {
    clusters: Vec<Option<Reading>>,
    servers: Vec<Option<Reading>>,
}

#[derive(Debug, Clone, Copy)]
struct Reading {
    load: f64,
    at: Duration,
}

impl Reports {
    pub fn new(config: &Config) -> Self {
        Self { clusters: vec![None; config.clusters.len()], servers: vec![None; config.servers.len()] }
    }

    pub fn record(&mut self, report: Report, now: Duration) {
        let slot = match report.server {
            Some(server) => &mut self.servers[server.index()],
            None => &mut self.clusters[report.cluster.index()],
        };
        *slot = Some(Reading { load: report.load, at: now });
    }

    /// The cluster's own report, else the sum of its servers'. A silent server that is up carries as much for its
    /// weight as the others do.
    pub fn load(&self, config: &Config, supply: &Supply, cluster: ClusterId, now: Duration) -> Option<f64> {
        let fresh = |reading: Option<Reading>| reading.filter(|reading| now.saturating_sub(reading.at) < STALE_AFTER);
        if let Some(reading) = fresh(self.clusters[cluster.index()]) {
            return Some(reading.load);
        }
        let (mut load, mut heard, mut silent) = (0.0, 0.0, 0.0);
        for &server in config.clusters[cluster.index()].servers.iter().filter(|&&server| supply.is_up(server)) {
            let weight = config.servers[server.index()].weight;
            match fresh(self.servers[server.index()]) {
                Some(reading) => (load, heard) = (load + reading.load, heard + weight),
                None => silent += weight,
            }
        }
        (heard > 0.0).then(|| load * (heard + silent) / heard)
    }

    pub fn age(&self, config: &Config, cluster: ClusterId, now: Duration) -> Option<Duration> {
        let of_servers = config.clusters[cluster.index()].servers.iter().map(|server| self.servers[server.index()]);
        of_servers.chain([self.clusters[cluster.index()]]).flatten().map(|reading| now.saturating_sub(reading.at)).min()
    }
}

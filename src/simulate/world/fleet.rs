//! The servers: which of them work, what the probes believe, and what they report.

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;

use crate::config::ClusterId;
use crate::control::{Report, Supply};
use crate::simulate::population::normal;
use crate::simulate::stage::Stage;

/// All lists but `capacities` are by server.
pub struct Fleet<'a> {
    stage: &'a Stage,
    pub working: Vec<bool>,
    pub healthy: Vec<bool>,
    /// For how many seconds the probes have been wrong.
    wrong_for: Vec<u64>,
    /// Of each cluster's working servers.
    pub capacities: Vec<f64>,
    pub server_capacities: Vec<f64>,
    /// Summed since the last measurement.
    carried: Vec<f64>,
    /// Measurements on their way, each with the time at which it arrives.
    under_way: VecDeque<(u64, Vec<Option<f64>>)>,
    random: Rng,
}

impl<'a> Fleet<'a> {
    pub fn new(stage: &'a Stage, random: Rng) -> Self {
        let (config, count) = (&stage.config, stage.config.servers.len());
        let supply = Supply::new(config, |_, _| true);
        let servers = config.servers.iter();
        Self {
            stage,
            working: vec![true; count],
            healthy: vec![true; count],
            wrong_for: vec![0; count],
            capacities: stage.capacities(&supply),
            server_capacities: servers
                .map(|it| it.weight * supply.capacity(it.cluster).per_weight(stage.class))
                .collect(),
            carried: vec![0.0; count],
            under_way: VecDeque::new(),
            random,
        }
    }

    /// Lets servers fail and recover. Returns whether the probes have changed their mind.
    pub fn advance(&mut self, second: i64) -> bool {
        let Stage { config, scenario, failing, .. } = self.stage;
        let mut working = vec![true; self.working.len()];
        for (_, servers) in scenario.outages.iter().zip(failing).filter(|(outage, _)| outage.is_on(second)) {
            servers.iter().for_each(|server| working[server.index()] = false);
        }
        if working != self.working {
            self.capacities = self.stage.capacities(&Supply::new(config, |server, _| working[server.index()]));
            self.working = working;
        }
        let mut has_changed = false;
        for (index, server) in config.servers.iter().enumerate() {
            let works = self.working[index];
            // As in a router, a server without a check is always healthy.
            let Some(check) = server.check.filter(|_| works != self.healthy[index]) else {
                self.wrong_for[index] = 0;
                continue;
            };
            let check = &config.checks[check.index()];
            if Duration::from_secs(self.wrong_for[index])
                >= check.interval * if works { check.rise } else { check.fall }
            {
                (self.healthy[index], has_changed) = (works, true);
            }
            self.wrong_for[index] += 1;
        }
        has_changed
    }

    /// Takes this second's loads, and delivers the reports that arrive in it.
    pub fn report(&mut self, loads: &[f64], now: u64, mut deliver: impl FnMut(Report)) {
        let (config, reporting) = (&self.stage.config, self.stage.scenario.reports);
        self.carried.iter_mut().zip(loads).for_each(|(carried, load)| *carried += load);
        if now.is_multiple_of(reporting.interval) {
            let mut measured = vec![None; loads.len()];
            for cluster in &config.clusters {
                let factor = (1.0 + reporting.noise * normal(&mut self.random)) / reporting.interval as f64;
                for server in cluster.servers.iter().map(|server| server.index()) {
                    let carried = std::mem::take(&mut self.carried[server]);
                    measured[server] = self.working[server].then_some(carried * factor);
                }
            }
            self.under_way.push_back((now + reporting.delay, measured));
        }
        let Some((_, measured)) = self.under_way.pop_front_if(|measured| measured.0 <= now) else { return };
        let age = Duration::from_secs(reporting.delay) + Duration::from_secs(reporting.interval) / 2;
        let age = if reporting.is_dated { age } else { Duration::ZERO };
        for (id, cluster) in (0..).map(ClusterId).zip(&config.clusters) {
            for &server in cluster.servers.iter().filter(|server| measured[server.index()].is_some()) {
                deliver(Report {
                    cluster: id,
                    server: Some(server),
                    load: measured[server.index()],
                    classes: Vec::new(),
                    age,
                });
            }
        }
    }
}

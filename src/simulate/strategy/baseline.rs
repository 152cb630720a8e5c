//! What people run today. Each has usher's map, probes and reports, and rotates through a site's healthy servers by
//! their weight.

use std::time::Duration;

use super::interface::{Heard, Strategy};
use crate::config::{ClusterId, ServerId};
use crate::control::{Report, STALE_AFTER, Supply};
use crate::simulate::stage::Stage;

/// In seconds: enough that noise does not trip the threshold, and less than a TTL.
const AVERAGING: f64 = 10.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    /// The nearest site with a healthy server.
    Nearest,
    /// The same, but a site is left out from when its load passes one threshold until it is below another.
    Shedding,
    /// All sites in turn, by their capacity.
    Rotation,
}

pub struct Baseline<'a> {
    stage: &'a Stage,
    rule: Rule,
    healthy: Vec<bool>,
    /// By server: its averaged load, and when it last reported.
    loads: Vec<(f64, Duration)>,
    sites: Vec<Site>,
}

#[derive(Clone, Default)]
struct Site {
    /// Of its healthy servers.
    capacity: f64,
    servers: Vec<(ServerId, f64)>,
    off_since: Option<Duration>,
}

impl<'a> Baseline<'a> {
    pub fn new(stage: &'a Stage, rule: Rule) -> Self {
        let (servers, sites) = (stage.config.servers.len(), vec![Site::default(); stage.config.clusters.len()]);
        let mut baseline =
            Self { stage, rule, healthy: vec![true; servers], loads: vec![Default::default(); servers], sites };
        baseline.follow_health();
        baseline
    }

    fn follow_health(&mut self) {
        let Stage { config, class, family, .. } = self.stage;
        let supply = Supply::new(config, |server, _| self.healthy[server.index()]);
        for ((cluster, site), capacity) in (0..).map(ClusterId).zip(&mut self.sites).zip(self.stage.capacities(&supply))
        {
            site.capacity = capacity;
            let servers = &supply.pools.get(cluster, *class, *family).servers;
            let weight = |server: &ServerId| config.servers[server.index()].weight;
            let total: f64 = servers.iter().map(weight).sum();
            // With none healthy, the last that were stay in the answers of those who have nowhere else to go.
            if !servers.is_empty() {
                site.servers = servers.iter().map(|server| (*server, weight(server) / total)).collect();
            }
        }
    }

    fn shed(&mut self, now: Duration) {
        let thresholds = self.stage.scenario.shedding;
        for site in &mut self.sites {
            let reports = site.servers.iter().map(|(server, _)| self.loads[server.index()]);
            let load: f64 = reports.filter(|report| now - report.1 < STALE_AFTER).map(|report| report.0).sum();
            let has_rested = |since: Duration| (now - since).as_secs() >= thresholds.hold;
            match site.off_since {
                None if load > thresholds.off_above * site.capacity => site.off_since = Some(now),
                Some(since) if has_rested(since) && load < thresholds.on_below * site.capacity => site.off_since = None,
                _ => {}
            }
        }
    }
}

impl Strategy for Baseline<'_> {
    fn record(&mut self, report: Report, now: Duration) {
        if let (Rule::Shedding, Some(server), Some(load)) = (self.rule, report.server, report.load) {
            let (average, last) = &mut self.loads[server.index()];
            *average = load + (*average - load) * (-(now - *last).as_secs_f64() / AVERAGING).exp();
            *last = now;
        }
    }

    fn decide(&mut self, heard: &Heard, now: Duration) -> Vec<ClusterId> {
        let mut changed = Vec::new();
        if self.healthy != heard.healthy {
            self.healthy.copy_from_slice(heard.healthy);
            self.follow_health();
            changed.extend((0..self.sites.len()).map(ClusterId::from_index));
        }
        if self.rule == Rule::Shedding {
            self.shed(now);
        }
        changed
    }

    fn clusters(&self, clients: usize, shares: &mut Vec<(usize, f64)>) {
        let choices = &self.stage.clients[clients].choices;
        let sites = choices.iter().map(|choice| (choice.0.index(), &self.sites[choice.0.index()]));
        let healthy = sites.filter(|(_, site)| site.capacity > 0.0);
        let Some((nearest, _)) = healthy.clone().next() else { return shares.push((choices[0].0.index(), 1.0)) };
        if self.rule == Rule::Rotation {
            let total: f64 = healthy.clone().map(|(_, site)| site.capacity).sum();
            shares.extend(healthy.map(|(cluster, site)| (cluster, site.capacity / total)));
        } else {
            let mut open = healthy.filter(|(_, site)| site.off_since.is_none());
            shares.push((open.next().map_or(nearest, |(cluster, _)| cluster), 1.0));
        }
    }

    fn servers(&self, cluster: ClusterId, _serial: usize, shares: &mut Vec<(ServerId, f64)>) {
        shares.extend(&self.sites[cluster.index()].servers);
    }
}

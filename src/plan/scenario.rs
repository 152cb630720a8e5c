//! All that an allocation depends on, apart from the demand.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};

use super::changes::CapacityChange;
use super::observed::Observed;
use crate::config::{Announcement, ClusterId, Config, Origin, Server, UnknownName};
use crate::control::{DrainTarget, Drained, Progress};
use crate::map::{Map, RoundTrips, Sample};

/// Any time will do that is later than the oldest measurement's age.
const NOW: Duration = Duration::from_secs(u32::MAX as u64);

#[derive(Debug, Clone)]
pub struct Scenario {
    pub(super) config: Arc<Config>,
    pub(super) map: Arc<Map>,
    /// By server and family.
    pub(super) healthy: Vec<[bool; 2]>,
    pub(super) drained: Drained,
    /// By cluster.
    pub(super) unsteered: Vec<f64>,
}

impl Scenario {
    /// Every server is healthy, and all load is steered.
    pub fn new(config: Arc<Config>, map: Arc<Map>) -> Self {
        let (servers, clusters) = (config.servers.len(), config.clusters.len());
        Self {
            healthy: vec![[true; 2]; servers],
            drained: Drained::default(),
            unsteered: vec![0.0; clusters],
            config,
            map,
        }
    }

    /// As a router found things. What the config does not have, or would not let join, is passed over.
    pub fn observed(config: &Config, map: &Map, observed: &Observed) -> anyhow::Result<Self> {
        let config = Arc::new(config.with_joined(joined(config, observed)));
        let mut scenario = Self::new(Arc::clone(&config), Arc::new(measured(&config, map, observed)?));
        for cluster in &observed.clusters {
            let Ok(id) = config.cluster_named(&cluster.name) else { continue };
            scenario.unsteered[id.index()] = cluster.unsteered.max(0.0);
            for server in cluster.servers.iter().filter(|server| server.ipv4_down || server.ipv6_down) {
                if let Ok(id) = config.server_named(id, &server.name) {
                    scenario.healthy[id.index()] = [!server.ipv4_down, !server.ipv6_down];
                }
            }
        }
        scenario.drain_known(&observed.drains);
        Ok(scenario)
    }

    pub fn drain(&mut self, target: &DrainTarget) -> Result<(), UnknownName> {
        self.drained.add(&self.config, &target.find_in(&self.config)?, Progress::WHOLE)
    }

    /// For stored drains, which may name what is gone.
    pub fn drain_known<'a>(&mut self, targets: impl IntoIterator<Item = &'a DrainTarget>) {
        for target in targets {
            let _ = self.drained.add(&self.config, target, Progress::WHOLE);
        }
    }

    pub fn change_capacity(&mut self, change: &CapacityChange) -> anyhow::Result<()> {
        let id = self.config.cluster_named(&change.cluster)?;
        let cluster = &mut Arc::make_mut(&mut self.config).clusters[id.index()];
        ensure!(change.apply(cluster), "cluster \"{}\" has no capacity to take a percentage of", cluster.name);
        Ok(())
    }

    pub(super) fn drain_cluster(&mut self, cluster: ClusterId) {
        self.drained.add_cluster(&self.config, cluster, Progress::WHOLE);
    }
}

fn joined(config: &Config, observed: &Observed) -> Vec<Server> {
    let mut servers = Vec::new();
    for cluster in &observed.clusters {
        let Ok(id) = config.cluster_named(&cluster.name) else { continue };
        for server in cluster.servers.iter().filter(|it| it.joined && config.server_named(id, &it.name).is_err()) {
            let (weight, pool) = (Some(server.weight), Some(server.pool.clone()));
            let announcement = Announcement { ipv4: server.ipv4, ipv6: server.ipv6, weight, pool };
            let applicant = config.applicant(id, &server.name, &announcement);
            servers.extend(applicant.ok().map(|applicant| Server { origin: Origin::Joined, ..applicant }));
        }
    }
    servers
}

fn measured(config: &Config, map: &Map, observed: &Observed) -> anyhow::Result<Map> {
    let mut round_trips = RoundTrips::new(config.map.latency_expiry);
    for held in &observed.round_trips {
        let Ok(cluster) = config.cluster_named(&held.cluster) else { continue };
        let sample = || anyhow::Ok(Sample::new(held.prefix.parse()?, cluster, held.rtt_ms, held.loss, held.samples)?);
        let sample = sample().with_context(|| format!("the round trip of {}", held.prefix))?;
        round_trips.record(sample, NOW - Duration::from_secs(held.age_seconds.into()));
    }
    Ok(round_trips.derive(map, NOW).0)
}

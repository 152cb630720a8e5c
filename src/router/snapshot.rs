//! What the control loop publishes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;

use super::fleet::{Fingerprint, Fleet};
use super::freshness::Freshness;
use super::inbox::{Hearing, Inbox};
use super::learner::Learning;
use super::members::Members;
use super::roster::{Roster, Verdicts};
use super::setup::Tables;
use crate::answer::Authority;
use crate::config::{ClusterId, Family, ServerId};
use crate::control::{Drains, Round};
use crate::health::{Health, HealthState, OnChange};

/// All that an answer depends on, so that each answer is wholly old or wholly new.
pub(super) struct Snapshot {
    pub generation: Arc<Generation>,
    /// The servers that the ids in `hearing` and `round` stand for.
    pub roster: Arc<Roster>,
    pub hearing: Hearing,
    /// By the probes alone. In a fleet, by those of all nodes.
    pub passing: Verdicts,
    /// By the probes and the agents.
    pub verdicts: Verdicts,
    /// By name, with their reasons. `round.drained` has what they come to.
    pub drains: Arc<Drains>,
    pub round: Arc<Round>,
    pub decided_at: Instant,
    /// How long the step took.
    pub step_time: Duration,
    /// Steps since the start that ended in a snapshot, this one included.
    pub steps: u64,
}

/// What lasts until the next reload. An id means the same in all of it.
pub(super) struct Generation {
    pub tables: Tables,
    pub authority: Authority,
    pub health: Arc<Health>,
    pub inbox: Inbox,
    pub learning: Arc<Learning>,
    pub members: Members,
    /// The same in every generation.
    pub drains: Arc<ArcSwap<Drains>>,
    /// The same in every generation.
    pub fleet: Option<Arc<Fleet>>,
    /// Of `tables`, in a fleet. The control thread has no time to make it.
    pub fingerprint: Option<Fingerprint>,
    /// Publishes a change of health or membership at once, and brings the next step forward.
    pub wake: OnChange,
}

impl Snapshot {
    /// With every server up. `None` is no limit.
    pub fn configured_capacity(&self, cluster: ClusterId) -> Option<f64> {
        let config = &self.roster.config;
        let cluster = &config.clusters[cluster.index()];
        let weight = cluster.servers.iter().fold(0.0, |sum, server| sum + config.servers[server.index()].weight);
        let by_weight = cluster.capacity_per_weight.map(|each| each * weight);
        by_weight.map(|capacity| capacity.min(cluster.capacity.unwrap_or(f64::INFINITY))).or(cluster.capacity)
    }

    /// The state of the cluster's load reports at the step, and the age of the latest now, in seconds.
    pub fn reports(&self, cluster: ClusterId) -> (Freshness, Option<f64>) {
        let at_step = self.round.clusters[cluster.index()].report_age;
        let age = at_step.map(|age| (age + self.decided_at.elapsed()).as_secs_f64());
        (Freshness::of(at_step.map(|age| age.as_secs_f64())), age)
    }

    /// What the server's agent says is wrong, else what its last probe found.
    pub fn last_error(&self, server: ServerId, family: Family) -> Option<String> {
        match self.hearing.alarm(self.roster.config.servers[server.index()].cluster, server) {
            Some(reason) => Some(format!("reported unhealthy: {reason}")),
            None => self.probed(server, family).last_error,
        }
    }

    /// This node's probes, with the verdict that answers follow. So whoever is shown a server as down can rely on that.
    pub fn probed(&self, server: ServerId, family: Family) -> HealthState {
        let mut state = self.roster.probed(&self.generation.health, server, family);
        state.healthy = self.passing.is_healthy(server, family);
        if !state.healthy && self.generation.fleet.is_some() {
            state.last_error.get_or_insert_with(|| "most nodes find it down, though this one does not".to_owned());
        }
        state
    }
}

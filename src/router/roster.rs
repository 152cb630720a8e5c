//! All servers at one moment, configured and joined, and the probes of each.

use std::sync::Arc;

use crate::config::{ClusterId, Config, Family, Server, ServerId};
use crate::health::{Health, HealthState, Watch};

/// By family; `None` where there is no address or no check.
pub(super) type Watches = [Option<Arc<Watch>>; 2];

/// The id of a joined server means nothing in another roster.
pub(super) struct Roster {
    pub config: Arc<Config>,
    /// For the joined servers, which are the last in `config`.
    watches: Vec<Watches>,
}

/// Whether each server of a roster may be in answers, by family. It is read once, so that a verdict that turns
/// during a step cannot make the step disagree with itself.
#[derive(PartialEq, Eq)]
pub(super) struct Verdicts(Vec<[bool; 2]>);

impl Verdicts {
    pub fn is_healthy(&self, server: ServerId, family: Family) -> bool {
        self.0[server.index()][family as usize]
    }
}

impl Roster {
    /// `joined` is in order of cluster and then name.
    pub fn new(configured: &Arc<Config>, joined: impl Iterator<Item = (Server, Watches)>) -> Self {
        let (servers, watches): (Vec<_>, _) = joined.unzip();
        let config =
            if servers.is_empty() { Arc::clone(configured) } else { Arc::new(configured.with_joined(servers)) };
        Self { config, watches }
    }

    pub fn joined(&self, cluster: ClusterId, name: &str) -> Option<ServerId> {
        let joined = &self.config.servers[self.first_joined()..];
        let found = joined.binary_search_by(|server| (server.cluster, server.name.as_str()).cmp(&(cluster, name)));
        Some(ServerId::from_index(self.first_joined() + found.ok()?))
    }

    pub fn verdicts(&self, is_healthy: impl Fn(ServerId, Family) -> bool) -> Verdicts {
        let ids = (0..self.config.servers.len()).map(ServerId::from_index);
        Verdicts(ids.map(|id| Family::BOTH.map(|family| is_healthy(id, family))).collect())
    }

    pub fn passes_probes(&self, health: &Health, server: ServerId, family: Family) -> bool {
        self.watch(server, family).map_or_else(|| health.is_healthy(server, family), Watch::is_healthy)
    }

    pub fn probed(&self, health: &Health, server: ServerId, family: Family) -> HealthState {
        self.watch(server, family).map_or_else(|| health.state(server, family), Watch::state)
    }

    fn watch(&self, server: ServerId, family: Family) -> Option<&Watch> {
        self.watches[server.index().checked_sub(self.first_joined())?][family as usize].as_deref()
    }

    fn first_joined(&self) -> usize {
        self.config.servers.len() - self.watches.len()
    }
}

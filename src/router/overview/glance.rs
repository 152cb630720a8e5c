//! The states of servers and clusters as in the status, without copying their text.

use crate::config::{ClusterId, Family, ServerId};
use crate::router::snapshot::Snapshot;
use crate::router::status::{Condition, ServerState, drained_classes};

pub(super) struct Glance<'a> {
    pub snapshot: &'a Snapshot,
}

impl<'a> Glance<'a> {
    pub fn new(snapshot: &'a Snapshot) -> Self {
        Self { snapshot }
    }

    /// The families in which the server has an address, and whether that is healthy.
    pub fn addresses(&self, id: ServerId) -> impl Iterator<Item = (Family, bool)> + Clone {
        let server = &self.snapshot.roster.config.servers[id.index()];
        let families = Family::BOTH.into_iter().filter(|&family| server.has_family(family));
        families.map(move |family| (family, self.snapshot.verdicts.is_healthy(id, family)))
    }

    pub fn server(&self, id: ServerId) -> ServerState {
        ServerState::of(self.snapshot, id, self.addresses(id).any(|(_, healthy)| healthy))
    }

    pub fn cluster(&self, id: ClusterId) -> Condition {
        let Snapshot { roster, round, .. } = self.snapshot;
        let servers = roster.config.clusters[id.index()].servers.iter();
        let undrained = servers.filter(|&&server| self.server(server) != ServerState::Drained);
        let verdicts = undrained.flat_map(|&server| self.addresses(server)).map(|(_, healthy)| healthy);
        let condition = Condition::of(&round.clusters[id.index()], roster.config.allocation.target, verdicts);
        if round.drained.is_empty() { condition } else { condition.under(&drained_classes(self.snapshot, id)) }
    }
}

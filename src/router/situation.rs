//! Reads the servers, their health and their drains at one moment, for a step or a snapshot.

use std::sync::Arc;
use std::time::Instant;

use super::allocating::{Decision, Order};
use super::inbox::Hearing;
use super::roster::{Roster, Verdicts};
use super::snapshot::{Generation, Snapshot};
use crate::control::{Drained, Drains};
use crate::system::unix_time;

pub(super) struct Situation {
    pub roster: Arc<Roster>,
    hearing: Hearing,
    passing: Verdicts,
    verdicts: Verdicts,
    drains: Arc<Drains>,
    drained: Arc<Drained>,
}

impl Situation {
    pub fn of(Generation { health, inbox, members, drains, fleet, .. }: &Generation) -> Self {
        let now = Instant::now();
        let roster = members.roster(now);
        let hearing = inbox.hearing(&roster, now);
        let passing = match fleet {
            Some(fleet) => fleet.vote(&roster, health),
            None => roster.verdicts(|server, family| roster.passes_probes(health, server, family)),
        };
        let verdicts = roster.verdicts(|id, family| {
            passing.is_healthy(id, family) && hearing.alarm(roster.config.servers[id.index()].cluster, id).is_none()
        });
        let drains = drains.load_full();
        let drained = Arc::new(drains.at(&roster.config, unix_time()));
        Self { roster, hearing, passing, verdicts, drains, drained }
    }

    pub fn is_that_of(&self, decision: &Decision) -> bool {
        Arc::ptr_eq(&self.roster, &decision.roster)
            && self.verdicts == decision.verdicts
            && self.drained == decision.round.drained
    }

    pub fn into_order(self, generation: &Arc<Generation>) -> Order {
        let Generation { tables, inbox, members, fleet, fingerprint, .. } = &**generation;
        let reports = inbox.take(&self.roster, |cluster, name| members.contains(cluster, name));
        let (fleet, interval) = (fleet.as_ref().zip(*fingerprint), tables.config.allocation.interval);
        Order {
            generation: Arc::clone(generation),
            briefing: fleet.map(|(fleet, own)| fleet.brief(own, &self.drains, interval)),
            roster: self.roster,
            verdicts: self.verdicts,
            drained: self.drained,
            reports,
            heir: None,
        }
    }

    pub fn into_snapshot(self, generation: &Arc<Generation>, latest: &Decision) -> Snapshot {
        let Decision { ref round, decided_at, step_time, steps, .. } = *latest;
        let round = if self.is_that_of(latest) {
            Arc::clone(round)
        } else {
            let healthy = |server, family| self.verdicts.is_healthy(server, family);
            Arc::new(round.amended(&self.roster.config, healthy, &self.drained))
        };
        let (generation, Self { roster, hearing, passing, verdicts, drains, .. }) = (Arc::clone(generation), self);
        Snapshot { generation, roster, hearing, passing, verdicts, drains, round, decided_at, step_time, steps }
    }
}

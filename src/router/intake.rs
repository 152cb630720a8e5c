//! Takes in what agents send. A refused message changes nothing.

use std::sync::{PoisonError, RwLockReadGuard};
use std::time::{Duration, Instant};

use super::handle::Live;
use super::inbox::Subject;
use super::latency::{LatencyError, PostedRoundTrip};
use super::members::JoinError;
use super::report::{LoadReport, ReportError};
use super::snapshot::Generation;
use crate::config::Announcement;

impl Live {
    /// A load takes effect at the next step, and a change of health at once.
    pub fn report(&self, report: &LoadReport) -> Result<(), ReportError> {
        self.take_report(report)?;
        self.snapshots.load().generation.fleet.iter().for_each(|fleet| fleet.outbox.report(report));
        Ok(())
    }

    /// All take effect within a few steps, or none does.
    pub fn measure(&self, posted: &[PostedRoundTrip]) -> Result<(), LatencyError> {
        self.take_round_trips(posted)?;
        self.snapshots.load().generation.fleet.iter().for_each(|fleet| fleet.outbox.measure(posted));
        Ok(())
    }

    /// What agents have told another node. Its config may have names that this one lacks.
    pub(super) fn take_relayed(&self, reports: Vec<LoadReport>, mut round_trips: Vec<PostedRoundTrip>) {
        for error in reports.iter().filter_map(|report| self.take_report(report).err()) {
            tracing::debug!(%error, "a relayed report is left out");
        }
        let config = self.config();
        round_trips.retain(|posted| config.cluster_named(&posted.cluster).is_ok());
        if let Err(error) = self.take_round_trips(&round_trips) {
            tracing::debug!(%error, "relayed round trips are left out");
        }
    }

    fn take_round_trips(&self, posted: &[PostedRoundTrip]) -> Result<(), LatencyError> {
        let _open = self.open_intake();
        let generation = &self.snapshots.load_full().generation;
        generation.learning.post(&generation.tables.config, posted)
    }

    fn take_report(&self, report: &LoadReport) -> Result<(), ReportError> {
        let _open = self.open_intake();
        let snapshot = self.snapshots.load();
        let Generation { tables, inbox, members, wake, .. } = &*snapshot.generation;
        let cluster = tables.config.cluster_named(&report.cluster)?;
        let subject = match report.server.as_deref() {
            None => Subject::Cluster(cluster),
            Some(name) if members.contains(cluster, name) => Subject::Joined(cluster, name.to_owned()),
            Some(name) => Subject::Configured(tables.config.server_named(cluster, name)?),
        };
        if inbox.put(subject, report, report.measurement(&tables.config, cluster)?, Instant::now()) {
            let (cluster, server) = (&report.cluster, &report.server);
            match report.healthy {
                Some(false) => {
                    tracing::warn!(cluster, server, reason = report.printable_reason(), "reported unhealthy")
                }
                _ => tracing::info!(cluster, server, "no longer reported unhealthy"),
            }
            wake();
        }
        Ok(())
    }

    /// Joins a server or keeps it alive. Returns for how long.
    pub fn announce(&self, cluster: &str, name: &str, announcement: &Announcement) -> Result<Duration, JoinError> {
        let admit =
            || self.change_members(|it| it.members.announce(cluster, name, announcement, &it.health, Instant::now()));
        self.joins.as_ref().map_or_else(admit, |joins| joins.announce(cluster, name, announcement, admit))
    }

    pub fn leave(&self, cluster: &str, name: &str) -> Result<(), JoinError> {
        let dismiss = || self.change_members(|generation| generation.members.leave(cluster, name));
        self.joins.as_ref().map_or_else(dismiss, |joins| joins.leave(cluster, name, dismiss))
    }

    /// Makes the joined servers those of the fleet.
    pub(super) fn mirror_joins(&self) {
        let Some(joins) = &self.joins else { return };
        joins.with_servers(|servers| self.change_members(|it| it.members.mirror(servers, &it.health, Instant::now())));
    }

    /// While this is held, the generation in force stays so.
    pub(super) fn open_intake(&self) -> RwLockReadGuard<'_, ()> {
        self.intake.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn change_members<T>(&self, change: impl FnOnce(&Generation) -> T) -> T {
        let _open = self.open_intake();
        let generation = &self.snapshots.load().generation;
        let result = change(generation);
        if generation.members.has_changed() {
            (generation.wake)();
        }
        result
    }
}

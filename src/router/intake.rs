//! Takes in what agents send. A refused message changes nothing.

use std::sync::{PoisonError, RwLockReadGuard};
use std::time::{Duration, Instant};

use super::handle::Live;
use super::inbox::Subject;
use super::members::JoinError;
use super::report::{LoadReport, ReportError};
use super::snapshot::Generation;
use crate::config::Announcement;

impl Live {
    /// A load takes effect at the next step, and a change of health at once.
    pub fn report(&self, report: &LoadReport) -> Result<(), ReportError> {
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
        self.change_members(|it| it.members.announce(cluster, name, announcement, &it.health, Instant::now()))
    }

    pub fn leave(&self, cluster: &str, name: &str) -> Result<(), JoinError> {
        self.change_members(|generation| generation.members.leave(cluster, name))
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

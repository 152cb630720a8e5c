//! Remembers which keys a zone was signed with, apart from their folder, so that their loss is never taken for a start.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use anyhow::Context;
use hickory_proto::rr::Name;
use serde::{Deserialize, Serialize};

use super::folder::{FORMAT, read_json};
use super::key_file::{KeyId, file_prefix};
use super::schedule::Schedule;
use crate::state::StateDir;

/// In the state folder, with a file for each zone.
const FOLDER: &str = "signed";

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Memory {
    zone: String,
    keys: Vec<Needed>,
    /// When the operator last gave up the former keys; 0 for never.
    pub(super) started_over_at: u64,
}

/// A key that validators rely on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
struct Needed {
    id: KeyId,
    file: String,
    /// A roll can be given up until the parent is asked to follow it.
    from: u64,
    until: Option<u64>,
}

impl Memory {
    pub(super) fn read(state: &StateDir, zone: &Name) -> anyhow::Result<Self> {
        Ok(read_json(&path(state, zone))?.unwrap_or_default())
    }

    /// What is to be remembered once `schedule` is in force.
    pub(super) fn after(&self, zone: &Name, schedule: &Schedule, now: u64) -> Self {
        let keys = schedule.active(now).map(|key| Needed {
            id: key.id(),
            file: key.stem.clone(),
            from: key
                .timing
                .sync_publish
                .filter(|_| schedule.anchors(now).iter().all(|it| it.stem != key.stem))
                .unwrap_or(0),
            until: key.timing.delete,
        });
        Self { zone: zone.to_ascii(), keys: keys.collect(), started_over_at: self.started_over_at }
    }

    /// The name of a key's files that should be there, and are not.
    pub(super) fn lost(&self, schedule: &Schedule, now: u64) -> Option<&str> {
        let is_needed = |key: &&Needed| schedule.is_empty() || (key.from..key.until.unwrap_or(u64::MAX)).contains(&now);
        self.keys.iter().filter(is_needed).find(|key| !schedule.has(&key.id)).map(|key| &*key.file)
    }

    pub(super) fn write(&self, state: &StateDir, zone: &Name) -> anyhow::Result<()> {
        let folder = state.path_of(FOLDER);
        state.make_within(FOLDER).with_context(|| format!("cannot make {}", folder.display()))?;
        Ok(StateDir::new(&folder).write(&file_name(zone), FORMAT.encode_pretty(self).as_bytes())?)
    }

    pub(super) fn forget(state: &StateDir, zone: &Name) {
        let _ = fs::remove_file(path(state, zone));
    }

    /// Forgets all zones but the `signed`, and returns their names.
    pub fn forget_others<'a>(state: &StateDir, signed: impl Iterator<Item = &'a Name>) -> Vec<String> {
        let kept: BTreeSet<_> = signed.map(|zone| path(state, zone)).collect();
        let paths = fs::read_dir(state.path_of(FOLDER)).into_iter().flatten().flatten().map(|entry| entry.path());
        let others = paths.filter(|path| !kept.contains(path) && path.extension().is_some_and(|it| it == "json"));
        let forget = |path: PathBuf| {
            let Self { zone, .. } = read_json(&path).ok()??;
            let _ = fs::remove_file(path);
            Some(zone)
        };
        others.filter_map(forget).collect()
    }
}

fn file_name(zone: &Name) -> String {
    format!("{}json", file_prefix(zone))
}

fn path(state: &StateDir, zone: &Name) -> PathBuf {
    state.path_of(FOLDER).join(file_name(zone))
}

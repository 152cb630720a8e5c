//! Everything that a router knows and its files do not say, as one process hands it to the next.
//!
//! All is by name, since the next has another config. Releases differ too: one passes over fields that it does not
//! know, and takes those that are missing as empty. Drains are on the disk already, and are read from there.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use arc_swap::ArcSwap;
use serde::{Deserialize, Serialize};

use super::control_loop::Switch;
use super::inbox::KnownWord;
use super::learner::Learning;
use super::members::Members;
use super::snapshot::{Generation, Snapshot};
use super::upgrades::UpgradeStatus;
use crate::control::Knowledge;
use crate::health::{Health, KnownVerdict};
use crate::state::JoinedServer;

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Legacy {
    pub(super) servers: KnownServers,
    pub(super) heard: Vec<KnownWord>,
    pub(super) control: Knowledge,
    /// In the form of their state file.
    pub(super) round_trips: Option<String>,
    pub(super) upgrades: UpgradeStatus,
}

/// Is also sent ahead, so that the next process has to wait only for the probes that are new.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct KnownServers {
    joined: Vec<JoinedServer>,
    verdicts: Vec<KnownVerdict>,
}

/// Gathers a legacy, on any thread.
#[derive(Clone)]
pub struct Testator {
    pub(super) snapshots: Arc<ArcSwap<Snapshot>>,
    pub(super) learning: Arc<Mutex<Arc<Learning>>>,
    pub(super) switch: Switch,
}

impl Testator {
    pub fn servers(&self) -> KnownServers {
        KnownServers::of(&self.snapshots.load_full().generation)
    }

    /// Blocks for one control step. `None` if that fails.
    pub fn legacy(&self, upgrades: UpgradeStatus) -> Option<Legacy> {
        // No reload can switch generations while this is held.
        let learning = self.learning.lock().unwrap_or_else(PoisonError::into_inner);
        let round_trips = Some(learning.bequeath());
        let control = self.switch.knowledge()?;
        let generation = &self.snapshots.load_full().generation;
        let heard = generation.inbox.bequeath(&generation.tables.config, Instant::now());
        Some(Legacy { servers: KnownServers::of(generation), heard, control, round_trips, upgrades })
    }
}

impl KnownServers {
    fn of(Generation { members, health, .. }: &Generation) -> Self {
        Self { joined: members.list(), verdicts: health.verdicts(members.watches().iter().map(AsRef::as_ref)) }
    }

    pub(super) fn pass_to(&self, members: &Members, health: &Health) {
        members.inherit(&self.joined, health, Instant::now());
        health.adopt(&self.verdicts, members.watches().iter().map(AsRef::as_ref));
    }
}

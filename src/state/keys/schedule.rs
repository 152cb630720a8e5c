//! What each of a zone's keys does at a time.

use std::sync::Arc;

use anyhow::{bail, ensure};
use serde::{Deserialize, Serialize};

use super::key_file::{KeyFile, KeyId};
use crate::dnssec::{Duties, Keyset};

/// A pair of keys in the middle of two rolls. Each makes every reply larger.
pub(super) const MAX_PUBLISHED: usize = 8;

/// All the keys in a zone's files.
#[derive(Clone, Default)]
pub struct Schedule {
    /// The oldest first.
    keys: Vec<KeyFile>,
    pub(super) progress: Progress,
}

/// What the operator has said, for which a key's file has no field.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Progress {
    pub confirmed: Option<Confirmation>,
    pub withdrawn_at: Option<u64>,
}

/// The parent points to this key alone.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Confirmation {
    pub key: KeyId,
    pub at: u64,
    /// When no cache holds the former DS any more.
    pub settled_at: u64,
}

impl Schedule {
    pub(super) fn new(mut keys: Vec<KeyFile>, progress: Progress) -> Self {
        keys.sort_by_key(|it| (it.timing.active_from().unwrap_or(u64::MAX), it.timing.created, it.key.identity()));
        Self { keys, progress }
    }

    pub fn keys(&self) -> &[KeyFile] {
        &self.keys
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    pub(super) fn has(&self, id: &KeyId) -> bool {
        self.keys.iter().any(|key| key.id() == *id)
    }

    pub(super) fn published(&self, now: u64) -> impl Iterator<Item = &KeyFile> {
        self.keys.iter().filter(move |key| key.timing.is_published(now))
    }

    pub(super) fn active(&self, now: u64) -> impl Iterator<Item = &KeyFile> {
        self.keys.iter().filter(move |key| key.timing.is_active(now))
    }

    pub(super) fn entry_points(&self, now: u64) -> impl Iterator<Item = &KeyFile> {
        self.active(now).filter(|key| key.is_entry_point())
    }

    /// The key that a roll under way leads to.
    pub(super) fn successor(&self, now: u64) -> Option<&KeyFile> {
        self.entry_points(now).skip(1).last()
    }

    /// Of the roll under way.
    pub(super) fn confirmation(&self, now: u64) -> Option<&Confirmation> {
        let successor = self.successor(now)?.id();
        self.progress.confirmed.as_ref().filter(|it| it.key == successor)
    }

    /// The keys that validators rely on: the one that the parent points to, and one that signs the data for it.
    pub(super) fn anchors(&self, now: u64) -> Vec<&KeyFile> {
        if self.confirmation(now).is_some() {
            return self.successor(now).into_iter().collect();
        }
        self.entry_points(now).take(1).chain(self.active(now).find(|key| !key.is_entry_point())).collect()
    }

    /// Why these keys cannot sign the zone at `now`.
    pub fn check(&self, now: u64) -> anyhow::Result<()> {
        ensure!(self.entry_points(now).next().is_some(), "none of its keys with the flags 257 is active");
        ensure!(self.published(now).count() <= MAX_PUBLISHED, "it publishes more than {MAX_PUBLISHED} keys");
        let is_vouched_for = |key: &KeyFile| self.entry_points(now).any(|other| other.algorithm == key.algorithm);
        if let Some(lone) = self.active(now).find(|key| !is_vouched_for(key)) {
            bail!("no active key with the flags 257 has the algorithm of {}", lone.stem);
        }
        Ok(())
    }

    /// The times after `now` at which a key's duties may change, in no order.
    pub fn changes_after(&self, now: u64) -> impl Iterator<Item = u64> {
        self.keys.iter().flat_map(|key| key.timing.times()).filter(move |&time| time > now)
    }

    /// With `is_held`, CDS stays with the keys before the successor, whatever their times say.
    pub(super) fn duties(&self, key: &KeyFile, now: u64, is_held: bool) -> Duties {
        let (is_active, is_entry_point) = (key.timing.is_active(now), key.is_entry_point());
        let is_successor = self.successor(now).is_some_and(|successor| successor.stem == key.stem);
        let is_relieved = self.active(now).any(|other| !other.is_entry_point() && other.algorithm == key.algorithm);
        let is_due = if is_held { is_active && !is_successor } else { key.timing.is_for_parent(now) };
        Duties {
            signs_keys: is_active && is_entry_point,
            // A successor signs all, so that it can replace a pair.
            signs_data: is_active && (!is_entry_point || is_successor || !is_relieved),
            is_for_parent: is_entry_point && is_due,
        }
    }

    pub fn keyset(&self, origin: &[u8], now: u64, is_held: bool) -> Keyset {
        let keys = self.published(now).map(|key| (Arc::clone(&key.key), self.duties(key, now, is_held)));
        let keyset = Keyset::new(origin, keys.collect());
        if self.progress.withdrawn_at.is_some() { keyset.going_insecure() } else { keyset }
    }
}

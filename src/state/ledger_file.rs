//! Keeps this node's copy of a ledger, from which the fleet's store is filled again if it loses its data.

use std::io;

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use super::folder::{StateDir, WriteError};
use super::ledger::Ledger;
use crate::input::read_source;

/// Rises when an older release could no longer read the files.
const VERSION: u32 = 1;
/// Several times what the store takes.
const MAX_FILE_BYTES: u64 = 256 << 20;

/// One ledger's file, and what is known to be in it.
pub struct LedgerFile<K: Ord, V> {
    folder: StateDir,
    name: &'static str,
    saved: Ledger<K, V>,
    /// So that a full disk is logged once.
    has_failed: bool,
}

#[derive(Serialize, Deserialize)]
struct Contents<T> {
    version: u32,
    ledger: T,
}

impl<K, V> LedgerFile<K, V>
where
    K: Ord + Clone + Serialize + DeserializeOwned,
    V: PartialEq + Clone + Serialize + DeserializeOwned,
{
    /// A file that cannot be used is logged, and counts as empty: the other nodes have the rest.
    pub fn open(folder: StateDir, name: &'static str) -> (Self, Ledger<K, V>) {
        let saved = Self::read(&folder, name).unwrap_or_else(|error| {
            tracing::warn!(file = name, error, "a file in state_dir is ignored; in a fleet, the other nodes fill it");
            Ledger::default()
        });
        (Self { folder, name, saved: saved.clone(), has_failed: false }, saved)
    }

    /// Writes only what differs from the file. A failure is logged, and the next call tries again.
    pub fn save(&mut self, ledger: &Ledger<K, V>) {
        match self.try_save(ledger) {
            Ok(()) => {}
            Err(error) if self.has_failed || error.is_due_to_upgrade() => {}
            Err(error) => {
                self.has_failed = true;
                tracing::error!(%error, "what the fleet shares is in force, but not saved on this node");
            }
        }
    }

    /// As [`Self::save`], for a change that is refused unless the disk has it.
    pub fn try_save(&mut self, ledger: &Ledger<K, V>) -> Result<(), WriteError> {
        if *ledger != self.saved {
            let failed = |error| WriteError { path: self.folder.path_of(self.name), cause: io::Error::from(error) };
            let contents = serde_json::to_vec(&Contents { version: VERSION, ledger }).map_err(failed)?;
            self.folder.write(self.name, &contents)?;
            (self.saved, self.has_failed) = (ledger.clone(), false);
        }
        Ok(())
    }

    fn read(folder: &StateDir, name: &str) -> Result<Ledger<K, V>, String> {
        let path = folder.path_of(name);
        if path.symlink_metadata().is_err() {
            return Ok(Ledger::default());
        }
        let source = read_source(&path, MAX_FILE_BYTES).map_err(|error| error.to_string())?;
        // Not serde's message, which may quote a secret.
        let damaged = |_| "it is damaged".to_owned();
        let Contents::<IgnoredAny> { version, .. } = serde_json::from_str(&source.text).map_err(damaged)?;
        if version != VERSION {
            return Err(format!("its format is version {version}, and this release reads {VERSION}"));
        }
        serde_json::from_str(&source.text).map(|contents: Contents<_>| contents.ledger).map_err(damaged)
    }
}

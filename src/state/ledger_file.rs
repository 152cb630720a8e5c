//! Keeps this node's copy of a ledger, from which the fleet's store is filled again if it loses its data.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::folder::{StateDir, WriteError};
use super::format::Format;
use super::ledger::Ledger;

/// Has room for several times what the store takes.
const FORMAT: Format = Format { version: 1, max_bytes: 256 << 20 };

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
    ledger: T,
}

impl<K, V> LedgerFile<K, V>
where
    K: Ord + Clone + Serialize + DeserializeOwned,
    V: PartialEq + Clone + Serialize + DeserializeOwned,
{
    /// A file that cannot be used is logged, and counts as empty: the other nodes have the rest.
    pub fn open(folder: StateDir, name: &'static str) -> (Self, Ledger<K, V>) {
        let contents = FORMAT.read(&folder.path_of(name)).unwrap_or_else(|error| {
            tracing::warn!(%error, "a state file is ignored; in a fleet, the other nodes fill it");
            None
        });
        let saved = contents.map_or_else(Ledger::default, |Contents { ledger }| ledger);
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
            FORMAT.write(&self.folder, self.name, &Contents { ledger })?;
            (self.saved, self.has_failed) = (ledger.clone(), false);
        }
        Ok(())
    }
}

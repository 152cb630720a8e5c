//! Keeps the drains, so that no crash, full disk or damaged file loses one that was acknowledged.
//!
//! There are two copies, each with a checksum. A change counts only once both are on the disk, so either holds all that
//! was ever acknowledged.

#[cfg(test)]
mod tests;

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::exclusion::lock_within;
use super::fleet_drains::FleetDrains;
use super::folder::{StateDir, WriteError};
use super::format::{Fault, Format, UnusableFile};
use crate::control::Drains;
use crate::system::is_exhaustion;

const COPIES: [&str; 2] = ["drains.json", "drains.copy.json"];
const LOCK: &str = "drains.lock";

/// Has room for twice the most drains, with the longest names and reasons, in force and in a fleet's ledgers.
const FORMAT: Format = Format { version: 1, max_bytes: 96 << 20 };

/// Another process holds the lock for one check and one write, unless it has been stopped.
const LOCK_PATIENCE: Duration = Duration::from_secs(30);

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct StoredDrains {
    /// Rises with each change. Zero was never written.
    pub revision: u64,
    /// Those that hold on this node.
    pub drains: Drains,
    /// What they come from, on a node of a fleet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fleet: Option<FleetDrains>,
}

/// What each copy holds. `None` is no file.
pub struct DrainCopies([Result<Option<StoredDrains>, UnusableFile>; 2]);

/// The sole right, among processes, to change the drains. It ends with the value or the process.
pub struct DrainsLock<'a> {
    folder: &'a StateDir,
    _file: File,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot tell what is drained: {0}; restore either file, or move both away to go on with no drains")]
pub struct UnknownDrains(String);

#[derive(Serialize, Deserialize)]
struct Contents<T, F> {
    revision: u64,
    checksum: String,
    drains: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    fleet: Option<F>,
}

impl StateDir {
    /// Needs no lock, and writes nothing.
    pub fn read_drains(&self) -> DrainCopies {
        DrainCopies(COPIES.map(|name| read(&self.path_of(name))))
    }

    pub fn lock_drains(&self) -> Result<DrainsLock<'_>, WriteError> {
        let failed = |cause| WriteError { path: self.path_of(LOCK), cause };
        let file = self.open_or_create(LOCK).map_err(failed)?;
        match lock_within(&file, LOCK_PATIENCE) {
            Ok(()) => Ok(DrainsLock { folder: self, _file: file }),
            Err(TryLockError::WouldBlock) => Err(failed(io::Error::other("another process has locked it"))),
            Err(TryLockError::Error(cause)) => Err(failed(cause)),
        }
    }

    /// For a folder that no router uses yet: `drains` take the place of any that it holds.
    pub fn write_drains(&self, drains: Drains) -> Result<(), WriteError> {
        let lock = self.lock_drains()?;
        let revision = self.read_drains().latest().map_or(0, |stored| stored.revision) + 1;
        lock.write(&StoredDrains { revision, drains, fleet: None })
    }
}

impl DrainCopies {
    /// An error if no copy is whole and one is not, since that is not the same as no drains.
    pub fn latest(&self) -> Result<StoredDrains, UnknownDrains> {
        match self.0.iter().flatten().flatten().max_by_key(|stored| stored.revision) {
            Some(stored) => Ok(stored.clone()),
            None if self.faults().next().is_none() => Ok(StoredDrains::default()),
            None => Err(UnknownDrains(self.faults().map(ToString::to_string).collect::<Vec<_>>().join(", and "))),
        }
    }

    pub fn faults(&self) -> impl Iterator<Item = &UnusableFile> {
        self.0.iter().filter_map(|copy| copy.as_ref().err())
    }

    /// Whether both hold just this.
    pub fn are(&self, stored: &StoredDrains) -> bool {
        let expected = Some(stored).filter(|stored| stored.revision > 0);
        self.0.iter().all(|copy| copy.as_ref().is_ok_and(|copy| copy.as_ref() == expected))
    }

    /// Whether a read failed for want of descriptors or memory, which says nothing about the files.
    pub fn met_exhaustion(&self) -> bool {
        self.faults().any(|copy| matches!(&copy.fault, Fault::Unreadable(error) if is_exhaustion(error)))
    }

    /// Whether this user may read neither.
    pub fn are_forbidden(&self) -> bool {
        let is_forbidden = |it: &Fault| matches!(it, Fault::Unreadable(it) if it.kind() == ErrorKind::PermissionDenied);
        self.0.iter().all(|copy| copy.as_ref().is_err_and(|copy| is_forbidden(&copy.fault)))
    }

    /// Whether there is no whole copy, and yet one may hold drains that a later release or another user wrote.
    pub fn may_be_anothers(&self) -> bool {
        self.latest().is_err() && self.faults().any(|copy| !matches!(copy.fault, Fault::Damaged(_)))
    }
}

impl DrainsLock<'_> {
    /// Returns once both copies are on the disk. A full disk changes neither. A copy that cannot be used is not lost,
    /// but kept aside.
    pub fn write(&self, stored: &StoredDrains) -> Result<(), WriteError> {
        self.folder.read_drains().faults().try_for_each(UnusableFile::keep_aside)?;
        let StoredDrains { revision, drains, fleet } = stored;
        let contents = Contents { revision: *revision, checksum: checksum(stored), drains, fleet: fleet.as_ref() };
        self.folder.write_copies(&COPIES, FORMAT.encode_pretty(&contents).as_bytes())
    }
}

fn read(path: &Path) -> Result<Option<StoredDrains>, UnusableFile> {
    let Some(Contents { revision, checksum: written, drains, fleet }) = FORMAT.read(path)? else { return Ok(None) };
    let stored = StoredDrains { revision, drains, fleet };
    if written != checksum(&stored) {
        return Err(UnusableFile { path: path.to_owned(), fault: Fault::Damaged("its checksum is wrong".to_owned()) });
    }
    Ok(Some(stored))
}

/// Of the compact JSON, so that white space does not count. A field that is added must be left out while it has its
/// default, or the checksum of every earlier file would be wrong.
fn checksum(stored: &StoredDrains) -> String {
    format!("{:016x}", xxh3_64(&serde_json::to_vec(stored).expect("keys are text")))
}

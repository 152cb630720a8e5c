//! Keeps the drains, so that no crash, full disk or damaged file loses one that was acknowledged.
//!
//! There are two copies, each with a checksum. A change counts only once both are on the disk, so either holds all that
//! was ever acknowledged.

#[cfg(test)]
mod tests;

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::fleet_drains::FleetDrains;
use super::folder::{StateDir, WriteError};
use super::ownership::lock_within;
use crate::control::Drains;
use crate::system::is_exhaustion;

const COPIES: [&str; 2] = ["drains.json", "drains.copy.json"];
const LOCK: &str = "drains.lock";

/// Rises when an older release could no longer read the files.
const VERSION: u32 = 2;
/// Serves for a node that is in no fleet, so that it can go back to a release without one.
const SOLITARY_VERSION: u32 = 1;

/// Twice the most drains, with the longest names and reasons, in force and in a fleet's ledgers.
const MAX_FILE_BYTES: u64 = 96 << 20;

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
pub struct DrainCopies([Result<Option<StoredDrains>, UnusableCopy>; 2]);

/// The sole right, among processes, to change the drains. It ends with the value or the process.
pub struct DrainsLock<'a> {
    folder: &'a StateDir,
    _file: File,
}

#[derive(Debug, thiserror::Error)]
#[error("{} {fault}", path.display())]
pub struct UnusableCopy {
    path: PathBuf,
    fault: Fault,
}

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("cannot be read ({0})")]
    Unreadable(io::Error),
    #[error("is damaged ({0})")]
    Damaged(String),
    #[error("has format version {0}, and this release reads up to {VERSION}")]
    Version(u32),
}

#[derive(Debug, thiserror::Error)]
#[error("cannot tell what is drained: {0}; restore either file, or move both away to go on with no drains")]
pub struct UnknownDrains(String);

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Contents<T, F> {
    version: u32,
    revision: u64,
    checksum: String,
    drains: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    fleet: Option<F>,
}

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

impl StateDir {
    /// Needs no lock, and writes nothing.
    pub fn read_drains(&self) -> DrainCopies {
        DrainCopies(COPIES.map(|name| {
            let path = self.path_of(name);
            read(&path).map_err(|fault| UnusableCopy { path, fault })
        }))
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

    pub fn faults(&self) -> impl Iterator<Item = &UnusableCopy> {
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
        self.0.iter().all(|copy| {
            matches!(copy, Err(UnusableCopy { fault: Fault::Unreadable(error), .. }) if error.kind() == ErrorKind::PermissionDenied)
        })
    }

    /// Whether there is no whole copy, and yet one may hold drains that a later release or another user wrote.
    pub fn may_be_anothers(&self) -> bool {
        self.latest().is_err() && self.faults().any(|copy| !matches!(copy.fault, Fault::Damaged(_)))
    }
}

impl DrainsLock<'_> {
    /// Returns once both copies are on the disk. A full disk changes neither. A copy that cannot be used is not lost,
    /// but kept as `NAME.damaged-N`.
    pub fn write(&self, stored: &StoredDrains) -> Result<(), WriteError> {
        for UnusableCopy { path, .. } in self.folder.read_drains().faults() {
            keep_aside(path).map_err(|cause| WriteError { path: path.clone(), cause })?;
        }
        let StoredDrains { revision, drains, fleet } = stored;
        let (version, fleet) = (if fleet.is_some() { VERSION } else { SOLITARY_VERSION }, fleet.as_ref());
        let contents = Contents { version, revision: *revision, checksum: checksum(stored), drains, fleet };
        let text = serde_json::to_string_pretty(&contents).expect("keys are text") + "\n";
        self.folder.write_copies(&COPIES, text.as_bytes())
    }
}

fn read(path: &Path) -> Result<Option<StoredDrains>, Fault> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)) {
        // A link that leads nowhere stands for a file that is lost.
        Err(error) if error.kind() == ErrorKind::NotFound && !path.is_symlink() => return Ok(None),
        Err(error) if error.kind() == ErrorKind::NotADirectory => return Ok(None),
        result => result.map_err(Fault::Unreadable)?,
    };
    // Not serde's message, which may quote the file.
    let damaged = |error: serde_json::Error| Fault::Damaged(format!("line {} is not as usher wrote it", error.line()));
    let Versioned { version } = serde_json::from_slice(&bytes).map_err(damaged)?;
    if ![SOLITARY_VERSION, VERSION].contains(&version) {
        return Err(Fault::Version(version));
    }
    let contents: Contents<Drains, FleetDrains> = serde_json::from_slice(&bytes).map_err(damaged)?;
    let stored = StoredDrains { revision: contents.revision, drains: contents.drains, fleet: contents.fleet };
    if contents.checksum != checksum(&stored) {
        return Err(Fault::Damaged("its checksum is wrong".to_owned()));
    }
    Ok(Some(stored))
}

/// Of the compact JSON, so that white space does not count.
fn checksum(stored: &StoredDrains) -> String {
    format!("{:016x}", xxh3_64(&serde_json::to_vec(stored).expect("keys are text")))
}

/// The file stays in its place too, so that a crash before the next write cannot leave a folder without drains.
fn keep_aside(path: &Path) -> io::Result<()> {
    let bytes = fs::read(path).ok();
    for number in 1.. {
        let aside = path.with_added_extension(format!("damaged-{number}"));
        if aside.symlink_metadata().is_err() {
            return fs::hard_link(path, &aside).or_else(|_| fs::copy(path, &aside).map(drop));
        }
        // An earlier write has kept it, and then failed.
        if fs::read(&aside).ok() == bytes {
            break;
        }
    }
    Ok(())
}

//! Keeps the state folder to one writer: one router by a lock, and one of its two processes during an upgrade.

use std::fs::{File, TryLockError};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock, RwLockReadGuard};
use std::thread;
use std::time::{Duration, Instant};

/// A router that was just killed holds the lock until its last thread has ended, which takes a while on a busy machine.
const LOCK_PATIENCE: Duration = Duration::from_secs(5);
const LOCK_PAUSE: Duration = Duration::from_millis(10);

/// How many [`Suspension`]s there are. It is the process that owns the folder, so no writer can be missed.
static SUSPENSIONS: RwLock<usize> = RwLock::new(0);

/// Is on the folder itself, which may be read-only. It lasts until the last process that was given it has ended.
#[derive(Debug)]
pub struct StateLock(File);

#[derive(Debug, thiserror::Error)]
#[error(
    "another router is using the state folder {}; give each its own state_dir, or replace that one with `usher upgrade`",
    .0.display()
)]
pub struct Occupied(PathBuf);

/// While one exists, this process replaces no state file.
#[derive(Debug)]
pub struct Suspension(());

impl StateLock {
    /// `None`, with a warning, where the folder cannot be locked at all.
    pub(super) fn take(path: &Path, folder: io::Result<File>) -> Result<Option<Self>, Occupied> {
        match folder
            .map_err(TryLockError::Error)
            .and_then(|folder| lock_within(&folder, LOCK_PATIENCE).map(|()| folder))
        {
            Ok(folder) => Ok(Some(Self(folder))),
            Err(TryLockError::WouldBlock) => Err(Occupied(path.to_owned())),
            Err(TryLockError::Error(error)) => {
                tracing::warn!(state_dir = ?path, %error, "cannot lock the state folder against a second router");
                Ok(None)
            }
        }
    }

    pub fn inherited(folder: File) -> Self {
        Self(folder)
    }

    pub fn is_on(&self, path: &Path) -> bool {
        let both = self.0.metadata().ok().zip(path.metadata().ok());
        both.is_some_and(|(held, named)| (held.dev(), held.ino()) == (named.dev(), named.ino()))
    }
}

impl AsFd for StateLock {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Suspension {
    /// Waits for the writes in hand.
    pub fn begin() -> Self {
        *SUSPENSIONS.write().unwrap_or_else(PoisonError::into_inner) += 1;
        Self(())
    }

    pub fn exists() -> bool {
        leave_to_write().is_none()
    }
}

impl Drop for Suspension {
    fn drop(&mut self) {
        *SUSPENSIONS.write().unwrap_or_else(PoisonError::into_inner) -= 1;
    }
}

/// `WouldBlock` if another process holds the lock for all of `patience`.
pub(super) fn lock_within(file: &File, patience: Duration) -> Result<(), TryLockError> {
    let deadline = Instant::now() + patience;
    loop {
        match file.try_lock() {
            Err(TryLockError::WouldBlock) if Instant::now() < deadline => thread::sleep(LOCK_PAUSE),
            result => return result,
        }
    }
}

/// No suspension begins while the result is held. `None` during one.
pub(super) fn leave_to_write() -> Option<RwLockReadGuard<'static, usize>> {
    Some(SUSPENSIONS.read().unwrap_or_else(PoisonError::into_inner)).filter(|count| **count == 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn start_waits_for_a_router_that_is_ending() {
        let folder = tempfile::tempdir().unwrap();
        let take = || StateLock::take(folder.path(), File::open(folder.path()));
        let ending = take().unwrap().unwrap();
        thread::scope(|scope| {
            scope.spawn(move || {
                thread::sleep(LOCK_PAUSE * 5);
                drop(ending);
            });
            assert!(take().unwrap().is_some());
        });
    }
}

//! The one owner of the set of drains. It keeps memory and the state folder alike.
//!
//! During an upgrade two processes share the folder. So each change starts from the disk, under a lock, and the disk is
//! looked at between changes too.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use arc_swap::ArcSwap;

use crate::control::Drains;
use crate::health::OnChange;
use crate::state::{DrainCopies, DrainsLock, StateDir, StoredDrains, UnknownDrains, WriteError};
use crate::system::unix_time;

/// How soon another process's change takes effect here, and a damaged copy is mended.
const TENDING_PERIOD: Duration = Duration::from_secs(1);

pub(in crate::router) struct Keeper {
    /// For the control loop, which must not wait for a disk.
    pub current: Arc<ArcSwap<Drains>>,
    folder: StateDir,
    held: Mutex<StoredDrains>,
    is_sound: AtomicBool,
}

/// The sole right to change the drains, so that what is checked is what is changed.
pub(super) struct Change<'a> {
    keeper: &'a Keeper,
    lock: DrainsLock<'a>,
    held: MutexGuard<'a, StoredDrains>,
}

/// The thread that tends the drains. Dropping it stops it.
pub(in crate::router) struct Tending(Option<(Sender<()>, JoinHandle<()>)>);

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error(transparent)]
    Write(#[from] WriteError),
    #[error(transparent)]
    Unknown(#[from] UnknownDrains),
}

impl Keeper {
    pub fn restore(folder: StateDir) -> Result<Self, UnknownDrains> {
        let stored = folder.read_drains().latest()?;
        let count = stored.drains.in_force(unix_time()).count();
        if count > 0 {
            tracing::warn!(count, "stored drains are in force; `usher status` lists them");
        }
        let current = Arc::new(ArcSwap::from_pointee(stored.drains.clone()));
        Ok(Self { current, folder, held: Mutex::new(stored), is_sound: AtomicBool::new(true) })
    }

    /// False while the folder lacks two whole copies of the drains in force.
    pub fn is_sound(&self) -> bool {
        self.is_sound.load(Ordering::Relaxed)
    }

    pub(super) fn change(&self) -> Result<Change<'_>, StoreError> {
        let mut held = self.held.lock().unwrap_or_else(PoisonError::into_inner);
        let lock = self.folder.lock_drains()?;
        self.catch_up(&mut held, &self.folder.read_drains())?;
        Ok(Change { keeper: self, lock, held })
    }

    /// Takes up what another process has stored, forgets what has expired, and mends the copies. `wake` is called if
    /// the drains have changed.
    pub fn tend(&self, wake: &OnChange) {
        let before = self.current.load_full();
        let failure = self.settle().err();
        let was_sound = self.is_sound.swap(failure.is_none(), Ordering::Relaxed);
        if let Some(error) = failure.filter(|_| was_sound) {
            tracing::error!(%error, "the drains stay in force, but cannot be stored anew");
        }
        if !Arc::ptr_eq(&before, &self.current.load()) {
            wake();
        }
    }

    fn settle(&self) -> Result<(), StoreError> {
        {
            // Nearly always nothing is to be done, and then no file is made or locked.
            let mut held = self.held.lock().unwrap_or_else(PoisonError::into_inner);
            let copies = self.folder.read_drains();
            if copies.met_exhaustion() {
                return Ok(());
            }
            self.catch_up(&mut held, &copies)?;
            let mut settled = held.drains.clone();
            settled.settle(unix_time());
            if copies.are(&held) && settled == held.drains {
                return Ok(());
            }
        }
        let change = self.change()?;
        let mut drains = change.drains().clone();
        let (expired, ended) = drains.settle(unix_time());
        if drains != *change.drains() || !self.folder.read_drains().are(&change.held) {
            change.commit(drains)?;
        }
        expired.iter().for_each(|drain| tracing::info!(%drain, "drain expired"));
        ended.iter().for_each(|drain| tracing::info!(%drain, "drain's ramp ended"));
        Ok(())
    }

    /// If every copy is lost or damaged, memory still has the drains.
    fn catch_up(&self, held: &mut StoredDrains, copies: &DrainCopies) -> Result<(), UnknownDrains> {
        match copies.latest() {
            Ok(stored) if stored.revision >= held.revision && stored != *held => {
                tracing::info!(revision = stored.revision, "took up the drains that another process stored");
                self.current.store(Arc::new(stored.drains.clone()));
                *held = stored;
            }
            Err(error) if copies.may_be_anothers() => return Err(error),
            Ok(_) | Err(_) => {}
        }
        Ok(())
    }
}

impl Change<'_> {
    pub fn drains(&self) -> &Drains {
        &self.held.drains
    }

    /// Memory changes only once the disk has.
    pub fn commit(mut self, drains: Drains) -> Result<(), WriteError> {
        let (copies, stored) =
            (self.keeper.folder.read_drains(), StoredDrains { revision: self.held.revision + 1, drains });
        if self.keeper.is_sound() {
            copies.faults().for_each(|error| {
                tracing::error!(%error, "no drain is lost; the file is kept as *.damaged-N, and written anew");
            });
        }
        self.lock.write(&stored)?;
        if stored.drains != self.held.drains {
            self.keeper.current.store(Arc::new(stored.drains.clone()));
        }
        *self.held = stored;
        Ok(())
    }
}

impl Tending {
    pub fn start(keeper: Arc<Keeper>, wake: OnChange) -> io::Result<Self> {
        let (stop, stopped) = channel();
        let thread = thread::Builder::new().name("usher-drains".to_owned()).spawn(move || {
            keeper.tend(&wake);
            while stopped.recv_timeout(TENDING_PERIOD) == Err(RecvTimeoutError::Timeout) {
                keeper.tend(&wake);
            }
        })?;
        Ok(Self(Some((stop, thread))))
    }
}

impl Drop for Tending {
    fn drop(&mut self) {
        let Some((stop, thread)) = self.0.take() else { return };
        drop(stop);
        if thread.join().is_err() {
            tracing::error!("the thread that tends the drains had ended in a panic");
        }
    }
}

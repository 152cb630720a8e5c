//! The one owner of the set of drains. It keeps memory and the state folder alike.
//!
//! During an upgrade two processes share the folder. So each change starts from the disk, under a lock, and the disk is
//! looked at between changes too.

mod change;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{io, mem};

use arc_swap::ArcSwap;

pub(super) use self::change::Change;
pub use self::change::ChangeError;
use crate::control::Drains;
use crate::fleet::Link;
use crate::health::OnChange;
use crate::router::sharing::{Replica, Shelf};
use crate::state::{
    DrainCopies, DrainLedger, FleetDrains, StateDir, StoredDrains, Suspension, UnknownDrains, WriteError,
};
use crate::system::unix_time;

/// How soon another process's change takes effect here, and a damaged copy is mended.
const TENDING_PERIOD: Duration = Duration::from_secs(1);

pub(in crate::router) struct Keeper {
    /// For the control loop, which must not wait for a disk.
    pub current: Arc<ArcSwap<Drains>>,
    /// Is called when `current` has changed.
    wake: OnChange,
    folder: StateDir,
    /// `None` outside a fleet.
    shelf: Option<Shelf<DrainLedger>>,
    held: Mutex<Held>,
    is_sound: AtomicBool,
}

struct Held {
    stored: StoredDrains,
    /// `None` outside a fleet. It may be ahead of the disk, by what other nodes have ordered.
    fleet: Option<FleetDrains>,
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
    pub fn restore(folder: StateDir, link: Option<&Arc<Link>>, wake: OnChange) -> Result<Self, UnknownDrains> {
        let shelf = link.map(|link| Shelf::new(link, Self::NAME));
        let held = Held::new(folder.read_drains().latest()?, shelf.as_ref());
        let drains = held.drains();
        let count = drains.in_force(unix_time()).count();
        if count > 0 {
            tracing::warn!(count, "stored drains are in force; `usher status` lists them");
        }
        let current = Arc::new(ArcSwap::from_pointee(drains));
        Ok(Self { current, wake, folder, shelf, held: Mutex::new(held), is_sound: AtomicBool::new(true) })
    }

    /// False while the folder lacks two whole copies of the drains in force.
    pub fn is_sound(&self) -> bool {
        self.is_sound.load(Ordering::Relaxed)
    }

    pub(super) fn change(&self) -> Result<Change<'_>, StoreError> {
        let mut held = self.held();
        let lock = self.folder.lock_drains()?;
        self.catch_up(&mut held, &self.folder.read_drains())?;
        Ok(Change { keeper: self, lock, held })
    }

    /// Takes up what another process has stored, forgets what has expired, and mends the copies.
    fn tend(&self) {
        let failure = self.settle().err();
        let was_sound = self.is_sound.swap(failure.is_none(), Ordering::Relaxed);
        if let Some(error) = failure.filter(|_| was_sound) {
            tracing::error!(%error, "the drains stay in force, but cannot be stored anew");
        }
    }

    fn settle(&self) -> Result<(), StoreError> {
        {
            // Nearly always nothing is to be done, and then no file is made or locked.
            let mut held = self.held();
            let copies = self.folder.read_drains();
            if copies.met_exhaustion() {
                return Ok(());
            }
            self.catch_up(&mut held, &copies)?;
            held.fleet.iter_mut().for_each(|fleet| fleet.settle(unix_time()));
            // In an upgrade the other process may be in no fleet, and the two would undo each other's work.
            let must_wait = (held.fleet.is_some() || held.stored.fleet.is_some()) && Suspension::exists();
            if must_wait || copies.are(&held.stored) && held.is_stored() {
                return Ok(());
            }
        }
        let mut change = self.change()?;
        let (expired, ended) = Drains::clone(&change.drains()).settle(unix_time());
        if !change.held.is_stored() || !self.folder.read_drains().are(&change.held.stored) {
            change.commit(change.held.settled(), change.held.fleet.clone())?;
        }
        expired.iter().for_each(|drain| tracing::info!(%drain, "drain expired"));
        ended.iter().for_each(|drain| tracing::info!(%drain, "drain's ramp ended"));
        Ok(())
    }

    /// If every copy is lost or damaged, memory still has the drains.
    fn catch_up(&self, held: &mut Held, copies: &DrainCopies) -> Result<(), UnknownDrains> {
        match copies.latest() {
            Ok(stored) if stored.revision >= held.stored.revision && stored != held.stored => {
                tracing::info!(revision = stored.revision, "took up the drains that another process stored");
                let earlier = mem::replace(held, Held::new(stored, self.shelf.as_ref()));
                if let Some((fleet, earlier)) = held.fleet.as_mut().zip(earlier.fleet) {
                    fleet.keep_shared(&earlier);
                }
                self.show(held.drains());
            }
            Err(error) if copies.may_be_anothers() => return Err(error),
            Ok(_) | Err(_) => {}
        }
        Ok(())
    }

    /// Memory goes first here: what the fleet has acknowledged holds even if this node's disk is full.
    fn take_up(&self, held: &mut Held, stored: &DrainLedger) {
        let Some((fleet, shelf)) = held.fleet.as_mut().zip(self.shelf.as_ref()) else { return };
        let former = fleet.clone();
        for drain in fleet.absorb(stored, shelf.node(), unix_time()) {
            let Some(record) = fleet.shared().record(&drain) else { continue };
            match &record.value {
                Some(it) => tracing::info!(%drain, reason = it.reason(), by = record.stamp.node, "drained"),
                None if former.drains().get(&drain, unix_time()).is_none() => {}
                None => tracing::info!(%drain, by = record.stamp.node, "undrained"),
            }
        }
        if *fleet != former {
            self.show(settled(fleet));
        }
    }

    fn show(&self, drains: Drains) {
        if drains != **self.current.load() {
            self.current.store(Arc::new(drains));
            (self.wake)();
        }
    }

    fn held(&self) -> MutexGuard<'_, Held> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Held {
    fn new(stored: StoredDrains, shelf: Option<&Shelf<DrainLedger>>) -> Self {
        let bring = |shelf: &Shelf<_>| FleetDrains::bringing(&stored.drains, shelf.node(), unix_time());
        Self { fleet: shelf.map(|shelf| stored.fleet.clone().unwrap_or_else(|| bring(shelf))), stored }
    }

    fn drains(&self) -> Drains {
        self.fleet.as_ref().map_or_else(|| self.stored.drains.without_fleet(), settled)
    }

    fn settled(&self) -> Drains {
        let mut drains = self.drains();
        drains.settle(unix_time());
        drains
    }

    /// A node that has left its fleet keeps the ledgers until its drains change, in case it goes back.
    fn is_stored(&self) -> bool {
        let is_blank = |fleet: &FleetDrains| self.stored.fleet.is_none() && *fleet == FleetDrains::default();
        let has_ledgers = self.fleet.as_ref().is_none_or(|it| self.stored.fleet.as_ref() == Some(it) || is_blank(it));
        has_ledgers && self.settled() == self.stored.drains
    }
}

impl Replica for Keeper {
    type Ledger = DrainLedger;
    const NAME: &'static str = "drains";

    fn absorb(&self, stored: &DrainLedger) -> DrainLedger {
        let (before, mut held) = (self.current.load_full(), self.held());
        self.take_up(&mut held, stored);
        let shared = held.fleet.as_ref().map_or(stored, FleetDrains::shared).clone();
        drop(held);
        if !Arc::ptr_eq(&before, &self.current.load()) {
            self.tend();
        }
        shared
    }
}

fn settled(fleet: &FleetDrains) -> Drains {
    let mut drains = fleet.drains();
    drains.settle(unix_time());
    drains
}

impl Tending {
    pub fn start(keeper: Arc<Keeper>) -> io::Result<Self> {
        let (stop, stopped) = channel();
        let thread = thread::Builder::new().name("usher-drains".to_owned()).spawn(move || {
            keeper.tend();
            while stopped.recv_timeout(TENDING_PERIOD) == Err(RecvTimeoutError::Timeout) {
                keeper.tend();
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

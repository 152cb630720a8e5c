//! Turns posted measurements into maps, on a thread of its own, so that no flood of them can delay a control step.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{io, mem};

use arc_swap::ArcSwap;

use super::backlog::Backlog;
use super::setup::Tables;
use crate::config::{Config, Renumbering};
use crate::map::{Effects, Map, RoundTrips, Sample};
use crate::state::{decode_round_trips, encode_round_trips, restore_round_trips, save_round_trips};
use crate::system::unix_time;

/// A crash loses no more than the agents soon send again.
const SAVE_INTERVAL: Duration = Duration::from_secs(60);

/// After deriving a map the thread rests this many times as long, so that it takes at most a quarter of a core.
const REST_FACTOR: u32 = 3;

/// With nothing new, measurements only fade, and this many maps until they expire follow that closely.
const MAPS_PER_EXPIRY: u32 = 100;

/// What the thread shares with the API and the control loop.
pub(super) struct Learning {
    pub latest: ArcSwap<Learned>,
    pub accepted: Arc<AtomicU64>,
    config: Arc<Config>,
    waiting: Mutex<Backlog>,
    round_trips: RwLock<RoundTrips>,
    /// A moment on both clocks, so that times can be saved and yet never jump.
    epoch: (Instant, Duration),
}

pub(super) struct Learned {
    pub map: Arc<Map>,
    pub effects: Effects,
    pub held: usize,
    pub evicted: u64,
    pub derivation_time: Duration,
}

/// The running thread. Dropping it saves the measurements and stops it.
pub(super) struct Learner {
    stop: Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Learning {
    /// Starts from the saved measurements.
    pub fn restore(tables: &Tables) -> Self {
        let epoch = (Instant::now(), unix_time());
        Self::new(tables, restore_round_trips(&tables.config, epoch.1), epoch)
    }

    /// Starts from what [`Self::bequeath`] gave in another process.
    pub fn inherit(tables: &Tables, encoded: &str) -> anyhow::Result<Self> {
        let epoch = (Instant::now(), unix_time());
        Ok(Self::new(tables, decode_round_trips(encoded.as_bytes(), &tables.config, epoch.1)?, epoch))
    }

    /// All measurements, with those that still wait. The thread must be held still.
    pub fn bequeath(&self) -> String {
        // They stay in the backlog too, for the case that this process goes on.
        let mut round_trips = self
            .round_trips()
            .renumbered(&Renumbering::new(&self.config, &self.config), self.config.map.latency_expiry);
        let waiting = self.waiting.lock().unwrap_or_else(PoisonError::into_inner).samples.clone();
        waiting.into_iter().for_each(|sample| round_trips.record(sample, self.now()));
        encode_round_trips(&self.config, &round_trips)
    }

    fn new(tables: &Tables, round_trips: RoundTrips, epoch: (Instant, Duration)) -> Self {
        Self {
            latest: ArcSwap::from_pointee(Learned::new(&round_trips, &tables.map, epoch.1)),
            accepted: Arc::default(),
            config: Arc::clone(&tables.config),
            waiting: Mutex::default(),
            round_trips: RwLock::new(round_trips),
            epoch,
        }
    }

    /// Holds the same measurements for another config, and ranks by them from `map` on. Those that still wait are
    /// left to [`Self::take_backlog`].
    pub fn successor(&self, config: Arc<Config>, map: &Map) -> Self {
        let ids = Renumbering::new(&self.config, &config);
        let round_trips = self.round_trips().renumbered(&ids, config.map.latency_expiry);
        Self {
            latest: ArcSwap::from_pointee(Learned::new(&round_trips, map, self.now())),
            accepted: Arc::clone(&self.accepted),
            config,
            waiting: Mutex::default(),
            round_trips: RwLock::new(round_trips),
            epoch: self.epoch,
        }
    }

    pub fn take_backlog(&self, previous: &Self) {
        let ids = Renumbering::new(&previous.config, &self.config);
        let mut samples = mem::take(&mut *previous.waiting.lock().unwrap_or_else(PoisonError::into_inner)).samples;
        samples.retain_mut(|sample| ids.cluster(sample.cluster).map(|cluster| sample.cluster = cluster).is_some());
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner).samples.splice(..0, samples);
    }

    /// Takes all of them, or none if too many are waiting.
    pub fn offer(&self, samples: &[Sample]) -> bool {
        let has_room = self.waiting.lock().unwrap_or_else(PoisonError::into_inner).offer(samples);
        if has_room {
            self.accepted.fetch_add(samples.len() as u64, Ordering::Relaxed);
        }
        has_room
    }

    /// Has later maps follow from a leader's, so that prefixes keep their slots if this node takes over.
    pub fn adopt(&self, map: &Arc<Map>) {
        self.latest.rcu(|latest| Learned { map: Arc::clone(map), ..**latest });
    }

    pub fn round_trips(&self) -> RwLockReadGuard<'_, RoundTrips> {
        self.round_trips.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Since the Unix epoch.
    pub fn now(&self) -> Duration {
        self.epoch.1 + self.epoch.0.elapsed()
    }

    fn run(current: &Mutex<Arc<Self>>, stop: &Receiver<()>) {
        let current = || current.lock().unwrap_or_else(PoisonError::into_inner);
        // What was inherited may be in no file yet.
        let mut is_unsaved = current().latest.load().held > 0;
        let (mut derived, mut saved) = (Instant::now(), Instant::now());
        loop {
            let rest = current().rest();
            let is_stopping = stop.recv_timeout(rest) != Err(RecvTimeoutError::Timeout);
            let learning = current();
            let has_news = learning.record_waiting();
            is_unsaved |= has_news;
            if is_unsaved && (is_stopping || saved.elapsed() >= SAVE_INTERVAL) {
                let result = save_round_trips(&learning.config, &learning.round_trips());
                (saved, is_unsaved) = (Instant::now(), result.is_err());
                if let Some(error) = result.err().filter(|error| !error.is_due_to_upgrade()) {
                    tracing::warn!("{error}");
                }
            }
            if is_stopping {
                return;
            }
            let is_due = derived.elapsed() >= learning.config.map.latency_expiry / MAPS_PER_EXPIRY;
            if has_news || (is_due && learning.latest.load().held > 0) {
                derived = Instant::now();
                if catch_unwind(AssertUnwindSafe(|| learning.derive())).is_err() {
                    tracing::error!("ranking by round trips failed; the last ranking stays in force");
                }
            }
        }
    }

    fn rest(&self) -> Duration {
        (self.config.allocation.interval / 2).max(self.latest.load().derivation_time * REST_FACTOR)
    }

    /// Whether there were any.
    fn record_waiting(&self) -> bool {
        let samples = mem::take(&mut *self.waiting.lock().unwrap_or_else(PoisonError::into_inner)).samples;
        let (mut round_trips, now) = (self.round_trips.write().unwrap_or_else(PoisonError::into_inner), self.now());
        samples.iter().for_each(|&sample| round_trips.record(sample, now));
        !samples.is_empty()
    }

    fn derive(&self) {
        let now = self.now();
        self.round_trips.write().unwrap_or_else(PoisonError::into_inner).expire(now);
        // A map that is adopted meanwhile stays.
        let previous = self.latest.load_full();
        self.latest.compare_and_swap(&previous, Arc::new(Learned::new(&self.round_trips(), &previous.map, now)));
    }
}

impl Learned {
    fn new(round_trips: &RoundTrips, previous: &Map, now: Duration) -> Self {
        let begun = Instant::now();
        let (map, effects) = round_trips.derive(previous, now);
        let (held, evicted) = (round_trips.count(), round_trips.evicted());
        Self { map: Arc::new(map), effects, held, evicted, derivation_time: begun.elapsed() }
    }
}

impl Learner {
    /// A reload locks `current` to hold the thread still, and leaves the successor in it.
    pub fn start(current: Arc<Mutex<Arc<Learning>>>) -> io::Result<Self> {
        let (stop, stopped) = channel();
        let thread = thread::Builder::new().name("usher-latency".to_owned());
        Ok(Self { stop, thread: Some(thread.spawn(move || Learning::run(&current, &stopped))?) })
    }
}

impl Drop for Learner {
    fn drop(&mut self) {
        let _ = self.stop.send(());
        if self.thread.take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("the thread that ranks by round trips had ended in a panic");
        }
    }
}

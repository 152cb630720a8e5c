//! Keeps the HTTPS connection of one address between probes, where a check has too many to shake hands each time.
//!
//! Only a handshake shows the certificate. So a check spends a fixed budget on them, address by address in turn, and
//! one that is within the budget keeps nothing.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::connection::Connection;

/// A handshake takes a few tenths of a millisecond, so a hundred a second cost a few hundredths of a core.
const HANDSHAKE_GAP: Duration = Duration::from_millis(10);

pub(super) struct Keeper {
    /// How many addresses the check has.
    addresses: Arc<AtomicU32>,
    interval: Duration,
    descriptors: Arc<Semaphore>,
    is_first: AtomicBool,
    kept: Mutex<Option<(Connection, Lease)>>,
}

/// Leave to keep one connection for a while.
pub(super) struct Lease {
    until: Instant,
    _descriptor: OwnedSemaphorePermit,
}

impl Keeper {
    pub(super) fn new(addresses: &Arc<AtomicU32>, interval: Duration, descriptors: Arc<Semaphore>) -> Self {
        addresses.fetch_add(1, Ordering::Relaxed);
        Self { addresses: Arc::clone(addresses), interval, descriptors, is_first: true.into(), kept: Mutex::default() }
    }

    /// `None` if a new connection is not to be kept.
    pub(super) fn lease(&self, now: Instant) -> Option<Lease> {
        let turn = HANDSHAKE_GAP * self.addresses.load(Ordering::Relaxed);
        if turn <= self.interval {
            return None;
        }
        let descriptor = Arc::clone(&self.descriptors).try_acquire_owned().ok()?;
        // All addresses start together, and must not all end together.
        let part = if self.is_first.swap(false, Ordering::Relaxed) { fastrand::f64() } else { 1.0 };
        Some(Lease { until: now + turn.mul_f64(part), _descriptor: descriptor })
    }

    pub(super) fn keep(&self, connection: Connection, lease: Lease) {
        *self.kept() = Some((connection, lease));
    }

    pub(super) fn take(&self, now: Instant) -> Option<(Connection, Lease)> {
        self.kept().take().filter(|(_, lease)| now < lease.until)
    }

    fn kept(&self) -> MutexGuard<'_, Option<(Connection, Lease)>> {
        self.kept.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.addresses.fetch_sub(1, Ordering::Relaxed);
    }
}

//! Shows that a thread still goes round its loop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// Well within the shortest watchdog that is of use, and rare enough to cost an idle thread nothing.
const PERIOD: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, Default)]
pub struct Pulse {
    is_awaited: Arc<AtomicBool>,
}

impl Pulse {
    /// Mostly a read, so it leaves the cache line shared.
    #[inline]
    pub fn beat(&self) {
        if self.is_awaited.load(Ordering::Relaxed) {
            self.is_awaited.store(false, Ordering::Relaxed);
        }
    }

    /// For a thread that runs tasks, of which this is one.
    pub(super) async fn keep_beating(self) {
        loop {
            self.beat();
            tokio::time::sleep(PERIOD).await;
        }
    }

    /// Whether each has beaten since the last time that this was true.
    pub fn have_all_beaten(pulses: &[Self]) -> bool {
        let have_all = pulses.iter().all(|pulse| !pulse.is_awaited.load(Ordering::Relaxed));
        if have_all {
            pulses.iter().for_each(|pulse| pulse.is_awaited.store(true, Ordering::Relaxed));
        }
        have_all
    }
}

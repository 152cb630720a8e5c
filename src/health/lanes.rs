//! Bounds the probes in flight, without letting slow servers hold up the verdicts on others.

use std::sync::Arc;

use tokio::sync::Semaphore;

/// TCP clients may take half of the descriptors. Three lanes of an eighth each leave the last eighth for the rest.
const DESCRIPTORS_PER_SLOT: usize = 8;

/// Enough for the 10,000 servers of a large CDN to hang all at once, with a timeout as long as the interval.
const MAX_SLOTS: usize = 16_384;

/// Kept connections leave this many descriptors, and half of all: twice what DNS clients may take by default. A probe
/// that finds none left closes its own.
const UNKEPT_DESCRIPTORS: usize = 10_000;

/// How many probes start in one pass over the runtime's ready tasks. Short of CPU, probes then start late, where
/// otherwise they would all start, time out in our own queue, and take every server down.
const STARTS_PER_PASS: usize = 8;

/// A probe waits only behind those of servers that behaved like its own last time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lane {
    Prompt,
    /// Slow but still healthy, so clients depend on the next verdict.
    Slow,
    /// Slow and already down.
    Hung,
}

pub(super) struct Lanes {
    slots: [Semaphore; 3],
    starts: Semaphore,
    /// A permit for each connection that may stay open between probes.
    pub(super) kept: Arc<Semaphore>,
}

impl Lane {
    pub(super) fn after(was_slow: bool, healthy: bool) -> Self {
        match (was_slow, healthy) {
            (false, _) => Self::Prompt,
            (true, true) => Self::Slow,
            (true, false) => Self::Hung,
        }
    }
}

impl Lanes {
    pub(super) fn new(descriptors: usize) -> Self {
        let slots = (descriptors / DESCRIPTORS_PER_SLOT).clamp(1, MAX_SLOTS);
        let kept = descriptors.saturating_sub(UNKEPT_DESCRIPTORS).min(descriptors / 2).min(Semaphore::MAX_PERMITS);
        Self {
            kept: Arc::new(Semaphore::new(kept)),
            slots: std::array::from_fn(|_| Semaphore::new(slots)),
            starts: Semaphore::new(STARTS_PER_PASS),
        }
    }

    /// Starts `probe` once its lane has room.
    pub(super) async fn run<T>(&self, lane: Lane, probe: impl Future<Output = T>) -> T {
        let _slot = self.slots[lane as usize].acquire().await;
        let start = self.starts.acquire().await;
        tokio::task::yield_now().await;
        drop(start);
        probe.await
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::future::{pending, ready};
    use std::pin::pin;
    use std::task::{Context, Waker};

    use super::*;

    #[test]
    fn full_lane_holds_up_only_its_own_kind() {
        let lanes = Lanes::new(8);
        let context = &mut Context::from_waker(Waker::noop());
        let mut hung = pin!(lanes.run(Lane::after(true, false), pending::<()>()));
        assert!((0..3).all(|_| hung.as_mut().poll(context).is_pending()));
        for (was_slow, healthy, runs) in [(true, false, false), (true, true, true), (false, false, true)] {
            let mut probe = pin!(lanes.run(Lane::after(was_slow, healthy), ready(())));
            assert_eq!((0..3).any(|_| probe.as_mut().poll(context).is_ready()), runs);
        }
    }

    #[test]
    fn probes_start_only_as_fast_as_the_runtime_comes_round() {
        let (lanes, started) = (Lanes::new(80_000), Cell::new(0));
        let context = &mut Context::from_waker(Waker::noop());
        let probe = || {
            Box::pin(lanes.run(Lane::Prompt, async {
                started.set(started.get() + 1);
                pending::<()>().await
            }))
        };
        let mut probes: Vec<_> = (0..100).map(|_| probe()).collect();
        let mut pass = || {
            assert!(probes.iter_mut().all(|probe| probe.as_mut().poll(context).is_pending()));
            started.get()
        };
        assert_eq!([pass(), pass(), pass()], [0, 8, 16]);
    }
}

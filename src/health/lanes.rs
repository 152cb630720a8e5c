//! Bounds the probes in flight, without letting slow servers hold up the verdicts on others.

use tokio::sync::Semaphore;

/// TCP clients may take half of the descriptors. Three lanes of an eighth each leave the last eighth for the rest.
const DESCRIPTORS_PER_SLOT: usize = 8;

/// Enough for the 10,000 servers of a large CDN to hang all at once, with a timeout as long as the interval.
const MAX_SLOTS: usize = 16_384;

/// A probe waits only behind those of servers that behaved like its own last time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lane {
    Prompt,
    /// Slow but still healthy, so clients depend on the next verdict.
    Slow,
    /// Slow and already down.
    Hung,
}

pub(super) struct Lanes([Semaphore; 3]);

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
        Self(std::array::from_fn(|_| Semaphore::new(slots)))
    }

    /// Starts `probe` once its lane has room.
    pub(super) async fn run<T>(&self, lane: Lane, probe: impl Future<Output = T>) -> T {
        let _slot = self.0[lane as usize].acquire().await;
        probe.await
    }
}

#[cfg(test)]
mod tests {
    use std::future::{pending, ready};
    use std::pin::pin;
    use std::task::{Context, Waker};

    use super::*;

    #[test]
    fn full_lane_holds_up_only_its_own_kind() {
        let lanes = Lanes::new(8);
        let context = &mut Context::from_waker(Waker::noop());
        let mut hung = pin!(lanes.run(Lane::after(true, false), pending::<()>()));
        assert!(hung.as_mut().poll(context).is_pending());
        for (was_slow, healthy, runs) in [(true, false, false), (true, true, true), (false, false, true)] {
            let probe = pin!(lanes.run(Lane::after(was_slow, healthy), ready(())));
            assert_eq!(probe.poll(context).is_ready(), runs);
        }
    }
}

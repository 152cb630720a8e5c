//! Says whether a router's threads are still at work, for a watchdog.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;

use super::control_loop::Switch;
use super::snapshot::Snapshot;
use crate::transport::Pulse;

/// A step that a flood leaves a tenth of a core ends long before this, with the largest config.
const STALLED_AFTER: Duration = Duration::from_secs(300);

pub struct Vitals {
    /// Of every thread that answers, and of the control thread.
    pub(super) pulses: Vec<Pulse>,
    pub(super) switch: Switch,
    pub(super) snapshots: Arc<ArcSwap<Snapshot>>,
}

impl Vitals {
    /// Whether every thread has gone round its loop since this was last true, and allocations still end.
    pub fn are_good(&self) -> bool {
        let snapshot = self.snapshots.load();
        let interval = snapshot.generation.tables.config.allocation.interval;
        let are_good = snapshot.decided_at.elapsed() < interval + STALLED_AFTER && Pulse::have_all_beaten(&self.pulses);
        // The control thread may otherwise sleep for a whole interval.
        self.switch.nudge();
        are_good
    }
}

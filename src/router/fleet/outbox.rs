//! Gathers what agents tell this node, so that it goes to the others in few messages.

use std::mem;
use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

use super::relayed::{Relayed, RelayedReport, RelayedRoundTrip};
use crate::router::latency::PostedRoundTrip;
use crate::router::report::LoadReport;

/// Of each kind. It is far more than comes between two messages, so it only bounds what a stalled sender leaves here.
const MAX_WAITING: usize = 1 << 18;

#[derive(Default)]
pub struct Outbox {
    waiting: Mutex<Relayed>,
    filled: Notify,
}

impl Outbox {
    pub fn report(&self, report: &LoadReport) {
        let reports = &mut self.waiting().reports;
        if reports.len() < MAX_WAITING {
            let reason = report.reason.as_ref().map(|_| report.printable_reason());
            reports.push(RelayedReport(LoadReport { reason, ..report.clone() }));
        }
        self.filled.notify_one();
    }

    pub fn measure(&self, posted: &[PostedRoundTrip]) {
        let round_trips = &mut self.waiting().round_trips;
        round_trips.extend(posted.iter().take(MAX_WAITING - round_trips.len()).cloned().map(RelayedRoundTrip));
        self.filled.notify_one();
    }

    /// Waits until there is something.
    pub(super) async fn take(&self) -> Relayed {
        loop {
            self.filled.notified().await;
            let taken = mem::take(&mut *self.waiting());
            if !(taken.reports.is_empty() && taken.round_trips.is_empty()) {
                return taken;
            }
        }
    }

    fn waiting(&self) -> MutexGuard<'_, Relayed> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

//! How a listener's thread learns that it is to take no more connections, and then to end.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{sleep, timeout};

/// How long open connections outlast the listener. Clients finish in a few round trips, and one that stays is answered
/// from a process that hears of no more drains or reports.
pub const LINGER: Duration = Duration::from_secs(5);

/// Between looks at whether the last connection has ended.
const POLL: Duration = Duration::from_millis(10);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Phase {
    #[default]
    Serving,
    /// Another process has the sockets.
    Retired,
    Stopped,
}

#[derive(Debug, Clone)]
pub(super) struct Phases(pub watch::Receiver<Phase>);

impl Phases {
    /// Runs `work` until the listener retires or stops, and not a step further.
    pub async fn while_serving<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            () = self.end_of_serving() => None,
            result = work => Some(result),
        }
    }

    pub async fn end_of_serving(&self) {
        let _ = self.0.clone().wait_for(|phase| *phase != Phase::Serving).await;
    }

    /// Waits while the listener is retired and has connections, for at most `limit`.
    pub async fn linger(&self, limit: Duration, has_connections: impl Fn() -> bool) {
        let wait = async {
            while *self.0.borrow() == Phase::Retired && has_connections() {
                sleep(POLL).await;
            }
        };
        let _ = timeout(limit, wait).await;
    }
}

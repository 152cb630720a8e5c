//! Requests for an upgrade, the record of those so far, and the gate that keeps changes out during a handover.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock, mpsc, oneshot};

use crate::system::unix_time;

pub struct Upgrades {
    requests: mpsc::UnboundedSender<UpgradeRequest>,
    status: Mutex<UpgradeStatus>,
    changes: Arc<RwLock<()>>,
}

pub struct UpgradeRequest {
    /// How long the new process has to take over.
    pub timeout: Duration,
    pub reply: oneshot::Sender<Result<Upgraded, UpgradeError>>,
}

/// A new process answers.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Upgraded {
    pub previous_version: String,
    pub version: String,
    pub process_id: u32,
    pub duration_seconds: f64,
    /// The new process's warnings about the files, as `usher check` shows them.
    pub messages: String,
}

/// The same process answers as before.
#[derive(Debug, Clone, thiserror::Error)]
pub enum UpgradeError {
    #[error("another upgrade is in progress")]
    Busy,
    #[error("this process is stopping, or is not `usher serve`")]
    Unavailable,
    /// `messages` are the new process's own.
    #[error("{summary}")]
    Failed { summary: String, messages: String },
}

/// It passes from each process to the next. Times are Unix seconds.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct UpgradeStatus {
    pub succeeded: u64,
    pub failed: u64,
    pub in_progress: bool,
    pub last_attempt_time: Option<f64>,
    /// Why the last attempt failed; `None` if it did not.
    pub error: Option<String>,
}

impl Upgrades {
    /// Many times what the largest map takes to load.
    pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(90);
    /// Leaves time for the reply before a command gives up.
    pub const MAX_TIMEOUT: Duration = Duration::from_secs(100);

    pub(super) fn new(status: UpgradeStatus) -> (Self, mpsc::UnboundedReceiver<UpgradeRequest>) {
        let (requests, waiting) = mpsc::unbounded_channel();
        (Self { requests, status: Mutex::new(status), changes: Arc::default() }, waiting)
    }

    /// The upgrade goes ahead whether or not its end is awaited.
    pub fn request(&self, timeout: Duration) -> impl Future<Output = Result<Upgraded, UpgradeError>> + use<> {
        let (reply, result) = oneshot::channel();
        let mut status = self.record();
        if status.in_progress {
            let _ = reply.send(Err(UpgradeError::Busy));
        } else {
            status.in_progress = self.requests.send(UpgradeRequest { timeout, reply }).is_ok();
        }
        async { result.await.unwrap_or(Err(UpgradeError::Unavailable)) }
    }

    pub fn status(&self) -> UpgradeStatus {
        self.record().clone()
    }

    pub fn note_failure(&self, error: &UpgradeError) {
        let mut status = self.record();
        *status = UpgradeStatus { failed: status.failed + 1, error: Some(error.to_string()), ..status.ended() };
    }

    /// Whoever changes what the router knows holds this until the change is made. `None` during a handover.
    pub fn admit_change(&self) -> Option<OwnedRwLockReadGuard<()>> {
        Arc::clone(&self.changes).try_read_owned().ok()
    }

    /// Waits for the changes in hand, and admits none while the result is held.
    pub async fn close_to_changes(&self) -> OwnedRwLockWriteGuard<()> {
        Arc::clone(&self.changes).write_owned().await
    }

    fn record(&self) -> MutexGuard<'_, UpgradeStatus> {
        self.status.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl UpgradeStatus {
    /// As it is in the process that has taken over.
    pub(super) fn inherited(&self) -> Self {
        Self { succeeded: self.succeeded + 1, error: None, ..self.ended() }
    }

    fn ended(&self) -> Self {
        Self { in_progress: false, last_attempt_time: Some(unix_time().as_secs_f64()), ..self.clone() }
    }
}

//! The way to the thread that reloads.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::oneshot;

use super::record::{ReloadError, ReloadStatus, Reloaded};

#[derive(Clone)]
pub struct Reloads {
    requests: Sender<Request>,
    status: Arc<Mutex<ReloadStatus>>,
}

pub(super) enum Request {
    Reload(oneshot::Sender<Result<Reloaded, ReloadError>>),
    /// Only the secrets in the state folder have changed.
    RenewSecrets,
    Stop,
}

impl Reloads {
    pub(super) fn new() -> (Self, Receiver<Request>) {
        let (requests, waiting) = channel();
        (Self { requests, status: Arc::new(Mutex::new(ReloadStatus::at_start())) }, waiting)
    }

    /// Asks for a reload that begins after this call, whether or not its end is awaited. All requests that come
    /// during one reload share the next.
    pub fn request(&self) -> impl Future<Output = Result<Reloaded, ReloadError>> + use<> {
        let (reply, result) = oneshot::channel();
        let _ = self.requests.send(Request::Reload(reply));
        async { result.await.unwrap_or(Err(ReloadError::Stopping)) }
    }

    pub(in crate::router) fn renew_secrets(&self) {
        let _ = self.requests.send(Request::RenewSecrets);
    }

    pub fn status(&self) -> ReloadStatus {
        self.record().clone()
    }

    pub(super) fn record(&self) -> MutexGuard<'_, ReloadStatus> {
        self.status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn stop(&self) {
        let _ = self.requests.send(Request::Stop);
    }
}

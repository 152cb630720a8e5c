//! Keeps one ledger alike on this node and in the store, on a thread that may wait for NATS and for the disk.

use std::io;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::watch;

use super::shelf::{ShareError, Shelf};

/// Between reads when no change is announced: the longest that a lost announcement or a wiped store goes unnoticed.
const PERIOD: Duration = Duration::from_secs(1);

/// After a failure, as a starting node waits for its first read.
const RETRY: Duration = Duration::from_millis(250);

/// A burst of changes shares one read, and one write.
const MIN_PAUSE: Duration = Duration::from_millis(20);

/// This node's copy of a ledger, and what follows from it.
pub(in crate::router) trait Replica: Send + Sync + 'static {
    type Ledger: Default + PartialEq + Serialize + DeserializeOwned + Send + Sync;

    /// The key in the store, and the topic that tells of a change.
    const NAME: &'static str;

    /// Merges what the store has just been seen to hold, and puts it in force. Returns what the store should hold.
    fn absorb(&self, stored: &Self::Ledger) -> Self::Ledger;

    /// After each attempt, whether or not it reached the store.
    fn tend(&self, _has_reached_store: bool) {}
}

/// The running thread. Dropping it stops it, without waiting for NATS.
pub(super) struct Syncing {
    alarm: Arc<SyncSender<()>>,
    is_synced: watch::Receiver<bool>,
}

/// Brings the next attempt forward.
#[derive(Clone)]
pub(super) struct Prompt(Weak<SyncSender<()>>);

impl Syncing {
    pub fn start<R: Replica>(shelf: Shelf<R::Ledger>, replica: Arc<R>) -> io::Result<Self> {
        let ((alarm, rung), (synced, is_synced)) = (sync_channel(1), watch::channel(false));
        let syncing = Self { alarm: Arc::new(alarm), is_synced };
        let (mut changes, prompt) = (shelf.link.listen(shelf.name), syncing.prompt());
        shelf.link.runtime().spawn(async move {
            while changes.recv().await.is_some() {
                prompt.give();
            }
        });
        let running = syncing.prompt();
        thread::Builder::new().name("usher-sharing".to_owned()).spawn(move || {
            let mut is_logged = false;
            while running.0.strong_count() > 0 {
                let result = shelf.amend(|stored| Ok(replica.absorb(stored)));
                replica.tend(result.is_ok());
                // The link logs its own troubles.
                let lasting =
                    result.as_ref().err().filter(|it| matches!(it, ShareError::TooLarge(_) | ShareError::Newer(_)));
                if let Some(error) = lasting.filter(|_| !is_logged) {
                    tracing::error!(key = shelf.name, %error, "cannot share with the fleet");
                }
                is_logged = lasting.is_some();
                let is_settled = result.is_ok() || lasting.is_some();
                synced.send_modify(|is_synced| *is_synced |= is_settled);
                thread::sleep(MIN_PAUSE);
                let _ = rung.recv_timeout(if is_settled { PERIOD } else { RETRY });
            }
        })?;
        Ok(syncing)
    }

    pub fn prompt(&self) -> Prompt {
        Prompt(Arc::downgrade(&self.alarm))
    }

    pub async fn first_sync(&self) {
        let _ = self.is_synced.clone().wait_for(|is_synced| *is_synced).await;
    }
}

impl Prompt {
    pub fn give(&self) {
        if let Some(alarm) = self.0.upgrade() {
            let _ = alarm.try_send(());
        }
    }
}

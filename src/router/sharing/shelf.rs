//! One ledger's place in the fleet's store: reads it, and changes it by compare-and-swap.

use std::sync::mpsc::sync_channel;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::packing::{Newer, pack, unpack};
use crate::fleet::{Link, StoreError};

/// Each lost race is another node's success, so only a storm of changes lasts this long.
const CONTENTION_PATIENCE: Duration = Duration::from_secs(5);

/// A few round trips within a site. The pause is random, so that the losers of a race do not meet again.
const MAX_PAUSE_MS: u64 = 20;

const STOPPING: &str = "the link to NATS is closed";

/// Its methods block, for as long as NATS may take.
pub(in crate::router) struct Shelf<L> {
    pub(super) link: Arc<Link>,
    /// The key, and the topic that tells of a change.
    pub(super) name: &'static str,
    /// The last value read, so that one that has not changed is not unpacked again.
    last: Mutex<Option<(Bytes, Arc<L>)>>,
}

#[derive(Debug, thiserror::Error)]
pub enum ShareError {
    #[error("{0}")]
    Unavailable(String),
    /// The only one after which the store may have changed.
    #[error("the write was not confirmed ({0})")]
    Unconfirmed(String),
    #[error("{0}")]
    TooLarge(String),
    #[error("the value in NATS {0}; upgrade this node")]
    Newer(#[from] Newer),
    #[error("other nodes kept changing the value in NATS")]
    Contended,
}

struct Reading<L> {
    ledger: Arc<L>,
    revision: u64,
    is_damaged: bool,
}

impl<L: Default + PartialEq + Serialize + DeserializeOwned> Shelf<L> {
    pub fn new(link: &Arc<Link>, name: &'static str) -> Self {
        Self { link: Arc::clone(link), name, last: Mutex::new(None) }
    }

    pub fn node(&self) -> &str {
        &self.link.me().node
    }

    /// One that is missing or damaged is empty.
    pub fn read(&self) -> Result<Arc<L>, ShareError> {
        Ok(self.fetch()?.ledger)
    }

    /// Returns once the store holds what `edit` makes of its ledger. `edit` runs again if another node came between.
    pub fn amend<E: From<ShareError>>(&self, mut edit: impl FnMut(&L) -> Result<L, E>) -> Result<(), E> {
        let begun = Instant::now();
        loop {
            let Reading { ledger, revision, is_damaged } = self.fetch()?;
            let edited = edit(&ledger)?;
            if edited == *ledger && !is_damaged {
                return Ok(());
            }
            let (link, name) = (Arc::clone(&self.link), self.name);
            let too_large = || ShareError::TooLarge("no node would unpack so much from NATS".to_owned());
            let value = pack(name, &edited).ok_or_else(too_large)?;
            let swapped = self.wait_for(async move { link.store().swap(name, value, revision).await });
            match swapped.unwrap_or_else(|| Err(StoreError::Unconfirmed(STOPPING.to_owned()))) {
                Ok(_) => {
                    if is_damaged {
                        tracing::warn!(key = name, "a damaged value in NATS is replaced by what the nodes have saved");
                    }
                    self.link.send(name, Bytes::new());
                    return Ok(());
                }
                Err(StoreError::Conflict) if begun.elapsed() < CONTENTION_PATIENCE => {
                    thread::sleep(Duration::from_millis(fastrand::u64(..=MAX_PAUSE_MS)));
                }
                Err(error) => return Err(ShareError::from(error).into()),
            }
        }
    }

    fn fetch(&self) -> Result<Reading<L>, ShareError> {
        let (link, name) = (Arc::clone(&self.link), self.name);
        let entry = self.wait_for(async move { link.store().get(name).await });
        let entry = entry.unwrap_or_else(|| Err(StoreError::Unavailable(STOPPING.to_owned())))?;
        let (ledger, is_damaged) = match entry.value.map(|value| self.unpack(value)).transpose()? {
            Some(Some(ledger)) => (ledger, false),
            Some(None) => (Arc::default(), true),
            None => (Arc::default(), false),
        };
        Ok(Reading { ledger, revision: entry.revision, is_damaged })
    }

    /// `None` if it is damaged.
    fn unpack(&self, value: Bytes) -> Result<Option<Arc<L>>, Newer> {
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, ledger)) = last.as_ref().filter(|(bytes, _)| *bytes == value) {
            return Ok(Some(Arc::clone(ledger)));
        }
        let Some(ledger) = unpack(self.name, &value)?.map(Arc::new) else { return Ok(None) };
        *last = Some((value, Arc::clone(&ledger)));
        Ok(Some(ledger))
    }

    /// `None` once the link is closed.
    fn wait_for<T: Send + 'static>(&self, request: impl Future<Output = T> + Send + 'static) -> Option<T> {
        let (done, result) = sync_channel(1);
        self.link.runtime().spawn(async move { drop(done.send(request.await)) });
        result.recv().ok()
    }
}

impl From<StoreError> for ShareError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Conflict => Self::Contended,
            StoreError::TooLarge { .. } => Self::TooLarge(error.to_string()),
            StoreError::Unavailable(cause) => Self::Unavailable(cause),
            StoreError::Unconfirmed(cause) => Self::Unconfirmed(cause),
        }
    }
}

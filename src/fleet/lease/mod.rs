//! Lets one node at a time lead, by compare-and-swap on one key.

mod election;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use tokio::sync::{Notify, mpsc, watch};
use tokio::task::JoinHandle;
use tokio::time::{sleep, sleep_until};

pub use self::election::Holder;
use self::election::{Belief, Election, KEY};
use super::link::Link;
use super::store::StoreError;
use crate::system::unix_time;

/// A takeover is late by three of these at most: to see the last renewal, that it was the last, and that the claim stood.
const MAX_POLL_INTERVAL: Duration = Duration::from_millis(400);
/// Keeps the renewals of a short lease on time.
const POLLS_PER_LENGTH: u32 = 8;
/// A process that is ending waits no longer; the lease then runs out by itself.
const RESIGN_TIME: Duration = Duration::from_secs(1);

/// Dropping it lets the lease run out.
pub struct Lease {
    view: Arc<View>,
    resignations: mpsc::UnboundedSender<Done>,
    task: JoinHandle<()>,
}

/// Dropped when a resignation has been tried.
type Done = std::sync::mpsc::Sender<()>;

struct View {
    link: Arc<Link>,
    belief: ArcSwapOption<Belief>,
    changed: Notify,
    has_resigned: AtomicBool,
    announced: watch::Sender<Option<Holder>>,
}

struct Candidate<F> {
    view: Arc<View>,
    election: Election,
    may_stand: F,
}

impl Lease {
    /// `may_stand` is asked before the lease is taken. A holder keeps it whatever that says.
    pub fn start(link: Arc<Link>, length: Duration, may_stand: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        let election = Election::new(link.me().clone(), length);
        let view = Arc::new(View {
            link,
            belief: ArcSwapOption::empty(),
            changed: Notify::new(),
            has_resigned: AtomicBool::new(false),
            announced: watch::Sender::new(None),
        });
        let (resignations, asked) = mpsc::unbounded_channel();
        let (candidate, herald) = (Candidate { view: Arc::clone(&view), election, may_stand }, Arc::clone(&view));
        let interval = MAX_POLL_INTERVAL.min(length / POLLS_PER_LENGTH);
        let task = view.link.runtime().spawn(async move {
            tokio::select! {
                () = candidate.run(interval, asked) => {}
                () = herald.keep_announcing() => {}
            }
        });
        Self { view, resignations, task }
    }

    /// Tells of changes. After a pause of the process it is behind for a moment, so ask [`Self::holder`] before acting.
    pub fn watch(&self) -> watch::Receiver<Option<Holder>> {
        self.view.announced.subscribe()
    }

    /// `None` if nobody holds it, or this node cannot tell.
    pub fn holder(&self) -> Option<Holder> {
        self.view.current().map(|belief| belief.holder.clone())
    }

    /// Frees the lease if this node has it, and never stands again. It blocks for a second at most.
    pub fn resign(&self) {
        self.view.has_resigned.store(true, SeqCst);
        self.view.announce();
        let (done, tried) = std::sync::mpsc::channel();
        if self.resignations.send(done).is_ok() {
            let _ = tried.recv_timeout(RESIGN_TIME);
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.task.abort();
        self.view.has_resigned.store(true, SeqCst);
        self.view.announce();
    }
}

impl View {
    fn current(&self) -> Option<Arc<Belief>> {
        let is_given_up = |belief: &Belief| self.has_resigned.load(SeqCst) && belief.holder.sender == *self.link.me();
        self.belief.load_full().filter(|belief| Instant::now() < belief.until && !is_given_up(belief))
    }

    fn announce(&self) {
        self.announced.send_if_modified(|announced| {
            let holder = self.current().map(|belief| belief.holder.clone());
            std::mem::replace(announced, holder) != *announced
        });
    }

    /// Apart from the candidate, who may be waiting for NATS when the time runs out.
    async fn keep_announcing(&self) {
        loop {
            let until = self.current().map(|belief| belief.until);
            self.announce();
            tokio::select! {
                () = self.changed.notified() => {}
                () = sleep_until(until.unwrap_or_else(Instant::now).into()), if until.is_some() => {}
            }
        }
    }
}

impl<F: Fn() -> bool> Candidate<F> {
    async fn run(mut self, interval: Duration, mut resignations: mpsc::UnboundedReceiver<Done>) {
        self.view.link.first_attempt().await;
        loop {
            let poll = async {
                // The store reports its own troubles, and the next poll tries again.
                let _ = self.poll().await;
                sleep(interval).await;
            };
            let asked = tokio::select! {
                () = poll => None,
                Some(done) = resignations.recv() => Some(done),
            };
            if let Some(_done) = asked {
                // A renewal may still have been on its way.
                while self.poll().await == Err(StoreError::Conflict) {}
            }
        }
    }

    async fn poll(&mut self) -> Result<(), StoreError> {
        let store = self.view.link.store();
        let entry = store.get(KEY).await?;
        let revision = entry.revision;
        self.election.observe(entry, Instant::now());
        self.publish();
        if self.view.has_resigned.load(SeqCst) {
            if let Some(vacancy) = self.election.release() {
                store.swap(KEY, vacancy.encode(), revision).await?;
            }
            return Ok(());
        }
        let (may_stand, sent_at) = ((self.may_stand)(), Instant::now());
        if let Some(claim) = self.election.claim(may_stand, sent_at, unix_time().as_millis() as u64) {
            let revision = store.swap(KEY, claim.encode(), revision).await?;
            self.election.confirm(&claim, revision, sent_at, Instant::now());
            self.publish();
        }
        Ok(())
    }

    fn publish(&self) {
        self.view.belief.store(self.election.belief().map(Arc::new));
        self.view.changed.notify_one();
    }
}

//! Shares the joined servers. Joins and leaves go through the ledger; a renewal is only a message.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::roll::{JoinLedger, Roll, key};
use super::syncing::{Prompt, Replica};
use crate::config::{Announcement, Config};
use crate::fleet::{self, Link};
use crate::state::{JoinedServer, LedgerFile, Stamp, StateDir};
use crate::system::unix_time;

pub(super) const FILE: &str = "fleet-joined.json";

pub(super) const RENEWALS: &str = "renewal";

/// No server can join under a longer name, so there is none to strike off.
const MAX_NAME_BYTES: usize = 253;

pub(in crate::router) struct Joins {
    link: Arc<Link>,
    /// Held while the members are changed too, so that the two cannot cross.
    roll: Mutex<Roll>,
    file: Mutex<LedgerFile<String, Announcement>>,
    pub(super) prompt: OnceLock<Prompt>,
    /// The members no longer are what the ledger says.
    pub(super) changed: Notify,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Renewal {
    /// Of the server, in the ledger.
    pub key: String,
}

impl Joins {
    pub(super) fn start(link: &Arc<Link>, config: &Config, present: &[JoinedServer]) -> Arc<Self> {
        let (file, ledger) = LedgerFile::open(StateDir::new(&config.state_dir), FILE);
        let lease = |name: &str| Some(config.clusters[config.cluster_named(name).ok()?.index()].join.as_ref()?.expiry);
        let joins = Arc::new(Self {
            link: Arc::clone(link),
            roll: Mutex::new(Roll::restore(ledger, present, &link.me().node, lease, Instant::now())),
            file: Mutex::new(file),
            prompt: OnceLock::new(),
            changed: Notify::new(),
        });
        let (mut renewals, listener) = (link.listen(RENEWALS), Arc::downgrade(&joins));
        link.runtime().spawn(async move {
            while let Some((received, joins)) = renewals.recv().await.zip(listener.upgrade()) {
                let Some(Renewal { key }) = joins.link.decode(&received) else { continue };
                if joins.roll().hear_of(&key, Instant::now()) {
                    joins.changed.notify_one();
                }
            }
        });
        joins
    }

    /// Tells the fleet, if `admit` gives the server a lease here.
    pub fn announce<E>(
        &self,
        cluster: &str,
        name: &str,
        announcement: &Announcement,
        admit: impl FnOnce() -> Result<Duration, E>,
    ) -> Result<Duration, E> {
        let mut roll = self.roll();
        let (lease, key) = (admit()?, key(cluster, name));
        if roll.hear(&key, announcement, lease, self.stamp(), Instant::now()) {
            self.prompt.get().inspect(|prompt| prompt.give());
        }
        self.link.send(RENEWALS, fleet::encode(&Renewal { key }));
        Ok(lease)
    }

    /// Tells the fleet, if `dismiss` lets the server go here. That holds also for one whose join is still on its way.
    pub fn leave<E>(&self, cluster: &str, name: &str, dismiss: impl FnOnce() -> Result<(), E>) -> Result<(), E> {
        let mut roll = self.roll();
        dismiss()?;
        if name.len() <= MAX_NAME_BYTES {
            roll.ledger.write(key(cluster, name), None, self.stamp());
            self.prompt.get().inspect(|prompt| prompt.give());
        }
        Ok(())
    }

    /// No server joins or leaves while `act` runs.
    pub fn with_servers(&self, act: impl FnOnce(&[JoinedServer])) {
        let roll = self.roll();
        act(&roll.servers());
    }

    /// A new config may allow servers that the last one did not.
    pub fn note_reload(&self) {
        self.changed.notify_one();
    }

    pub(super) fn save(&self) {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let ledger = self.roll().ledger.clone();
        file.save(&ledger);
    }

    fn expire(&self, roll: &mut Roll) {
        for server in roll.expire(Instant::now()) {
            tracing::warn!(server, "joined server fell silent and is removed");
            self.changed.notify_one();
        }
    }

    fn stamp(&self) -> Stamp {
        Stamp::new(&self.link.me().node, unix_time())
    }

    fn roll(&self) -> MutexGuard<'_, Roll> {
        self.roll.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Replica for Joins {
    type Ledger = JoinLedger;
    const NAME: &'static str = "joined";

    fn absorb(&self, stored: &JoinLedger) -> JoinLedger {
        let mut roll = self.roll();
        if roll.absorb(stored, Instant::now()) {
            self.changed.notify_one();
        }
        self.expire(&mut roll);
        roll.ledger.clone()
    }

    fn tend(&self, has_reached_store: bool) {
        if !has_reached_store {
            let mut roll = self.roll();
            roll.lose_touch();
            self.expire(&mut roll);
        }
        self.save();
    }
}

//! What a fleet shares and must not lose: drains, joined servers, ACME tokens, generated secrets and who has which key.
//!
//! Each is a [`Ledger`](crate::state::Ledger), of which every node saves a copy and the store holds one more. Any copy
//! can refill the others. To share something else, give it a [`Replica`].

mod agreement;
mod joins;
mod packing;
mod roll;
#[cfg(test)]
mod samples;
mod shelf;
mod syncing;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::timeout;

use agreement::Agreement;
pub(super) use joins::Joins;
pub use shelf::ShareError;
pub(super) use shelf::Shelf;
pub(super) use syncing::Replica;
use syncing::Syncing;

use crate::config::Config;
use crate::fleet::Link;
use crate::health::OnChange;
use crate::state::{JoinedServer, NamedSecrets, StateDir};

/// The longest that a start waits for NATS, while queries wait in the sockets.
const FIRST_SYNC_PATIENCE: Duration = Duration::from_secs(2);

/// Dropping it stops it.
pub(super) struct Sharing {
    pub shared: Shared,
    link: Arc<Link>,
    syncings: Vec<Syncing>,
    followers: JoinSet<()>,
}

/// What the rest of the router tells of its own changes.
#[derive(Clone)]
pub(super) struct Shared {
    pub joins: Arc<Joins>,
    pub agreement: Arc<Agreement>,
}

impl Sharing {
    /// `present` are the joined servers that the node has already.
    pub fn start(
        link: &Arc<Link>,
        config: &Config,
        drains: Arc<impl Replica>,
        acme: Arc<impl Replica>,
        present: &[JoinedServer],
        secrets: NamedSecrets,
    ) -> io::Result<Self> {
        let joins = Joins::start(link, config, present);
        let agreement = Arc::new(Agreement::restore(&link.me().node, StateDir::new(&config.state_dir), secrets));
        let syncing_joins = sync(link, Arc::clone(&joins))?;
        joins.prompt.get_or_init(|| syncing_joins.prompt());
        let syncings = vec![sync(link, drains)?, sync(link, acme)?, syncing_joins, sync(link, Arc::clone(&agreement))?];
        Ok(Self { shared: Shared { joins, agreement }, link: Arc::clone(link), syncings, followers: JoinSet::new() })
    }

    /// Shares one more ledger. The first sync waits for it too.
    pub fn add(&mut self, replica: Arc<impl Replica>) -> io::Result<()> {
        self.syncings.push(sync(&self.link, replica)?);
        Ok(())
    }

    /// Does not wait for a NATS that is known to be down.
    pub async fn first_sync(&self) {
        let synced = async {
            self.link.first_attempt().await;
            if !self.link.is_connected() {
                return false;
            }
            self.syncings.iter().for_each(|syncing| syncing.prompt().give());
            for syncing in &self.syncings {
                syncing.first_sync().await;
            }
            true
        };
        if timeout(FIRST_SYNC_PATIENCE, synced).await != Ok(true) {
            tracing::warn!("the fleet's store is out of reach; starting with the saved drains, servers and secrets");
        }
    }

    /// From now on, each is called after the fleet has changed what it stands for. `on_joins` may block.
    pub fn follow(&mut self, on_joins: OnChange, on_secrets: OnChange) {
        let Shared { joins, agreement } = self.shared.clone();
        let follow_joins = async move {
            loop {
                joins.changed.notified().await;
                let on_joins = Arc::clone(&on_joins);
                let _ = spawn_blocking(move || on_joins()).await;
            }
        };
        let follow_secrets = async move {
            loop {
                agreement.adopted.notified().await;
                on_secrets();
            }
        };
        self.followers.spawn_on(follow_joins, self.link.runtime());
        self.followers.spawn_on(follow_secrets, self.link.runtime());
    }
}

impl Drop for Sharing {
    fn drop(&mut self) {
        self.shared.joins.save();
    }
}

fn sync<R: Replica>(link: &Arc<Link>, replica: Arc<R>) -> io::Result<Syncing> {
    Syncing::start(Shelf::new(link, R::NAME), replica)
}

//! Joins the fleet, and listens to it for as long as the router runs.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::hub::Fleet;
use super::messages::{Allocation, Beat, Listener, Message};
use super::orders::Refusal;
use super::peers::Change;
use crate::config;
use crate::control::Tally;
use crate::fleet::Link;
use crate::health::OnChange;
use crate::router::fleet_status::Role;
use crate::router::setup::Tables;

const BEAT: Duration = Duration::from_secs(1);

/// A site that fails changes many verdicts at once, and they go in one beat.
const LEAST_BEAT: Duration = Duration::from_millis(20);

/// A round trip to the other side of the world, in which every node has greeted a new one.
const GREETING: Duration = Duration::from_millis(400);

/// What a start waits for a leader's allocation. Queries wait in the sockets meanwhile.
const FIRST_ALLOCATION: Duration = Duration::from_millis(1500);

/// Dropping it ends the listening.
pub struct Membership {
    pub fleet: Arc<Fleet>,
    pub(super) tasks: JoinSet<()>,
}

impl Membership {
    /// Returns once there is an allocation to start from, or it is clear that none is coming.
    pub async fn join(link: &Arc<Link>, config: &config::Fleet, tables: &Tables, wake: OnChange) -> Self {
        let fleet = Arc::new(Fleet::new(Arc::clone(link), config, tables, wake));
        let (mut tasks, runtime) = (JoinSet::new(), link.runtime());
        let listen = |topic| Listener::new(link, topic, &fleet.outdated);
        tasks.spawn_on(hear_beats(Arc::clone(&fleet), listen(Beat::TOPIC)), runtime);
        tasks.spawn_on(hear_tallies(Arc::clone(&fleet), listen(Tally::TOPIC)), runtime);
        tasks.spawn_on(hear_allocations(Arc::clone(&fleet), listen(Allocation::TOPIC)), runtime);
        tasks.spawn_on(watch_lease(Arc::clone(&fleet)), runtime);
        tasks.spawn_on(beat(Arc::clone(&fleet)), runtime);

        let _ = timeout(FIRST_ALLOCATION, link.first_attempt()).await;
        let begun = Instant::now();
        let is_coming = || {
            let state = fleet.state();
            let has_leader = state.peers.heard().any(|(_, peer)| peer.beat.role == Role::Leader);
            state.orders.latest().is_none() && begun.elapsed() < if has_leader { FIRST_ALLOCATION } else { GREETING }
        };
        while link.is_connected() && is_coming() {
            sleep(LEAST_BEAT).await;
        }
        Self { fleet, tasks }
    }
}

async fn beat(fleet: Arc<Fleet>) {
    fleet.link.first_attempt().await;
    loop {
        let fallen = fleet.state().peers.age(Instant::now());
        for node in fallen {
            tracing::warn!(node = &*node, "a node has fallen silent");
            (fleet.wake)();
        }
        fleet.send_beat();
        sleep(LEAST_BEAT).await;
        let _ = timeout(BEAT - LEAST_BEAT, fleet.has_news.notified()).await;
    }
}

async fn hear_beats(fleet: Arc<Fleet>, mut listener: Listener) {
    while let Some((received, beat)) = listener.next::<Beat>().await {
        if !beat.is_sound() {
            fleet.link.reject(&received, "its version or rate is out of range");
            continue;
        }
        let node = &*received.from.node;
        let change = fleet.state().peers.hear(received.from.clone(), beat, Instant::now());
        match change {
            Change::None => continue,
            Change::Voted => {}
            Change::Left => tracing::info!(node, "a node has left the fleet"),
            Change::Came => {
                tracing::info!(node, "hearing a node");
                fleet.has_news.notify_one();
            }
        }
        (fleet.wake)();
    }
}

async fn hear_tallies(fleet: Arc<Fleet>, mut listener: Listener) {
    while let Some((received, tally)) = listener.next::<Tally>().await {
        if tally.is_sound() {
            fleet.state().peers.count(received.from, tally);
        } else {
            fleet.link.reject(&received, "its counts are out of range");
        }
    }
}

async fn hear_allocations(fleet: Arc<Fleet>, mut listener: Listener) {
    while let Some((received, allocation)) = listener.next::<Allocation>().await {
        let (holder, mut state) = (fleet.lease.holder(), fleet.state());
        // The leader attaches its map until it hears that all have it.
        if state.orders.latest().is_none_or(|it| it.allocation.adjustments != allocation.adjustments) {
            fleet.has_news.notify_one();
        }
        match state.orders.offer(received.from, allocation, holder.as_ref(), Instant::now()) {
            Ok(()) => (fleet.wake)(),
            Err(Refusal::Outdated) => fleet.count_outdated(),
            Err(Refusal::Incomplete) => {}
        }
    }
}

async fn watch_lease(fleet: Arc<Fleet>) {
    let mut holder = fleet.lease.watch();
    while holder.changed().await.is_ok() {
        (fleet.wake)();
    }
}

//! Holds what has been heard of the fleet, briefs each step from it, and sends what the step has to tell.

use std::net::Ipv6Addr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use super::fingerprint::Fingerprint;
use super::messages::{Allocation, Beat, Message};
use super::orders::Orders;
use super::outbox::Outbox;
use super::participant::{Briefing, Debriefing};
use super::peers::Peers;
use crate::config::{self, Family, ServerId};
use crate::control::{Drains, Tally};
use crate::fleet::{Lease, Link};
use crate::health::{Candidate, Findings, Health, OnChange};
use crate::router::fleet_status::Role;
use crate::router::roster::{Roster, Verdicts};
use crate::router::setup::Tables;
use crate::system::unix_time;

/// A new node stands for the lease once it has had two intervals to hear the others' counts, or after this.
const LONGEST_APPRENTICESHIP: Duration = Duration::from_secs(4);

pub struct Fleet {
    pub(super) link: Arc<Link>,
    pub(super) lease: Lease,
    /// Brings the next step forward.
    pub(super) wake: OnChange,
    /// Brings the next beat forward.
    pub(super) has_news: Notify,
    pub(super) outdated: Arc<AtomicU64>,
    pub outbox: Outbox,
    stands_from: Arc<OnceLock<Instant>>,
    state: Mutex<State>,
}

pub(super) struct State {
    pub peers: Peers,
    pub orders: Orders,
    /// Its lag, ballot and adjustments are filled in by [`Self::beat`].
    own: Beat,
    findings: Arc<Findings>,
    /// When the allocation in force came, or was sent.
    led_at: Option<Instant>,
    pub unseen_share: f64,
}

impl Fleet {
    pub(super) fn new(link: Arc<Link>, config: &config::Fleet, tables: &Tables, wake: OnChange) -> Self {
        let stands_from = Arc::new(OnceLock::new());
        let from = Arc::clone(&stands_from);
        let may_stand = move || from.get().is_some_and(|&from| Instant::now() >= from);
        let state = State {
            peers: Peers::new(Arc::clone(&link.me().node)),
            orders: Orders::new(config.lease, config.alone_after),
            own: Beat::first(Fingerprint::of(tables)),
            findings: Arc::default(),
            led_at: None,
            unseen_share: 0.0,
        };
        Self {
            lease: Lease::start(Arc::clone(&link), config.lease, may_stand),
            link,
            wake,
            has_news: Notify::new(),
            outdated: Arc::default(),
            outbox: Outbox::default(),
            stands_from,
            state: Mutex::new(state),
        }
    }

    /// Casts this node's vote, and gives the fleet's verdicts.
    pub(in crate::router) fn vote(&self, roster: &Roster, health: &Health) -> Verdicts {
        let candidate = |server: ServerId, family: Family| {
            let server = &roster.config.servers[server.index()];
            let cluster = &roster.config.clusters[server.cluster.index()];
            // Each node resolves a host for itself, so they vote on it under no address.
            let address = server.address(family).or(server.host.as_ref().map(|_| Ipv6Addr::UNSPECIFIED.into()));
            server.check.and(address).map(|it| Candidate::new(&cluster.name, &server.name, it))
        };
        let ids = || (0..roster.config.servers.len()).map(ServerId::from_index);
        let candidates: Vec<_> = ids().map(|id| Family::BOTH.map(|family| candidate(id, family))).collect();
        let candidate = |server: ServerId, family: Family| candidates[server.index()][family as usize];
        let findings = ids().flat_map(|id| Family::BOTH.map(|family| (id, family))).filter_map(|(id, family)| {
            let (candidate, probed) = (candidate(id, family)?, roster.probed(health, id, family));
            probed.since.map(|_| (candidate, probed.healthy))
        });
        let findings = Arc::new(findings.collect());

        let mut state = self.state();
        if state.findings != findings {
            state.findings = Arc::clone(&findings);
            self.has_news.notify_one();
        }
        let voters: Vec<_> = state.peers.voters().cloned().collect();
        drop(state);
        let verdict = findings.with(&voters.iter().map(|beat| &beat.ballot).collect::<Vec<_>>());
        roster.verdicts(|id, family| {
            candidate(id, family).and_then(&verdict).unwrap_or_else(|| roster.passes_probes(health, id, family))
        })
    }

    /// `own` is that of the generation.
    pub fn brief(&self, own: Fingerprint, drains: &Drains, interval: Duration) -> Briefing {
        let fingerprint = own.with(drains, unix_time());
        let (holder, now) = (self.lease.holder(), Instant::now());
        self.stands_from.get_or_init(|| now + LONGEST_APPRENTICESHIP.min(2 * interval));
        let mut state = self.state();
        let alike = state.peers.heard().filter(|(_, peer)| peer.beat.fingerprint == fingerprint);
        Briefing {
            held: alike.map(|(_, peer)| peer.beat.adjustments).collect(),
            duty: state.orders.duty(self.link.me(), &fingerprint, holder.as_ref(), interval, now),
            news: state.peers.take_news(holder.is_some()),
            fingerprint,
        }
    }

    pub fn conclude(&self, debriefing: Debriefing) {
        let Debriefing { role, fingerprint, obeyed, answer_rate, unseen_share, tally, allocation } = debriefing;
        let (holder, now, mut state) = (self.lease.holder(), Instant::now(), self.state());
        if state.own.is_last {
            return;
        }
        if role != state.own.role || fingerprint != state.own.fingerprint {
            self.has_news.notify_one();
        }
        if role != state.own.role {
            log_role(role, &state, &fingerprint);
        }
        (state.own.role, state.own.fingerprint, state.own.answer_rate) = (role, fingerprint, answer_rate);
        (state.led_at, state.unseen_share) = (obeyed.or(allocation.as_ref().map(|_| now)), unseen_share);

        // The lease may have run out during the step.
        let term = holder.as_ref().filter(|holder| holder.sender == *self.link.me()).map(|holder| holder.term);
        if let Some((allocation, bytes)) = allocation.filter(|(allocation, _)| Some(allocation.term) == term)
            && state.orders.offer(self.link.me().clone(), allocation, holder.as_ref(), now).is_ok()
        {
            self.link.send(Allocation::TOPIC, bytes);
        }
        if let Some(tally) = tally {
            self.link.send(Tally::TOPIC, tally);
        }
    }

    pub(super) fn send_beat(&self) {
        // Under the lock, so that none follows the last.
        let state = self.state();
        if !state.own.is_last {
            self.link.send(Beat::TOPIC, state.beat().numbered());
        }
    }

    /// Tells the others that this process answers no more, and gives up the lease. It blocks for up to a second.
    pub fn leave(&self) {
        let mut state = self.state();
        if !std::mem::replace(&mut state.own.is_last, true) {
            self.link.send(Beat::TOPIC, state.beat().numbered());
            drop(state);
            self.lease.resign();
        }
    }

    pub(super) fn count_outdated(&self) {
        self.outdated.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    pub fn beat(&self) -> Beat {
        Beat {
            lag: self.led_at.map(|at| at.elapsed()),
            adjustments: self.orders.latest().map(|issued| issued.allocation.adjustments),
            ballot: self.findings.ballot(self.peers.heard().map(|(_, peer)| &peer.beat.ballot)),
            ..self.own.clone()
        }
    }
}

fn log_role(role: Role, state: &State, own: &Fingerprint) {
    let latest = state.orders.latest();
    let leader = latest.map(|issued| &*issued.from.node);
    let differs = latest.map(|issued| issued.allocation.fingerprint.differences(own)).unwrap_or_default();
    match role {
        Role::Leader => tracing::info!("leading the fleet"),
        Role::Follower => tracing::info!(leader, "following the fleet's leader"),
        Role::Holding => tracing::warn!("the fleet has no leader that this node hears; its last allocation stays"),
        Role::Alone if differs.is_empty() => tracing::warn!("no allocation comes from a leader; allocating alone"),
        Role::Alone => tracing::warn!(leader, ?differs, "this node differs from the leader; allocating alone"),
    }
}

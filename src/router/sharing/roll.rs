//! The servers that have joined at any node, and when each was last heard of. The time is an argument.
//!
//! Silence may be this node's fault. So a server is struck off by the nodes that its agent talks to, and the others
//! learn of that from the ledger. A node that is out of touch strikes none off: it only stops using its own silent ones.

#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::mem;
use std::time::{Duration, Instant};

use crate::config::Announcement;
use crate::state::{JoinedServer, Ledger, Stamp};

/// After this much silence any node strikes a server off, as those that it talked to seem gone for good.
const ABANDONED_AFTER: Duration = Duration::from_hours(24);

/// A longer time between two reads of the store means that this node stood still, and may have missed renewals.
const MAX_GAP: Duration = Duration::from_secs(3);

/// By `CLUSTER/NAME`.
pub(super) type JoinLedger = Ledger<String, Announcement>;

pub(super) struct Roll {
    pub ledger: JoinLedger,
    hearings: HashMap<String, Hearing>,
    /// Since when every attempt has reached the store. Only silence within that time counts.
    in_touch_since: Option<Instant>,
    last_read: Instant,
}

#[derive(Clone, Copy, Default)]
struct Hearing {
    /// From the agent itself, with the lease that it was given.
    direct: Option<(Instant, Duration)>,
    /// Through another node.
    relayed: Option<Instant>,
    /// It talked to this node alone, and has stopped.
    has_lapsed: bool,
}

pub(super) fn key(cluster: &str, name: &str) -> String {
    format!("{cluster}/{name}")
}

impl Roll {
    /// `present` are the servers that this node has from its last run, which may have been outside a fleet. It answers
    /// for those that it wrote down, and each has a whole `lease` of its cluster to be heard from.
    pub fn restore(
        mut ledger: JoinLedger,
        present: &[JoinedServer],
        node: &str,
        lease: impl Fn(&str) -> Option<Duration>,
        now: Instant,
    ) -> Self {
        let mut brought = JoinLedger::default();
        for JoinedServer { cluster, name, announcement, .. } in present {
            // At the earliest time, so that whatever the fleet knows of it counts for more.
            let key = key(cluster, name);
            if ledger.record(&key).is_none() {
                brought.write(key, Some(announcement.clone()), Stamp::new(node, Duration::ZERO));
            }
        }
        ledger.merge(&brought);
        let own = ledger.records().filter(|(_, record)| record.value.is_some() && record.stamp.node == node);
        let hearings = own.filter_map(|(key, _)| {
            let direct = Some((now, lease(key.split_once('/')?.0)?));
            Some((key.clone(), Hearing { direct, relayed: Some(now), has_lapsed: false }))
        });
        Self { hearings: hearings.collect(), ledger, in_touch_since: None, last_read: now }
    }

    pub fn servers(&self) -> Vec<JoinedServer> {
        let current = self.ledger.entries().filter(|(key, _)| !self.hearings.get(*key).is_some_and(|it| it.has_lapsed));
        let servers = current.filter_map(|(key, announcement)| {
            let (cluster, name) = key.split_once('/')?;
            let announcement = announcement.clone();
            Some(JoinedServer { cluster: cluster.to_owned(), name: name.to_owned(), announcement, has_passed: false })
        });
        servers.collect()
    }

    /// From the agent itself. Returns whether the ledger has changed.
    pub fn hear(&mut self, key: &str, said: &Announcement, lease: Duration, stamp: Stamp, now: Instant) -> bool {
        let key = key.to_owned();
        let hearing = self.hearings.entry(key.clone()).or_default();
        (hearing.direct, hearing.has_lapsed) = (Some((now, lease)), false);
        // If the agent has come over from another node, this one is to answer for it after a restart.
        let is_news = self.ledger.record(&key).is_none_or(|record| {
            record.value.as_ref() != Some(said) || hearing.is_only_here() && record.stamp.node != stamp.node
        });
        if is_news {
            self.ledger.write(key, Some(said.clone()), stamp);
        }
        is_news
    }

    /// From another node. Returns whether that brings the server back.
    pub fn hear_of(&mut self, key: &String, now: Instant) -> bool {
        self.ledger.get(key).is_some() && {
            let hearing = self.hearings.entry(key.clone()).or_default();
            hearing.relayed = Some(now);
            mem::take(&mut hearing.has_lapsed)
        }
    }

    /// Takes up what the store holds at `now`. Returns whether the ledger has changed.
    pub fn absorb(&mut self, stored: &JoinLedger, now: Instant) -> bool {
        let is_unbroken = now <= mem::replace(&mut self.last_read, now) + MAX_GAP;
        self.in_touch_since = self.in_touch_since.filter(|_| is_unbroken).or(Some(now));
        let news = self.ledger.merge(stored);
        for key in &news {
            self.hear_of(key, now);
        }
        !news.is_empty()
    }

    pub fn lose_touch(&mut self) {
        self.in_touch_since = None;
    }

    /// Returns the servers that have just gone for their silence. Call it after each attempt on the store.
    pub fn expire(&mut self, now: Instant) -> Vec<String> {
        let hearing = |key: &String| self.hearings.get(key).copied().unwrap_or_default();
        let is_due = |key: &String| self.in_touch_since.is_some_and(|since| hearing(key).deadline(since) <= now);
        let mut silent = self.ledger.retire(|key, _| is_due(key));
        silent.retain(|key| !hearing(key).has_lapsed);
        self.hearings.retain(|key, _| self.ledger.get(key).is_some());
        for (key, hearing) in self.hearings.iter_mut().filter(|(_, it)| it.is_only_here() && !it.has_lapsed) {
            if hearing.direct.is_some_and(|(heard, lease)| heard + lease <= now) {
                hearing.has_lapsed = true;
                silent.push(key.clone());
            }
        }
        silent
    }
}

impl Hearing {
    fn is_only_here(self) -> bool {
        self.direct.is_some_and(|(heard, lease)| self.relayed.is_none_or(|relayed| relayed + lease < heard))
    }

    /// When this node may strike the server off for all.
    fn deadline(self, in_touch_since: Instant) -> Instant {
        let is_latest =
            |&(heard, lease): &(Instant, Duration)| self.relayed.is_none_or(|relayed| relayed <= heard + lease);
        let patience = self.direct.filter(is_latest).map_or(ABANDONED_AFTER, |(_, lease)| lease);
        let heard = [self.direct.map(|(heard, _)| heard), self.relayed].into_iter().flatten();
        heard.fold(in_touch_since, Instant::max) + patience
    }
}

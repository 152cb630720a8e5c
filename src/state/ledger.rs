//! A map that several nodes change apart, and merge in any order to the same result: for each key, the later write wins.
//!
//! It has no clock and no socket. A removal leaves a tombstone, so that a node that missed it brings nothing back.

#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A small part of the megabyte that NATS takes. A node that has missed more removals than this may bring an entry back.
const MAX_TOMBSTONES: usize = 4096;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Ledger<K: Ord, V>(BTreeMap<K, Record<V>>);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record<V> {
    pub stamp: Stamp,
    /// `None` is a tombstone.
    pub value: Option<V>,
}

/// Orders the writes.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Stamp {
    ms: u64,
    pub node: String,
}

impl Stamp {
    /// `now` is the time since the Unix epoch.
    pub fn new(node: &str, now: Duration) -> Self {
        Self { ms: now.as_millis() as u64, node: node.to_owned() }
    }

    /// Raised above every write in `ledger`, so that a slow clock cannot lose to what its node has seen.
    pub fn after<K: Ord, V>(self, ledger: &Ledger<K, V>) -> Self {
        let seen = ledger.0.values().map(|record| record.stamp.ms.saturating_add(1));
        Self { ms: seen.fold(self.ms, u64::max), ..self }
    }
}

impl<K: Ord, V> Default for Ledger<K, V> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Ord + Clone, V: Clone + PartialEq + Serialize> Ledger<K, V> {
    pub fn get(&self, key: &K) -> Option<&V> {
        self.0.get(key)?.value.as_ref()
    }

    pub fn record(&self, key: &K) -> Option<&Record<V>> {
        self.0.get(key)
    }

    /// With the tombstones.
    pub fn records(&self) -> impl Iterator<Item = (&K, &Record<V>)> {
        self.0.iter()
    }

    pub fn entries(&self) -> impl Iterator<Item = (&K, &V)> {
        self.0.iter().filter_map(|(key, record)| Some((key, record.value.as_ref()?)))
    }

    /// `None` removes. The write is later than all that this ledger holds, whatever `stamp` says.
    pub fn write(&mut self, key: K, value: Option<V>, stamp: Stamp) {
        let stamp = stamp.after(self);
        self.0.insert(key, Record { stamp, value });
        self.prune();
    }

    /// Removes the entries that have run out. Their tombstones keep their stamps, and so lose to any later write that
    /// this node has yet to see. Returns their keys.
    pub fn retire(&mut self, mut has_run_out: impl FnMut(&K, &V) -> bool) -> Vec<K> {
        let records = self.0.iter_mut();
        let retired = records.filter_map(|(key, it)| it.value.take_if(|it| has_run_out(key, it)).map(|_| key.clone()));
        let retired = retired.collect();
        self.prune();
        retired
    }

    /// Leaves no tombstone, so a merge may bring the record back.
    pub fn forget(&mut self, mut is_void: impl FnMut(&K, &Record<V>) -> bool) {
        self.0.retain(|key, record| !is_void(key, record));
    }

    /// Returns the keys that `other` had later word of.
    pub fn merge(&mut self, other: &Self) -> Vec<K> {
        let news = other.0.iter().filter(|(key, theirs)| self.0.get(key).is_none_or(|ours| theirs.beats(ours)));
        let news: Vec<_> = news.map(|(key, record)| (key.clone(), record.clone())).collect();
        let mut keys: Vec<_> = news.iter().map(|(key, _)| key.clone()).collect();
        self.0.extend(news);
        self.prune();
        keys.retain(|key| self.0.contains_key(key));
        keys
    }

    fn prune(&mut self) {
        let tombstones = || self.0.iter().filter(|(_, record)| record.value.is_none());
        let Some(surplus @ 1..) = tombstones().count().checked_sub(MAX_TOMBSTONES) else { return };
        let mut oldest: Vec<_> = tombstones().map(|(key, record)| (record.stamp.clone(), key.clone())).collect();
        oldest.sort_unstable();
        for (_, key) in &oldest[..surplus] {
            self.0.remove(key);
        }
    }
}

impl<V: PartialEq + Serialize> Record<V> {
    /// Two nodes that were given one name can make one stamp for two values, and must still come to agree. The longer
    /// wins, so that a field which an earlier release has dropped is written back.
    fn beats(&self, other: &Self) -> bool {
        let rank = |record: &Self| {
            let json = serde_json::to_vec(&record.value).unwrap_or_default();
            (record.value.is_none(), json.len(), json)
        };
        match self.stamp.cmp(&other.stamp) {
            Ordering::Equal => self.value != other.value && rank(self) > rank(other),
            order => order.is_gt(),
        }
    }
}

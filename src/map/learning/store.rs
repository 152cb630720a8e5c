//! Smooths and ages the measurements between prefixes and clusters, in bounded memory.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use super::sample::Sample;
use crate::config::{ClusterId, Prefix, Renumbering};
use crate::map::score::{Measurement, Score};

/// Pairs of a prefix and a cluster: some tens of megabytes.
const CAPACITY: usize = 500_000;

/// Earlier samples lose weight over about this time, so that a change of route shows within a minute or two.
const SMOOTHING: Duration = Duration::from_secs(60);

/// They also lose weight to each new sample, so that an agent that posts often is followed sooner.
const KEPT_BY_EACH_SAMPLE: f64 = 0.8;

/// A measurement counts in full for this share of its expiry, and then fades evenly.
const FRESH_SHARE: f64 = 0.25;

/// A cluster stops measuring the clients that have left it. While others still measure them, its last word ages
/// this many times slower: they stay moved, yet a mended route is tried again within a day by default.
const HOLD: u32 = 24;

#[derive(Debug)]
pub struct RoundTrips {
    /// Each in rising order of cluster.
    pairs: BTreeMap<Prefix, Vec<Pair>>,
    count: usize,
    capacity: usize,
    expiry: Duration,
    evicted: u64,
}

#[derive(Debug, Clone, Copy)]
struct Pair {
    cluster: ClusterId,
    smoothed: Measurement,
    /// The samples behind `smoothed`, as they weighed at `at`.
    weight: f32,
    at: Duration,
}

/// What is known of a prefix and a cluster at one time.
#[derive(Debug, Clone, Copy)]
pub struct Reading {
    pub cluster: ClusterId,
    pub(super) measurement: Measurement,
    /// How far it counts against what would be assumed without it, from 0 to 1.
    pub trust: f64,
}

/// All that is kept of a pair. Recording it as a sample brings the pair back.
#[derive(Debug, Clone, Copy)]
pub struct Record {
    pub prefix: Prefix,
    pub cluster: ClusterId,
    pub round_trip: Score,
    pub loss: f64,
    pub weight: f64,
    pub at: Duration,
}

impl RoundTrips {
    pub fn new(expiry: Duration) -> Self {
        Self::with_capacity(expiry, CAPACITY)
    }

    pub(in crate::map) fn with_capacity(expiry: Duration, capacity: usize) -> Self {
        Self { pairs: BTreeMap::new(), count: 0, capacity, expiry, evicted: 0 }
    }

    /// A copy for another config, without the clusters that are gone. Both number theirs by name, so the order holds.
    pub fn renumbered(&self, ids: &Renumbering, expiry: Duration) -> Self {
        let follow = |pair: &Pair| Some(Pair { cluster: ids.cluster(pair.cluster)?, ..*pair });
        let pairs = self.pairs.iter().map(|(&prefix, pairs)| (prefix, Vec::from_iter(pairs.iter().filter_map(follow))));
        let pairs: BTreeMap<_, _> = pairs.filter(|(_, pairs)| !pairs.is_empty()).collect();
        Self { count: pairs.values().map(Vec::len).sum(), pairs, expiry, ..*self }
    }

    pub fn record(&mut self, Sample { prefix, cluster, measurement, weight }: Sample, now: Duration) {
        let pairs = self.pairs.entry(prefix).or_default();
        match pairs.binary_search_by_key(&cluster, |pair| pair.cluster) {
            Ok(found) => {
                let pair = &mut pairs[found];
                let faded = (-now.saturating_sub(pair.at).div_duration_f64(SMOOTHING)).exp();
                let total = f64::from(pair.weight) * faded * KEPT_BY_EACH_SAMPLE + weight;
                let smoothed = pair.smoothed.towards(measurement, weight / total);
                *pair = Pair { cluster, smoothed, weight: total as f32, at: now };
            }
            Err(place) => {
                pairs.reserve_exact(1);
                pairs.insert(place, Pair { cluster, smoothed: measurement, weight: weight as f32, at: now });
                self.count += 1;
            }
        }
        if self.count > self.capacity {
            self.evict(now);
        }
    }

    /// Drops the measurements that no longer count.
    pub fn expire(&mut self, now: Duration) {
        let expiry = self.expiry;
        self.count = 0;
        self.pairs.retain(|_, pairs| {
            let latest = latest(pairs);
            pairs.retain(|pair| pair.trust(latest, expiry, now) > 0.0);
            self.count += pairs.len();
            !pairs.is_empty()
        });
    }

    /// Pairs of a prefix and a cluster.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Pairs that were dropped for lack of room, since the start.
    pub fn evicted(&self) -> u64 {
        self.evicted
    }

    pub fn records(&self) -> impl Iterator<Item = Record> {
        self.pairs.iter().flat_map(|(&prefix, pairs)| pairs.iter().map(move |pair| pair.record(prefix)))
    }

    /// For each cluster, the longest prefix around `address` that it has measured, and the trust in that.
    pub fn around(&self, address: IpAddr, now: Duration) -> Vec<(Record, f64)> {
        let mut found = BTreeMap::new();
        let prefixes = (0..=128).map_while(|length| Prefix::new(address, length).ok());
        for (&prefix, pairs) in prefixes.filter_map(|prefix| self.pairs.get_key_value(&prefix)) {
            let trusted = pairs.iter().map(|pair| (pair.record(prefix), pair.trust(latest(pairs), self.expiry, now)));
            found.extend(trusted.filter(|&(_, trust)| trust > 0.0).map(|it| (it.0.cluster, it)));
        }
        found.into_values().collect()
    }

    /// Each prefix, before those inside it, with its readings and how busy it is.
    pub(super) fn readings(&self, now: Duration) -> impl Iterator<Item = (Prefix, Vec<Reading>, f64)> {
        self.pairs.iter().map(move |(&prefix, pairs)| {
            let latest = latest(pairs);
            let readings = pairs.iter().map(|pair| Reading {
                cluster: pair.cluster,
                measurement: pair.smoothed,
                trust: pair.trust(latest, self.expiry, now),
            });
            (prefix, readings.filter(|reading| reading.trust > 0.0).collect(), activity(pairs, self.expiry, now))
        })
    }

    /// Frees a tenth of the room at once, so that the search is rare. The clusters that hold the most lose their
    /// quietest prefixes, so none can crowd out another, whatever numbers of samples it claims.
    fn evict(&mut self, now: Duration) {
        let mut by_cluster = BTreeMap::<_, Vec<_>>::new();
        for (&prefix, pairs) in &self.pairs {
            let activity = activity(pairs, self.expiry, now);
            pairs.iter().for_each(|pair| by_cluster.entry(pair.cluster).or_default().push((activity, prefix)));
        }
        let mut smallest_first = Vec::from_iter(by_cluster);
        smallest_first.sort_by_key(|(_, held)| held.len());
        let mut room = self.capacity - self.capacity / 10;
        for (later, (cluster, held)) in smallest_first.iter_mut().rev().enumerate().rev() {
            let kept = held.len().min(room / (later + 1));
            room -= kept;
            if kept < held.len() {
                held.select_nth_unstable_by(kept, |a, b| b.0.total_cmp(&a.0));
                held[kept..].iter().for_each(|&(_, prefix)| self.drop_pair(prefix, *cluster));
            }
        }
    }

    fn drop_pair(&mut self, prefix: Prefix, cluster: ClusterId) {
        let Some(pairs) = self.pairs.get_mut(&prefix) else { return };
        pairs.retain(|pair| pair.cluster != cluster);
        if pairs.is_empty() {
            self.pairs.remove(&prefix);
        }
        self.count -= 1;
        self.evicted += 1;
    }
}

impl Pair {
    /// `latest` is when any cluster last measured the prefix.
    fn trust(&self, latest: Duration, expiry: Duration, now: Duration) -> f64 {
        let age = now.saturating_sub(latest).max(now.saturating_sub(self.at) / HOLD);
        ((1.0 - age.div_duration_f64(expiry)) / (1.0 - FRESH_SHARE)).clamp(0.0, 1.0)
    }

    fn record(&self, prefix: Prefix) -> Record {
        let Measurement { round_trip, loss } = self.smoothed;
        Record { prefix, cluster: self.cluster, round_trip, loss, weight: self.weight.into(), at: self.at }
    }
}

fn latest(pairs: &[Pair]) -> Duration {
    pairs.iter().map(|pair| pair.at).max().unwrap_or_default()
}

/// Recent samples stand for recent clients.
fn activity(pairs: &[Pair], expiry: Duration, now: Duration) -> f64 {
    let left = |pair: &Pair| (1.0 - now.saturating_sub(pair.at).div_duration_f64(expiry)).max(0.0);
    pairs.iter().map(|pair| f64::from(pair.weight) * left(pair)).sum()
}

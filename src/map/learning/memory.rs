//! Remembers the rankings of the last derivation by all that they depend on, so that only what changed is ranked anew.

use std::sync::{Arc, Weak};

use foldhash::{HashMap, HashSet};
use xxhash_rust::xxh3::xxh3_128;

use super::blend::{blend, rank};
use super::store::Reading;
use crate::config::{ClassId, ClusterId};
use crate::map::base::Base;
use crate::map::network::NetworkId;
use crate::map::score::{Measured, Measurement};
use crate::map::view::{Map, Ranked, Remembered, Verdict};

/// All that a ranking depends on, apart from the files.
pub struct Question<'a> {
    pub home: NetworkId,
    /// What the network's other prefixes agree on.
    pub agreed: &'a Measured,
    pub readings: &'a [Reading],
    /// Whose order it defends.
    pub standing: (&'a Map, NetworkId),
}

pub struct Memory<'a> {
    base: &'a Base,
    earlier: &'a HashMap<u128, Remembered>,
    /// What this derivation has asked. The rest is forgotten.
    asked: HashMap<u128, Remembered>,
    /// Many prefixes have the same.
    verdicts: HashSet<Arc<Verdict>>,
    /// The latest ranking, which is often asked for right after its verdict.
    latest: Option<Arc<Ranked>>,
    spelling: Vec<u8>,
}

impl<'a> Memory<'a> {
    pub fn of(previous: &'a Map) -> Self {
        let asked = HashMap::with_capacity_and_hasher(previous.remembered.len(), Default::default());
        let (verdicts, latest, spelling) = Default::default();
        Self { base: &previous.base, earlier: &previous.remembered, asked, verdicts, latest, spelling }
    }

    pub fn verdict(&mut self, question: &Question) -> Arc<Verdict> {
        let key = self.key(question);
        self.recall(key).map_or_else(|| self.work_out(key, question).0, |known| known.verdict)
    }

    pub fn ranked(&mut self, question: &Question) -> Arc<Ranked> {
        let key = self.key(question);
        self.recall(key)
            .and_then(|known| Weak::upgrade(&known.ranked))
            .unwrap_or_else(|| self.work_out(key, question).1)
    }

    pub fn finish(self) -> HashMap<u128, Remembered> {
        self.asked
    }

    fn recall(&mut self, key: u128) -> Option<Remembered> {
        if let Some(known) = self.asked.get(&key) {
            return Some(known.clone());
        }
        let known = self.earlier.get(&key)?;
        self.asked.insert(key, known.clone());
        Some(known.clone())
    }

    fn work_out(&mut self, key: u128, question: &Question) -> (Arc<Verdict>, Arc<Ranked>) {
        let &Question { home, agreed, readings, standing: (map, network) } = question;
        let measurements = blend(self.base, home, agreed, readings);
        let ranked = Arc::new(rank(self.base, home, measurements, |class| map.choices(network, class)));
        let verdict = Verdict::of(ranked.lists.iter().map(Vec::as_slice));
        let verdict = self.verdicts.get(&verdict).cloned().unwrap_or_else(|| Arc::new(verdict));
        self.verdicts.insert(Arc::clone(&verdict));
        self.asked.insert(key, Remembered { verdict: Arc::clone(&verdict), ranked: Arc::downgrade(&ranked) });
        self.latest = Some(Arc::clone(&ranked));
        (verdict, ranked)
    }

    fn key(&mut self, &Question { home, agreed, readings, standing: (map, network) }: &Question) -> u128 {
        let bytes = &mut self.spelling;
        bytes.clear();
        bytes.extend([home.0, agreed.len() as u32, readings.len() as u32].map(u32::to_le_bytes).as_flattened());
        let mut spell = |cluster: ClusterId, Measurement { round_trip, loss }: Measurement, trust: f64| {
            let numbers = [u64::from(cluster.0) << 32 | u64::from(round_trip.0), loss.to_bits(), trust.to_bits()];
            bytes.extend(numbers.map(u64::to_le_bytes).as_flattened());
        };
        agreed.iter().for_each(|&(cluster, measurement)| spell(cluster, measurement, 1.0));
        readings.iter().for_each(|reading| spell(reading.cluster, reading.measurement, reading.trust));
        // The lengths of a network's lists never change.
        let lists = (0..self.base.class_count).map(|class| map.choices(network, ClassId::from_index(class)));
        lists.flatten().for_each(|choice| bytes.extend(choice.cluster.0.to_le_bytes()));
        xxh3_128(bytes)
    }
}

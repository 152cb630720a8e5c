//! Counts steered answers. Each worker writes to a lane of its own, so that cores never share a cache line.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};
use std::sync::{Mutex, PoisonError};

use fastrand::Rng;

use super::units::UnitId;
use crate::config::{ClusterId, Serial, ServiceId};

/// Serials are too many to count each in each cluster, so a lane keeps only its latest answers. This many show any
/// serial that has a thousandth of them.
const SAMPLES: usize = 1 << 14;

#[derive(Debug)]
pub struct Tallies {
    lanes: Box<[Lane]>,
    /// Only simulations write here, so no query waits for the lock.
    added: Mutex<Counted>,
}

#[derive(Debug)]
#[repr(align(128))]
pub struct Lane {
    units: Box<[AtomicU32]>,
    clusters: Box<[Padded]>,
    samples: Latest,
    wishes: Latest,
    /// Where turns start. It changes with each count, or the first answer of every step would go the same way.
    first_turn: AtomicU32,
}

#[derive(Debug)]
struct Latest {
    ring: Box<[AtomicU64]>,
    written: AtomicUsize,
}

/// Few clusters make a short list, which would otherwise lie beside that of the next lane.
#[derive(Debug, Default)]
#[repr(align(64))]
struct Padded([AtomicU32; Padded::LENGTH]);

impl Padded {
    const LENGTH: usize = 16;
}

/// One serial of one service in one cluster. A name without a serial has `None`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hosting {
    pub cluster: ClusterId,
    pub service: ServiceId,
    pub serial: Option<Serial>,
}

/// The answers since the last count.
#[derive(Debug, Default)]
pub struct Counted {
    /// A unit is here once for each lane that answered it.
    pub units: Vec<(UnitId, u32)>,
    pub clusters: Vec<u64>,
    /// Sampled answers, each with the number of answers that it stands for.
    pub samples: Vec<(Hosting, f64)>,
    /// The same for services with a home, by the cluster that would answer if it were opened.
    pub wishes: Vec<(Hosting, f64)>,
}

impl Tallies {
    pub fn new(lanes: usize, units: usize, clusters: usize) -> Self {
        let lane = |index: usize| Lane {
            first_turn: AtomicU32::new(index as u32),
            units: zeroed(units),
            clusters: zeroed(clusters.div_ceil(Padded::LENGTH)),
            samples: Latest::new(),
            wishes: Latest::new(),
        };
        Self { lanes: (0..lanes.max(1)).map(lane).collect(), added: Mutex::default() }
    }

    /// Workers beyond the number of lanes share one, which is slower but loses no count.
    pub(super) fn lane(&self, worker: usize) -> &Lane {
        &self.lanes[worker % self.lanes.len()]
    }

    /// Counts many answers of a simulated resolver at once, towards demand alone.
    pub fn add(&self, unit: UnitId, answers: u32) {
        self.lanes[0].units[unit.0].fetch_add(answers, Relaxed);
    }

    /// Counts many simulated answers for each serial at once, towards k and bounded load alone.
    pub fn add_serials(&self, answers: impl IntoIterator<Item = (Hosting, f64)>) {
        self.added.lock().unwrap_or_else(PoisonError::into_inner).samples.extend(answers);
    }

    /// Counts many simulated wishes for each serial at once.
    pub fn add_wishes(&self, wishes: impl IntoIterator<Item = (Hosting, f64)>) {
        self.added.lock().unwrap_or_else(PoisonError::into_inner).wishes.extend(wishes);
    }

    /// Takes the counts, and starts them again from zero.
    pub fn take(&self) -> Counted {
        let mut counted = std::mem::take(&mut *self.added.lock().unwrap_or_else(PoisonError::into_inner));
        for lane in &self.lanes {
            lane.first_turn.store(Rng::with_seed(lane.first_turn.load(Relaxed).into()).u32(..), Relaxed);
            let asked = lane.units.iter().enumerate().filter(|(_, count)| count.load(Relaxed) > 0);
            counted.units.extend(asked.map(|(unit, count)| (UnitId(unit), count.swap(0, Relaxed))));

            counted.clusters.resize(lane.clusters.len() * Padded::LENGTH, 0);
            for (total, count) in counted.clusters.iter_mut().zip(lane.clusters.iter().flat_map(|padded| &padded.0)) {
                *total += u64::from(count.swap(0, Relaxed));
            }

            counted.samples.extend(lane.samples.take());
            counted.wishes.extend(lane.wishes.take());
        }
        counted
    }
}

impl Lane {
    /// A number that rises by one with each answer for the unit.
    #[inline]
    pub fn turn(&self, unit: UnitId) -> u32 {
        self.first_turn.load(Relaxed).wrapping_add(unit.0 as u32).wrapping_add(self.units[unit.0].load(Relaxed))
    }

    #[inline]
    pub fn count(&self, unit: UnitId, hosting: Hosting) {
        self.units[unit.0].fetch_add(1, Relaxed);
        self.count_without_demand(hosting.cluster);
        self.samples.push(hosting);
    }

    /// Only among the cluster's answers.
    #[inline]
    pub fn count_without_demand(&self, cluster: ClusterId) {
        let cluster = cluster.index();
        self.clusters[cluster / Padded::LENGTH].0[cluster % Padded::LENGTH].fetch_add(1, Relaxed);
    }

    #[inline]
    pub fn wish(&self, hosting: Hosting) {
        self.wishes.push(hosting);
    }
}

impl Latest {
    fn new() -> Self {
        Self { ring: zeroed(SAMPLES), written: AtomicUsize::new(0) }
    }

    #[inline]
    fn push(&self, hosting: Hosting) {
        self.ring[self.written.fetch_add(1, Relaxed) % SAMPLES].store(pack(hosting), Relaxed);
    }

    /// Each comes with the number that it stands for.
    fn take(&self) -> impl Iterator<Item = (Hosting, f64)> {
        let written = self.written.swap(0, Relaxed);
        let kept = &self.ring[..written.min(SAMPLES)];
        let each = written as f64 / kept.len() as f64;
        kept.iter().filter_map(move |sample| Some((unpack(sample.swap(0, Relaxed))?, each)))
    }
}

fn zeroed<T: Default>(length: usize) -> Box<[T]> {
    std::iter::repeat_with(T::default).take(length).collect()
}

/// Never zero, which marks a sample that is not written yet. The limit on clusters leaves room in their 15 bits.
fn pack(Hosting { cluster, service, serial }: Hosting) -> u64 {
    let serial = serial.map_or(0, |serial| u64::from(serial.0) + 1);
    (u64::from(cluster.0) + 1) << 49 | u64::from(service.0) << 33 | serial
}

fn unpack(bits: u64) -> Option<Hosting> {
    Some(Hosting {
        cluster: ClusterId(((bits >> 49) as u16).checked_sub(1)?),
        service: ServiceId((bits >> 33) as u16),
        serial: (bits & ((1 << 33) - 1)).checked_sub(1).map(|serial| Serial(serial as u32)),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_answer_is_counted_once_and_samples_stand_for_all() {
        let tallies = Tallies::new(2, 10, 20);
        let hot = Hosting { cluster: ClusterId(17), service: ServiceId(u16::MAX), serial: Some(Serial(u32::MAX)) };
        let plain = Hosting { cluster: ClusterId(0), service: ServiceId(0), serial: None };
        (0..100_000).for_each(|_| tallies.lane(0).count(UnitId(3), hot));
        tallies.lane(1).count(UnitId(9), plain);

        let counted = tallies.take();
        assert_eq!(counted.units, [(UnitId(3), 100_000), (UnitId(9), 1)]);
        assert_eq!((counted.clusters[0], counted.clusters[17]), (1, 100_000));
        let sampled = |of| counted.samples.iter().filter(|sample| sample.0 == of).map(|sample| sample.1).sum::<f64>();
        assert_eq!((sampled(hot).round(), sampled(plain)), (100_000.0, 1.0));
        assert!(tallies.take().units.is_empty());
    }
}

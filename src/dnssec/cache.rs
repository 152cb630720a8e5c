//! Keeps signatures in one table of fixed size, which all threads read and write without a lock.
//!
//! A signature has a place in one set of slots. A full set gives up the one that was used longest ago, and a signature
//! for an invented name counts as never used until it is asked for again. So a flood of names replaces only itself.

use std::array;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

use super::budget::Subject;
use super::key::Signature;

/// Their labels fill one cache line.
const SLOTS_IN_SET: usize = 8;

/// The time of use of a slot that is to go first. That of an empty one is 0.
const UNPROVEN: u32 = 1;

pub(super) struct Cache(Box<[Set]>);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Cached {
    /// In Unix seconds.
    pub signed_at: u32,
    pub signature: Signature,
}

#[derive(Default)]
#[repr(C, align(64))]
struct Set {
    /// The top half of each slot's id, and when it was last used. They only say where to look.
    labels: [AtomicU64; SLOTS_IN_SET],
    slots: [Slot; SLOTS_IN_SET],
}

/// A sequence lock: a reader that meets a writer finds nothing, and a second writer gives up.
#[derive(Default)]
struct Slot {
    /// When it was signed, and a count of writes that is odd during one.
    version: AtomicU64,
    id: [AtomicU64; 2],
    signature: [AtomicU64; 8],
}

impl Cache {
    pub fn new(signatures: usize) -> Self {
        Self((0..Self::sets_for(signatures)).map(|_| Set::default()).collect())
    }

    pub fn is_for(&self, signatures: usize) -> bool {
        self.0.len() == Self::sets_for(signatures)
    }

    /// `id` is a keyed hash, so that nobody can choose RRsets that share a set.
    #[inline]
    pub fn get(&self, id: u128, now: u32) -> Option<Cached> {
        let set = self.set(id);
        let at = set.position(id)?;
        let cached = set.slots[at].read(id)?;
        // At most once a second, so that the line stays shared between cores.
        if set.labels[at].load(Relaxed) != label(id, now) {
            set.labels[at].store(label(id, now), Relaxed);
        }
        Some(cached)
    }

    pub fn put(&self, id: u128, subject: Subject, cached: Cached) {
        let set = self.set(id);
        let least_used = (0..SLOTS_IN_SET).min_by_key(|&at| set.labels[at].load(Relaxed) as u32).unwrap_or(0);
        let own = set.position(id);
        let used = if own.is_none() && subject == Subject::Invented { UNPROVEN } else { cached.signed_at };
        let at = own.unwrap_or(least_used);
        if set.slots[at].write(id, cached) {
            set.labels[at].store(label(id, used), Relaxed);
        }
    }

    fn sets_for(signatures: usize) -> usize {
        signatures.div_ceil(SLOTS_IN_SET).max(1)
    }

    #[inline]
    fn set(&self, id: u128) -> &Set {
        &self.0[((u128::from(id as u64) * self.0.len() as u128) >> 64) as usize]
    }
}

impl Set {
    #[inline]
    fn position(&self, id: u128) -> Option<usize> {
        self.labels.iter().position(|it| it.load(Relaxed) >> 32 == label(id, 0) >> 32)
    }
}

impl Slot {
    #[inline]
    fn read(&self, id: u128) -> Option<Cached> {
        let version = self.version.load(Acquire);
        let held = self.id.each_ref().map(|word| word.load(Relaxed));
        let mut signature = [0; size_of::<Signature>()];
        for (bytes, word) in signature.as_chunks_mut().0.iter_mut().zip(&self.signature) {
            *bytes = word.load(Relaxed).to_ne_bytes();
        }
        fence(Acquire);
        let is_whole = version & 1 == 0 && self.version.load(Relaxed) == version;
        (is_whole && held == halves(id)).then_some(Cached { signed_at: (version >> 32) as u32, signature })
    }

    fn write(&self, id: u128, Cached { signed_at, signature }: Cached) -> bool {
        let version = self.version.fetch_or(1, Acquire);
        if version & 1 == 1 {
            return false;
        }
        fence(Release);
        self.id.iter().zip(halves(id)).for_each(|(word, half)| word.store(half, Relaxed));
        for (word, bytes) in self.signature.iter().zip(signature.as_chunks().0) {
            word.store(u64::from_ne_bytes(*bytes), Relaxed);
        }
        self.version.store(u64::from(signed_at) << 32 | u64::from((version as u32).wrapping_add(2)), Release);
        true
    }
}

#[inline]
fn label(id: u128, used: u32) -> u64 {
    ((id >> 96) as u64) << 32 | u64::from(used)
}

#[inline]
fn halves(id: u128) -> [u64; 2] {
    array::from_fn(|half| (id >> (64 * half)) as u64)
}

#[cfg(test)]
mod tests {
    use std::thread;

    use xxhash_rust::xxh3::xxh3_128;

    use super::*;

    fn entry(number: u32) -> (u128, Cached) {
        (xxh3_128(&number.to_le_bytes()), Cached { signed_at: 1000 + number, signature: [number as u8; 64] })
    }

    #[test]
    fn flood_of_invented_names_replaces_only_itself() {
        let cache = Cache::new(SLOTS_IN_SET);
        let put = |number, subject| cache.put(entry(number).0, subject, entry(number).1);
        (0..6).for_each(|number| put(number, Subject::Listed));
        put(6, Subject::Invented);
        cache.get(entry(6).0, 2000).unwrap();
        (7..100).for_each(|number| put(number, Subject::Invented));
        let kept: Vec<_> = (0..100).filter(|&it| cache.get(entry(it).0, 3000) == Some(entry(it).1)).collect();
        assert_eq!(kept, [0, 1, 2, 3, 4, 5, 6, 99]);
    }

    #[test]
    fn full_set_gives_up_the_signature_that_was_used_longest_ago() {
        let cache = Cache::new(SLOTS_IN_SET);
        for number in 0..9 {
            cache.put(entry(number).0, Subject::Listed, entry(number).1);
            cache.get(entry(0).0, 2000).unwrap();
        }
        assert_eq!((0..9).filter(|&it| cache.get(entry(it).0, 3000).is_none()).collect::<Vec<_>>(), [1]);
    }

    #[test]
    fn reader_never_sees_part_of_a_write() {
        let cache = Cache::new(SLOTS_IN_SET);
        let work = |seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            for _ in 0..30_000 {
                let (id, cached) = entry(random.u32(..12));
                match cache.get(id, 2000) {
                    Some(found) => assert_eq!(found, cached),
                    None => cache.put(id, Subject::Listed, cached),
                }
            }
        };
        thread::scope(|scope| (0..3).for_each(|seed| drop(scope.spawn(move || work(seed)))));
    }
}

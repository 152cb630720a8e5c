//! Remembers which objects were asked for lately, in two Bloom filters that take turns.

use xxhash_rust::xxh3::xxh3_64;

/// With [`PROBES`], a full filter takes under 1% of new objects for known ones.
const BITS_PER_OBJECT: u64 = 10;
const PROBES: u64 = 7;

/// A filter that is smaller errs more than its bits for each object promise.
const MIN_OBJECTS: u64 = 64;

/// Keeps a filter to 1.3 MB, as a simulation has two for each server.
const MAX_OBJECTS: u64 = 1 << 20;

/// Each filter takes about as many objects as would fill the cache. So an object is known for between one and two
/// cachefuls of other misses, which is at least as long as the cache would have kept it.
#[derive(Debug, Clone)]
pub struct Sightings {
    cache_size: u64,
    current: Filter,
    previous: Filter,
}

impl Sightings {
    pub fn new(cache_size: u64) -> Self {
        Self { cache_size, current: Filter::default(), previous: Filter::default() }
    }

    /// Remembers the object, and says whether it was known.
    pub fn note(&mut self, object: u64, size: u64) -> bool {
        let hash = xxh3_64(&object.to_le_bytes());
        if self.current.contains(hash) {
            return true;
        }
        let was_known = self.previous.contains(hash);
        if self.current.objects == self.current.room {
            let mean_size = self.current.total_size.checked_div(self.current.objects).unwrap_or(size);
            let room = (self.cache_size / mean_size.max(1)).clamp(MIN_OBJECTS, MAX_OBJECTS);
            self.previous = std::mem::replace(&mut self.current, Filter::with_room(room));
        }
        self.current.insert(hash, size);
        was_known
    }
}

#[derive(Debug, Clone, Default)]
struct Filter {
    words: Vec<u64>,
    room: u64,
    objects: u64,
    total_size: u64,
}

impl Filter {
    fn with_room(room: u64) -> Self {
        Self { words: vec![0; (room * BITS_PER_OBJECT).div_ceil(64) as usize], room, ..Self::default() }
    }

    fn contains(&self, hash: u64) -> bool {
        self.objects > 0 && self.probes(hash).all(|(word, mask)| self.words[word] & mask != 0)
    }

    fn insert(&mut self, hash: u64, size: u64) {
        for (word, mask) in self.probes(hash) {
            self.words[word] |= mask;
        }
        self.objects += 1;
        self.total_size = self.total_size.saturating_add(size);
    }

    /// Double hashing: the halves of one hash give a start and a stride.
    fn probes(&self, hash: u64) -> impl Iterator<Item = (usize, u64)> + use<> {
        let bits = self.words.len() as u64 * 64;
        (0..PROBES).map(move |probe| {
            let bit = (u64::from(hash.wrapping_add(probe * (hash >> 32)) as u32) * bits) >> 32;
            ((bit / 64) as usize, 1 << (bit % 64))
        })
    }
}

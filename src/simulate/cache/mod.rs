//! A model of one edge server's cache, and the popularity of what it is asked for.

mod bloom;
mod greedy_dual;
mod lru;
#[cfg(test)]
mod tests;
mod zipf;

use bloom::Sightings;
use greedy_dual::GreedyDual;
use lru::Lru;
pub use zipf::Zipf;

/// What a full cache evicts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    /// The object that was asked for longest ago.
    Lru,
    /// Greedy-Dual-Size-Frequency: the object with the fewest hits for its size, with old hits counting for less.
    Gdsf,
}

#[derive(Debug, Clone)]
pub struct Cache {
    store: Store,
    size: u64,
    used: u64,
    /// Present if objects are stored only when they are asked for again.
    sightings: Option<Sightings>,
}

impl Cache {
    /// `size` is in the unit of the objects' sizes. With `second_hit`, an object is not stored on its first request.
    pub fn new(policy: Policy, size: u64, second_hit: bool) -> Self {
        let store = match policy {
            Policy::Lru => Store::Lru(Lru::default()),
            Policy::Gdsf => Store::GreedyDual(GreedyDual::default()),
        };
        Self { store, size, used: 0, sightings: second_hit.then(|| Sightings::new(size)) }
    }

    /// Whether it is a hit. An object keeps the size with which it was stored, and that is at least 1.
    pub fn request(&mut self, object: u64, size: u64) -> bool {
        if self.store.touch(object) {
            return true;
        }
        let size = size.max(1);
        if size <= self.size && self.sightings.as_mut().is_none_or(|sightings| sightings.note(object, size)) {
            while self.size - self.used < size
                && let Some(freed) = self.store.evict()
            {
                self.used -= freed;
            }
            self.store.insert(object, size);
            self.used += size;
        }
        false
    }
}

#[derive(Debug, Clone)]
enum Store {
    Lru(Lru),
    GreedyDual(GreedyDual),
}

impl Store {
    /// Counts a request for the object, if it is held.
    fn touch(&mut self, object: u64) -> bool {
        match self {
            Self::Lru(store) => store.touch(object),
            Self::GreedyDual(store) => store.touch(object),
        }
    }

    fn insert(&mut self, object: u64, size: u64) {
        match self {
            Self::Lru(store) => store.insert(object, size),
            Self::GreedyDual(store) => store.insert(object, size),
        }
    }

    /// Removes one object, and returns its size.
    fn evict(&mut self) -> Option<u64> {
        match self {
            Self::Lru(store) => store.evict(),
            Self::GreedyDual(store) => store.evict(),
        }
    }
}

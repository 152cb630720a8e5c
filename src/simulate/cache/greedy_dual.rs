//! Greedy-Dual-Size-Frequency, with the same cost for every miss.
//!
//! A request sets its object's priority to `clock + requests / size`. The lowest priority is evicted and becomes the
//! clock, so what was popular long ago is overtaken in the end.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use foldhash::HashMap;

#[derive(Debug, Clone, Default)]
pub struct GreedyDual {
    held: HashMap<u64, Held>,
    /// One entry an object. A hit only raises a priority, so the entry is corrected when it comes to the top.
    queue: BinaryHeap<Reverse<(Rank, u64)>>,
    clock: f64,
    turn: u64,
}

#[derive(Debug, Clone, Copy)]
struct Held {
    size: u64,
    requests: u64,
    rank: Rank,
}

/// Of equal priorities, the one that was set first is the lower.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// Floats that are not negative sort as their bits do.
    priority_bits: u64,
    turn: u64,
}

impl GreedyDual {
    pub fn touch(&mut self, object: u64) -> bool {
        let Some(held) = self.held.get_mut(&object) else { return false };
        self.turn += 1;
        *held = Held::new(held.size, held.requests + 1, self.clock, self.turn);
        true
    }

    pub fn insert(&mut self, object: u64, size: u64) {
        self.turn += 1;
        let held = Held::new(size, 1, self.clock, self.turn);
        self.held.insert(object, held);
        self.queue.push(Reverse((held.rank, object)));
    }

    pub fn evict(&mut self) -> Option<u64> {
        loop {
            let mut lowest = self.queue.peek_mut()?;
            let Reverse((queued, object)) = *lowest;
            let Held { size, rank, .. } = self.held[&object];
            if rank == queued {
                PeekMut::pop(lowest);
                self.held.remove(&object);
                self.clock = f64::from_bits(rank.priority_bits);
                return Some(size);
            }
            *lowest = Reverse((rank, object));
        }
    }
}

impl Held {
    fn new(size: u64, requests: u64, clock: f64, turn: u64) -> Self {
        let priority = clock + requests as f64 / size as f64;
        Self { size, requests, rank: Rank { priority_bits: priority.to_bits(), turn } }
    }
}

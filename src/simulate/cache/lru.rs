//! Keeps objects in the order of their last requests.

use foldhash::HashMap;

/// The slot that holds no object and closes the ring: the newest comes before it, and the oldest after it.
const ANCHOR: usize = 0;

#[derive(Debug, Clone)]
pub struct Lru {
    slot_of: HashMap<u64, usize>,
    slots: Vec<Slot>,
    vacant: Vec<usize>,
}

#[derive(Debug, Clone, Copy)]
struct Slot {
    object: u64,
    size: u64,
    older: usize,
    newer: usize,
}

impl Default for Lru {
    fn default() -> Self {
        let anchor = Slot { object: 0, size: 0, older: ANCHOR, newer: ANCHOR };
        Self { slot_of: HashMap::default(), slots: vec![anchor], vacant: Vec::new() }
    }
}

impl Lru {
    pub fn touch(&mut self, object: u64) -> bool {
        let Some(&slot) = self.slot_of.get(&object) else { return false };
        self.unlink(slot);
        self.link_as_newest(slot);
        true
    }

    pub fn insert(&mut self, object: u64, size: u64) {
        let filled = Slot { object, size, older: ANCHOR, newer: ANCHOR };
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(filled);
            self.slots.len() - 1
        });
        self.slots[slot] = filled;
        self.slot_of.insert(object, slot);
        self.link_as_newest(slot);
    }

    pub fn evict(&mut self) -> Option<u64> {
        let oldest = Some(self.slots[ANCHOR].newer).filter(|&slot| slot != ANCHOR)?;
        self.unlink(oldest);
        self.vacant.push(oldest);
        self.slot_of.remove(&self.slots[oldest].object);
        Some(self.slots[oldest].size)
    }

    fn unlink(&mut self, slot: usize) {
        self.join(self.slots[slot].older, self.slots[slot].newer);
    }

    fn link_as_newest(&mut self, slot: usize) {
        self.join(self.slots[ANCHOR].older, slot);
        self.join(slot, ANCHOR);
    }

    fn join(&mut self, older: usize, newer: usize) {
        self.slots[older].newer = newer;
        self.slots[newer].older = older;
    }
}

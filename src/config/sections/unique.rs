//! Reports things that are given twice.

use std::collections::HashMap;
use std::hash::Hash;

use crate::config::read::Item;

/// The first place of each value seen so far.
pub struct Seen<'a, T> {
    what: &'static str,
    first: HashMap<T, Item<'a>>,
}

impl<'a, T: Hash + Eq> Seen<'a, T> {
    pub fn new(what: &'static str) -> Self {
        Self { what, first: HashMap::new() }
    }

    /// Whether `value` is new. If not, that is an error at `item`.
    pub fn insert(&mut self, value: T, item: Item<'a>) -> bool {
        if let Some(&first) = self.first.get(&value) {
            item.repeats(self.what, first);
            return false;
        }
        self.first.insert(value, item);
        true
    }
}

/// The values of `list`, with an error for each that repeats.
pub fn unique<T: Hash + Eq + Clone>(what: &'static str, list: Vec<(T, Item)>) -> Vec<T> {
    let mut seen = Seen::new(what);
    list.into_iter().filter(|(value, item)| seen.insert(value.clone(), *item)).map(|(value, _)| value).collect()
}

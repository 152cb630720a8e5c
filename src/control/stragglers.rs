//! Collects the answers that workers still give from an old config while the new one takes over.

use std::sync::Arc;

use super::translation::Translation;
use crate::config::ClusterId;
use crate::steering::{Counted, Tallies};

#[derive(Debug, Default)]
pub struct Stragglers(Option<Box<Former>>);

#[derive(Debug)]
struct Former {
    tallies: Arc<Tallies>,
    translation: Translation,
    /// Of the config before that one.
    earlier: Stragglers,
}

impl Stragglers {
    pub fn new(tallies: Arc<Tallies>, translation: Translation, earlier: Self) -> Self {
        Self(Some(Box::new(Former { tallies, translation, earlier })))
    }

    /// Lets go of the old tallies once nobody else can write to them.
    pub fn add_to(&mut self, counted: &mut Counted) {
        let Some(Former { tallies, translation, earlier }) = self.0.as_deref_mut() else { return };
        let is_last = Arc::get_mut(tallies).is_some();
        let mut old = tallies.take();
        earlier.add_to(&mut old);
        counted.units.extend(old.units.into_iter().filter_map(|(unit, count)| Some((translation.unit(unit)?, count))));
        counted.samples.extend(old.samples.into_iter().filter_map(|(it, each)| Some((translation.hosting(it)?, each))));
        counted.wishes.extend(old.wishes.into_iter().filter_map(|(it, each)| Some((translation.hosting(it)?, each))));
        for (index, count) in old.clusters.into_iter().enumerate().filter(|&(_, count)| count > 0) {
            if let Some(cluster) = translation.ids.cluster(ClusterId::from_index(index)) {
                counted.clusters[cluster.index()] += count;
            }
        }
        if is_last && earlier.0.is_none() {
            self.0 = None;
        }
    }
}

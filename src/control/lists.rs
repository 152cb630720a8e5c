//! The units' lists of usable clusters, and how each of those clusters ranks the unit.
//!
//! A cluster keeps first the units that can go nowhere else, then those that it prefers, then those that lose most
//! at their next choice.

use std::ops::Range;

use crate::allocation::{Lists, Offer, Rank, Reach};
use crate::map::{Basis, Choice, Map};
use crate::steering::{MapUnit, Pools};

/// A rank holds the loss in its low bits, as microseconds: 16 s is more than any two round trips differ by.
const LOSS_BITS: u32 = 24;
const MAX_LOSS: u32 = (1 << LOSS_BITS) - 1;

/// Above the loss is the place in the cluster's `prefer`. Entries past this one count alike.
const LAST_PREFERENCE: usize = 254;

#[derive(Clone, Copy)]
pub struct Ranking<'a> {
    pub map: &'a Map,
    pub pools: &'a Pools,
}

impl Ranking<'_> {
    /// Appends the start of the unit's list: all that is known without ranking every cluster for it.
    pub fn start(self, unit: MapUnit, reach: &Reach, offers: &mut Vec<Offer>) {
        self.append(unit, self.map.choices(unit.network, unit.class), reach, offers);
    }

    pub fn whole(self, unit: MapUnit, reach: &Reach, offers: &mut Vec<Offer>) {
        self.append(unit, &self.map.all_choices(unit.network, unit.class), reach, offers);
    }

    fn append(self, unit: MapUnit, choices: &[Choice], reach: &Reach, offers: &mut Vec<Offer>) {
        let usable = choices.iter().filter(|choice| self.pools.can_serve(choice.cluster, unit.class, unit.family));
        let mut usable = usable.enumerate().peekable();
        while let Some((position, choice)) = usable.next() {
            let rank = match usable.peek() {
                Some((_, next)) => self.rank(unit, choice, next),
                None if position + 1 == reach.clusters.len() => Rank(u32::MAX),
                None => return,
            };
            offers.push(Offer { cluster: choice.cluster, rank });
        }
    }

    fn rank(self, unit: MapUnit, choice: &Choice, next: &Choice) -> Rank {
        let preference = self.map.cluster_preference(unit.network, choice.cluster);
        let standing = preference.map_or(0, |place| (LAST_PREFERENCE - place.min(LAST_PREFERENCE - 1)) as u32);
        // A network without a place loses nothing anywhere, and so gives way to all others.
        let least = u32::from(choice.basis != Basis::Unknown);
        Rank(standing << LOSS_BITS | next.score.0.saturating_sub(choice.score.0).clamp(least, MAX_LOSS))
    }
}

/// The lists of the units that have demand, each made whole only if its start is not enough.
pub struct UnitLists<'a> {
    ranking: Ranking<'a>,
    /// Each with its stretch of `offers`.
    units: Vec<(MapUnit, &'a Reach, Range<usize>)>,
    offers: Vec<Offer>,
}

impl<'a> UnitLists<'a> {
    pub fn new(ranking: Ranking<'a>, units: impl Iterator<Item = (MapUnit, &'a Reach)>) -> Self {
        let mut offers = Vec::new();
        let units = units.map(|(unit, reach)| {
            let start = offers.len();
            ranking.start(unit, reach, &mut offers);
            (unit, reach, start..offers.len())
        });
        Self { ranking, units: units.collect(), offers }
    }
}

impl Lists for UnitLists<'_> {
    fn offer(&mut self, unit: usize, position: usize) -> Option<Offer> {
        let (unit, reach, stretch) = &mut self.units[unit];
        if (stretch.len()..reach.clusters.len()).contains(&position) {
            let start = self.offers.len();
            self.ranking.whole(*unit, reach, &mut self.offers);
            *stretch = start..self.offers.len();
        }
        self.offers[stretch.clone()].get(position).copied()
    }
}

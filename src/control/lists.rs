//! The units' lists of usable clusters, and what each of those costs the unit.
//!
//! A cost is the score in microseconds, bent so that it never falls along a list that a rule has ordered.

use std::ops::Range;

use crate::allocation::{Cost, Costs, Quote, Reach};
use crate::map::{Basis, Choice, Map};
use crate::steering::{MapUnit, Pools, Seats, UnitId};

/// A move must gain this part of the new score. It keeps near ties from moving demand, and costs at most 0.8%.
const SWITCHING_DIVISOR: u32 = 128;

/// The cost of a move where the score does not set the order: it only settles ties.
const TOKEN_SWITCHING: u32 = 1;

/// More than two such moves cost, so that a network without a place, which loses nothing, gives way to all others.
const LEAST_LOSS: Cost = 3;

/// What a unit loses, for each step of its standing, by going past a cluster that prefers it: more than any round trip.
const PREFERENCE: Cost = 1 << 24;

/// Entries of a cluster's `prefer` past this one count alike.
const LAST_PREFERENCE: usize = 254;

/// A list is made this long at first, and this many times longer whenever it is read to its end.
const GROWTH: usize = 3;

/// Choices past those that the map holds, by network and class. Finding them means ranking every cluster, and the
/// same units need them in each round.
#[derive(Debug, Default)]
pub struct LongChoices(Vec<Box<[Choice]>>);

pub struct Ranking<'a> {
    pub map: &'a Map,
    pub pools: &'a Pools,
    /// Where the last round put each unit.
    pub seats: &'a Seats,
    pub long: &'a mut LongChoices,
}

/// The lists of some units, each made only as far as it is read.
pub struct UnitLists<'a> {
    ranking: Ranking<'a>,
    units: Vec<Listed>,
    quotes: Vec<Quote>,
}

struct Listed {
    id: UnitId,
    unit: MapUnit,
    whole_length: usize,
    stretch: Range<usize>,
}

impl<'a> UnitLists<'a> {
    pub fn new(ranking: Ranking<'a>) -> Self {
        Self { ranking, units: Vec::new(), quotes: Vec::new() }
    }

    /// Units are numbered in the order in which they are added.
    pub fn add(&mut self, id: UnitId, unit: MapUnit, reach: &Reach) {
        self.units.push(Listed { id, unit, whole_length: reach.clusters.len(), stretch: 0..0 });
    }

    pub fn clear(&mut self) {
        self.units.clear();
        self.quotes.clear();
    }
}

impl Costs for UnitLists<'_> {
    fn quotes(&mut self, unit: usize, count: usize) -> &[Quote] {
        let listed = &mut self.units[unit];
        if listed.stretch.len() < count.min(listed.whole_length) {
            let (start, count) = (self.quotes.len(), count.max(listed.stretch.len().max(1) * GROWTH));
            self.ranking.append(listed, count.min(listed.whole_length), &mut self.quotes);
            listed.stretch = start..self.quotes.len();
        }
        &self.quotes[listed.stretch.clone()]
    }
}

impl Ranking<'_> {
    fn append(&mut self, listed: &Listed, count: usize, quotes: &mut Vec<Quote>) {
        let MapUnit { network, class, .. } = listed.unit;
        // Both families of a network and class have the same choices.
        let (start, slot) = (quotes.len(), listed.id.0 / 2);
        let long = self.long.0.get(slot).filter(|long| !long.is_empty());
        self.quote(listed, long.map_or(self.map.choices(network, class), |long| long), count, quotes);
        if quotes.len() - start < count {
            let mut all = self.map.all_choices(network, class);
            quotes.truncate(start);
            self.quote(listed, &all, count, quotes);
            all.truncate(all.len().saturating_sub(listed.whole_length) + count * GROWTH);
            self.long.0.resize(self.long.0.len().max(slot + 1), Box::default());
            self.long.0[slot] = all.into();
        }
    }

    fn quote(&self, &Listed { id, unit, .. }: &Listed, choices: &[Choice], count: usize, quotes: &mut Vec<Quote>) {
        let usable = choices.iter().filter(|choice| self.pools.can_serve(choice.cluster, unit.class, unit.family));
        let (mut last, mut offset): (Option<(&Choice, Quote)>, Cost) = (None, 0);
        let seated: Vec<_> = self.seats.shares(id).map(|seat| seat.0).collect();
        for choice in usable.take(count) {
            let mut cost = Cost::from(choice.score.0) + offset;
            if let Some((before, quote)) = last {
                let least = quote.cost + if before.basis == Basis::Unknown { 0 } else { LEAST_LOSS };
                // After a rule, the rest keep their differences. Else the order is off only by a small margin.
                let bent = if before.basis == Basis::Rule { (least - cost).max(0) } else { 0 };
                let passed = Cost::from(quote.standing) * PREFERENCE;
                (cost, offset) = (cost.max(least) + passed, offset + bent + passed);
            }
            let switching = match choice.basis {
                _ if seated.contains(&choice.cluster) => 0,
                Basis::Unknown | Basis::Rule => TOKEN_SWITCHING,
                _ => choice.score.0 / SWITCHING_DIVISOR,
            };
            let preference = self.map.cluster_preference(unit.network, choice.cluster);
            let standing = preference.map_or(0, |place| (LAST_PREFERENCE - place.min(LAST_PREFERENCE - 1)) as u8);
            let quote = Quote { cluster: choice.cluster, cost, switching, standing };
            quotes.push(quote);
            last = Some((choice, quote));
        }
    }
}

//! The units' lists of usable clusters, and what each of those costs the unit.
//!
//! A cost is the score in microseconds, bent so that it never falls along a list that a rule has ordered.

use crate::allocation::{Cost, Costs, Quote};
use crate::config::Cluster;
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

/// A list that is read to its end is made this many times longer.
const GROWTH: usize = 4;

/// Choices past those that the map holds, by network and class. Finding them means ranking every cluster, and the
/// same units need them in each round.
#[derive(Debug, Default)]
pub struct LongChoices(Vec<Box<[Choice]>>);

pub struct Ranking<'a> {
    pub map: &'a Map,
    pub clusters: &'a [Cluster],
    pub pools: &'a Pools,
    /// Where the last round put each unit.
    pub seats: &'a Seats,
    pub long: &'a mut LongChoices,
}

#[derive(Clone, Copy)]
pub struct Listed {
    pub id: UnitId,
    pub unit: MapUnit,
    /// How many clusters it can use.
    pub length: usize,
}

/// The lists of an allocation's units.
pub struct UnitLists<'a> {
    pub ranking: Ranking<'a>,
    pub units: &'a [Listed],
}

impl Costs for UnitLists<'_> {
    #[inline]
    fn quotes(&mut self, unit: usize) -> impl Iterator<Item = Quote> {
        self.ranking.quotes(self.units[unit])
    }
}

impl Ranking<'_> {
    /// Each is worked out as it is read.
    #[inline]
    pub fn quotes(&mut self, listed: Listed) -> impl Iterator<Item = Quote> {
        let Self { map, clusters, pools, seats, .. } = *self;
        let Listed { id, unit, length } = listed;
        let short = map.choices(unit.network, unit.class);
        let choices = (0..).map_while(move |at| short.get(at).copied().or_else(|| self.long.get(map, &listed, at)));
        let usable = choices.filter(move |choice| pools.can_serve(choice.cluster, unit.class, unit.family));
        let (mut last, mut offset): (Option<(Basis, Quote)>, Cost) = (None, 0);
        usable.take(length).map(move |choice| {
            let mut cost = Cost::from(choice.score.0) + offset;
            if let Some((basis, quote)) = last {
                let least = quote.cost + if basis == Basis::Unknown { 0 } else { LEAST_LOSS };
                // After a rule, the rest keep their differences. Else the order is off only by a small margin.
                let bent = if basis == Basis::Rule { (least - cost).max(0) } else { 0 };
                let passed = Cost::from(quote.standing) * PREFERENCE;
                (cost, offset) = (cost.max(least) + passed, offset + bent + passed);
            }
            let switching = match choice.basis {
                _ if seats.holds(id, choice.cluster) => 0,
                Basis::Unknown | Basis::Rule => TOKEN_SWITCHING,
                _ => choice.score.0 / SWITCHING_DIVISOR,
            };
            let prefers_any = !clusters[choice.cluster.index()].prefer.is_empty();
            let preference = prefers_any.then(|| map.cluster_preference(unit.network, choice.cluster)).flatten();
            let standing = preference.map_or(0, |place| (LAST_PREFERENCE - place.min(LAST_PREFERENCE - 1)) as u8);
            let quote = Quote { cluster: choice.cluster, cost, switching, standing };
            last = Some((choice.basis, quote));
            quote
        })
    }
}

impl LongChoices {
    #[inline]
    fn get(&mut self, map: &Map, listed: &Listed, position: usize) -> Option<Choice> {
        // Both families of a network and class have the same choices.
        let slot = listed.id.0 / 2;
        let known = self.0.get(slot).and_then(|choices| choices.get(position)).copied();
        known.or_else(|| self.extend(map, listed.unit, slot, position))
    }

    #[cold]
    fn extend(&mut self, map: &Map, unit: MapUnit, slot: usize, position: usize) -> Option<Choice> {
        let all = map.all_choices(unit.network, unit.class);
        self.0.resize(self.0.len().max(slot + 1), Box::default());
        self.0[slot] = all[..all.len().min((position + 1) * GROWTH)].into();
        all.get(position).copied()
    }
}

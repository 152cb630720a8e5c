//! The units' lists of usable clusters, and what each of those costs the unit.
//!
//! A cost is the score in microseconds, bent so that it never falls along a list that a rule has ordered.

use std::sync::OnceLock;

use crate::allocation::{Cost, Costs, Quote};
use crate::config::{ClusterId, Config};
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
const GROWTH: usize = 3;

/// It is quicker to rank all clusters than to search for more of the best than this.
const MOST_SEARCHED: usize = 400;

/// Choices past those that the map holds, by network and class. They are slow to find, and the same units need them
/// in each round.
#[derive(Debug)]
pub struct LongChoices {
    sequels: Vec<Sequel>,
    classes: usize,
}

/// What follows some choices, found when it is first read.
type Sequel = OnceLock<Box<Stretch>>;

#[derive(Debug)]
struct Stretch {
    choices: Box<[Choice]>,
    sequel: Sequel,
}

pub struct Ranking<'a> {
    pub map: &'a Map,
    pub pools: &'a Pools,
    /// Where the last round put each unit.
    pub seats: &'a Seats,
    pub long: &'a LongChoices,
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
    fn quotes(&self, unit: usize) -> impl Iterator<Item = Quote> {
        self.ranking.quotes(self.units[unit])
    }

    fn last_seats(&self, unit: usize) -> impl Iterator<Item = (ClusterId, f64)> {
        self.ranking.seats.shares(self.units[unit].id)
    }
}

impl Ranking<'_> {
    /// Each is worked out as it is read.
    #[inline]
    pub fn quotes(&self, listed: Listed) -> impl Iterator<Item = Quote> {
        let short = self.map.choices(listed.unit.network, listed.unit.class);
        Quotes {
            ranking: self,
            listed,
            is_preferred: self.map.is_preferred(listed.unit.network),
            choices: short.iter(),
            sequel: None,
            known: short.len(),
            least: 0,
            passed: 0,
            follows_rule: false,
            offset: 0,
        }
    }

    /// The stretch after the first `known` choices. `sequel` is that of the last stretch, if there was one.
    fn stretch<'a>(&'a self, unit: MapUnit, sequel: Option<&'a Sequel>, known: usize) -> &'a Stretch {
        let sequel = sequel.unwrap_or_else(|| {
            let class = self.map.first_ranked_alike(unit.network, unit.class);
            &self.long.sequels[unit.network.index() * self.long.classes + class.index()]
        });
        sequel.get_or_init(|| {
            let choices = match known * GROWTH {
                count @ ..=MOST_SEARCHED => self.map.best_choices(unit.network, unit.class, count),
                _ => self.map.all_choices(unit.network, unit.class),
            };
            Box::new(Stretch { choices: choices[known..].into(), sequel: Sequel::new() })
        })
    }
}

impl LongChoices {
    pub fn new(config: &Config, map: &Map) -> Self {
        let classes = config.classes.len();
        Self { sequels: std::iter::repeat_with(Sequel::new).take(map.id_count() * classes).collect(), classes }
    }
}

struct Quotes<'a> {
    ranking: &'a Ranking<'a>,
    /// Its length counts down.
    listed: Listed,
    /// Whether any cluster prefers the network.
    is_preferred: bool,
    /// The rest of the stretch that is being read, what follows it, and how many choices there are up to its end.
    choices: std::slice::Iter<'a, Choice>,
    sequel: Option<&'a Sequel>,
    known: usize,
    /// From the last quote: the least cost of the next, and what passing it adds to that.
    least: Cost,
    passed: Cost,
    follows_rule: bool,
    /// What bending has added so far.
    offset: Cost,
}

impl Quotes<'_> {
    #[inline(always)]
    fn next_usable(&mut self) -> Option<Choice> {
        let MapUnit { class, family, .. } = self.listed.unit;
        self.listed.length = self.listed.length.checked_sub(1)?;
        loop {
            if self.choices.len() == 0 {
                let stretch = self.ranking.stretch(self.listed.unit, self.sequel, self.known);
                (self.choices, self.sequel) = (stretch.choices.iter(), Some(&stretch.sequel));
                self.known += stretch.choices.len();
            }
            let choice = *self.choices.next()?;
            if self.ranking.pools.can_serve(choice.cluster, class, family) {
                return Some(choice);
            }
        }
    }
}

impl Iterator for Quotes<'_> {
    type Item = Quote;

    // Most of a step is spent in loops over this.
    #[inline(always)]
    fn next(&mut self) -> Option<Quote> {
        let Choice { cluster, score, basis } = self.next_usable()?;
        let unbent = Cost::from(score.0) + self.offset;
        let cost = unbent.max(self.least) + self.passed;
        // After a rule, the rest keep their differences. Else the order is off only by a small margin.
        self.offset += if self.follows_rule { cost - unbent } else { self.passed };
        let switching = match basis {
            _ if self.ranking.seats.holds(self.listed.id, cluster) => 0,
            Basis::Unknown | Basis::Rule => TOKEN_SWITCHING,
            _ => score.0 / SWITCHING_DIVISOR,
        };
        let preference =
            self.is_preferred.then(|| self.ranking.map.cluster_preference(self.listed.unit.network, cluster));
        let standing = preference.flatten().map_or(0, |place| (LAST_PREFERENCE - place.min(LAST_PREFERENCE - 1)) as u8);
        self.least = cost + if basis == Basis::Unknown { 0 } else { LEAST_LOSS };
        (self.passed, self.follows_rule) = (Cost::from(standing) * PREFERENCE, basis == Basis::Rule);
        Some(Quote { cluster, cost, switching, standing })
    }
}

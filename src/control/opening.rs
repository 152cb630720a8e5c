//! Follows how much each serial of a service with a home is wanted near each cluster, and opens clusters for it.
//!
//! A home is opened too, outside its `max_opened`. That changes no answer until it is full: then its hot serials can
//! spill, and only the cold ones must stay.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::HashMap;

use super::demand::{averaging, least_kept};
use super::translation::Translation;
use crate::config::{ClusterId, Config, MAX_OPENED};
use crate::steering::{Hosting, Opened};

/// In seconds. Long enough to tell an answer a second from chance; a serial at thirty times `open_at` needs only two.
const AVERAGING: f64 = 60.0;

/// A serial is cool below this part of `open_at`, so that noise around the threshold closes nothing.
const COOL: f64 = 0.5;

/// How long a serial stays open while cool. A lull is no reason to give up a warm cache.
const HOLD: Duration = Duration::from_mins(2);

/// On a busy router one sample stands for so many answers that it alone would pass the threshold.
const LEAST_SIGHTINGS: u8 = 3;

/// A serial takes the place of one that is wanted this many times less, so that near ties do not take turns.
const DISPLACING: f64 = 2.0;

/// In one cluster and step. Each searches all that the cluster holds.
const MAX_DISPLACED: usize = 64;

/// A closed serial is forgotten below this rate, to which one answer fades in about two minutes.
const NEGLIGIBLE_RATE: f64 = 0.002;

/// Past this many closed serials the least wanted are forgotten, so that a flood cannot grow memory.
const MAX_FOLLOWED: usize = 100_000;

#[derive(Debug, Default)]
pub struct Opening {
    serials: HashMap<Hosting, Wanted>,
}

#[derive(Debug, Default, Clone, Copy)]
struct Wanted {
    /// Answers a second.
    rate: f64,
    is_open: bool,
    /// Samples since it was last cool.
    sightings: u8,
    unwanted_for: Duration,
    cool_for: Duration,
}

/// The serials that one cluster holds, and those that are hot enough to join them.
#[derive(Default)]
struct Contest {
    held: Vec<(Hosting, Wanted)>,
    waiting: Vec<(Hosting, Wanted)>,
}

impl Opening {
    pub fn observe(&mut self, config: &Config, wishes: &[(Hosting, f64)], elapsed: Duration) {
        let (kept, per_answer) = averaging(AVERAGING, elapsed);
        for wanted in self.serials.values_mut() {
            wanted.rate *= kept;
            wanted.unwanted_for += elapsed;
        }
        for &(hosting, answers) in wishes {
            let wanted = self.serials.entry(hosting).or_default();
            wanted.rate += answers * per_answer;
            (wanted.sightings, wanted.unwanted_for) = (wanted.sightings.saturating_add(1), Duration::ZERO);
        }
        let least_rate = self.least_rate();
        self.serials.retain(|&hosting, wanted| {
            let Some(open_at) = open_at(config, hosting) else { return false };
            if wanted.rate < open_at * COOL {
                (wanted.sightings, wanted.cool_for) = (0, wanted.cool_for + elapsed);
            } else {
                wanted.cool_for = Duration::ZERO;
            }
            wanted.is_open || wanted.rate > least_rate
        });
    }

    pub fn decide(&mut self, config: &Config) -> Opened {
        // By cluster, and whether it is their home.
        let mut contests = BTreeMap::<(ClusterId, bool), Contest>::new();
        for (&hosting, &wanted) in &self.serials {
            let is_held = wanted.is_open && wanted.cool_for < HOLD;
            let is_hot = open_at(config, hosting).is_some_and(|open_at| wanted.rate >= open_at);
            if is_held || is_hot && wanted.sightings >= LEAST_SIGHTINGS {
                let contest = contests.entry((hosting.cluster, is_home(config, hosting))).or_default();
                if is_held { &mut contest.held } else { &mut contest.waiting }.push((hosting, wanted));
            }
        }
        let mut spare = MAX_OPENED.saturating_sub(contests.values().map(|contest| contest.held.len()).sum());
        let mut opened = Opened::default();
        for ((cluster, is_home), contest) in contests {
            let limit = config.clusters[cluster.index()].max_opened.filter(|_| !is_home).unwrap_or(usize::MAX);
            let before = contest.held.len();
            let winners = contest.settle(limit.min(before + spare));
            spare = before + spare - winners.len();
            opened.extend(winners);
        }
        self.adopt(&opened);
        opened
    }

    /// Takes another control's choice, so that it can go on from it.
    pub fn adopt(&mut self, opened: &Opened) {
        self.serials.values_mut().for_each(|wanted| wanted.is_open = false);
        opened.iter().for_each(|&hosting| self.serials.entry(hosting).or_default().is_open = true);
    }

    pub fn translated(self, translation: &Translation) -> Self {
        let serials = self.serials.into_iter().filter_map(|(hosting, it)| Some((translation.hosting(hosting)?, it)));
        Self { serials: serials.collect() }
    }

    /// Each serial with its answers a second, and whether it is open.
    pub fn followed(&self) -> impl Iterator<Item = (Hosting, f64, bool)> {
        self.serials.iter().map(|(&hosting, wanted)| (hosting, wanted.rate, wanted.is_open))
    }

    pub fn following(serials: impl Iterator<Item = (Hosting, f64, bool)>) -> Self {
        let wanted = |(hosting, rate, is_open)| (hosting, Wanted { rate, is_open, ..Wanted::default() });
        Self { serials: serials.map(wanted).collect() }
    }

    fn least_rate(&self) -> f64 {
        least_kept(self.serials.values().filter(|it| !it.is_open).map(|it| it.rate), MAX_FOLLOWED, NEGLIGIBLE_RATE)
    }
}

impl Contest {
    /// The serials that get the `places`.
    fn settle(self, places: usize) -> Vec<Hosting> {
        let Self { mut held, mut waiting } = self;
        if held.len() + waiting.len() > places {
            held.sort_unstable_by(|a, b| a.1.unwanted_for.cmp(&b.1.unwanted_for).then(most_wanted_first(a, b)));
            held.truncate(places);
            waiting.sort_unstable_by(most_wanted_first);
            let mut admitted = places - held.len();
            for (_, newcomer) in waiting.iter().skip(admitted).take(MAX_DISPLACED) {
                let Some(at) = held.iter().rposition(|(_, it)| it.rate * DISPLACING <= newcomer.rate) else { break };
                held.remove(at);
                admitted += 1;
            }
            waiting.truncate(admitted);
        }
        held.into_iter().chain(waiting).map(|(hosting, _)| hosting).collect()
    }
}

/// By cluster, how many serials it is opened for whose home it is not.
pub fn guests(config: &Config, opened: &Opened) -> Vec<usize> {
    let mut counts = vec![0; config.clusters.len()];
    opened.iter().filter(|&&it| !is_home(config, it)).for_each(|it| counts[it.cluster.index()] += 1);
    counts
}

fn most_wanted_first(a: &(Hosting, Wanted), b: &(Hosting, Wanted)) -> Ordering {
    b.1.rate.total_cmp(&a.1.rate).then(a.0.cmp(&b.0))
}

fn open_at(config: &Config, hosting: Hosting) -> Option<f64> {
    config.services[hosting.service.index()].home.map(|home| home.open_at)
}

fn is_home(config: &Config, hosting: Hosting) -> bool {
    config.homes(hosting.service).contains(&hosting.cluster)
}

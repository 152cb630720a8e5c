//! Adds up the answers of all nodes, and allows for those that cannot be counted.
//!
//! A node that falls silent may be cut off and still answering, or dead with its queries gone to the others. So the
//! total is first kept as it was, by scaling what is still counted. If the others' answers then rise, the scale comes
//! down to match. Name servers see different parts of the world, so each region has a scale of its own.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::tally::{Asked, Tally, region};
use crate::config::{ClusterId, Config};
use crate::control::demand::{Rate, Shares};
use crate::map::Map;
use crate::steering::Units;

/// A tally is overdue after this, or after `LATE_TALLIES` of its own length if that is more.
const LEAST_PATIENCE: Duration = Duration::from_secs(5);
const LATE_TALLIES: f32 = 2.5;

/// Resolvers leave a dead name server within seconds. A later rise is new demand.
const SETTLING: Duration = Duration::from_secs(60);

/// A node that has been silent for this long, while the fleet had a leader, is taken to be gone.
const SILENT_REMEMBERED: Duration = Duration::from_hours(1);

/// After a start, the nodes that were known before have this long to be heard.
const SAVED_REMEMBERED: Duration = Duration::from_secs(10);

/// A node that sees less than a hundredth of a region would only multiply its noise.
const MAX_SCALE: f64 = 100.0;

/// A node's name and its process. Two processes share a name during an upgrade.
pub type Peer = (Arc<str>, u64);

type Regions<T> = BTreeMap<String, T>;

/// What the other nodes have said since the last step.
#[derive(Debug, Default)]
pub struct News {
    /// This node's name. A process that had it before needs no allowance, as its queries come here now.
    pub node: Arc<str>,
    pub tallies: Vec<(Peer, Tally)>,
    /// Those that have stopped answering, and said so.
    pub left: Vec<Peer>,
    /// Whether this node is on the side of any partition that has a leader.
    pub is_in_touch: bool,
}

#[derive(Debug, Default)]
pub struct Census {
    /// This node's answers that it has not told yet, their seconds, and their numbering.
    untold: (Asked, f64, u64),
    own: Regions<Rate>,
    heard: BTreeMap<Peer, Heard>,
    /// By name, with how much longer each is allowed for.
    absent: BTreeMap<Arc<str>, Duration>,
    allowances: Regions<Allowance>,
    settles_until: Duration,
    unseen_share: f64,
}

#[derive(Debug, Default)]
struct Heard {
    at: Duration,
    /// Those since the step before, or else the last that came. They stand for its rates, as steps are not in time.
    tallies: Vec<Tally>,
    rates: Regions<Rate>,
}

#[derive(Debug, Clone, Copy)]
struct Allowance {
    /// All answers, for each of a node that is heard.
    scale: f64,
    /// Answers a second, at the last step.
    total: f64,
    /// The scale and the total when a node last came or went.
    at_change: (f64, f64),
}

/// The arguments that all parts of a count share.
pub struct Moment<'a> {
    pub config: &'a Config,
    pub map: &'a Map,
    /// The same on nodes whose ids mean the same.
    pub numbering: u64,
    pub elapsed: Duration,
    pub now: Duration,
}

impl Census {
    pub fn restore(&mut self, Shares { nodes, scales }: &Shares) {
        self.absent = nodes.iter().map(|name| (name.as_str().into(), SAVED_REMEMBERED)).collect();
        let scales = scales.iter().filter(|(_, scale)| (1.0..=MAX_SCALE).contains(*scale));
        self.allowances = scales.map(|(region, &scale)| (region.clone(), Allowance::new(scale))).collect();
    }

    pub fn shares(&self) -> Shares {
        let nodes = self.heard.keys().map(|peer| &peer.0).chain(self.absent.keys());
        let scale = |(region, it): (&String, &Allowance)| {
            (region.clone(), scale_of(it.total, rate(&self.own, region)).unwrap_or(it.scale))
        };
        Shares {
            nodes: nodes.map(|name| name.to_string()).collect(),
            scales: self.allowances.iter().map(scale).collect(),
        }
    }

    /// Of all answers, those that are estimated.
    pub fn unseen_share(&self) -> f64 {
        self.unseen_share
    }

    pub fn own_rate(&self) -> f64 {
        self.own.values().fold(0.0, |sum, rate| sum + rate.mean)
    }

    /// Returns the whole fleet's answers in the time that has passed, and this node's if it is time to tell them.
    pub fn count(&mut self, mut asked: Asked, news: News, moment: &Moment) -> (Asked, Option<Tally>) {
        let Moment { config, map, numbering, elapsed, now } = *moment;
        let tally = self.tally(&asked, moment);
        let is_in_touch = news.is_in_touch;
        let has_changed = self.listen(news, moment);
        if has_changed {
            self.settles_until = now + SETTLING;
        }

        for heard in self.heard.values().filter(|heard| heard.is_readable(numbering)) {
            let times = elapsed.as_secs_f64() / heard.tallies.iter().map(|it| f64::from(it.seconds)).sum::<f64>();
            heard.tallies.iter().for_each(|tally| tally.add_to(&mut asked, times, config, map));
        }

        let scales = self.allow(has_changed, is_in_touch, moment);
        if scales.iter().any(|&scale| scale > 1.0) {
            let (units, scale) = (Units::new(config, map), |cluster: ClusterId| scales[cluster.index()]);
            asked.units.iter_mut().for_each(|(unit, count)| *count *= region(units, map, *unit).map_or(1.0, scale));
            let sampled = asked.samples.iter_mut().chain(&mut asked.wishes);
            sampled.for_each(|(hosting, count)| *count *= scale(hosting.cluster));
        }
        (asked, tally)
    }

    /// Brings the allowances up to date. Returns by region the fleet's answers for each that could be counted.
    fn allow(&mut self, has_changed: bool, is_in_touch: bool, moment: &Moment) -> Vec<f64> {
        let Moment { config, numbering, now, .. } = *moment;
        let is_readable = |heard: &&Heard| heard.is_readable(numbering);
        let (mut allowances, mut scales, mut sums) = (Regions::new(), Vec::new(), (0.0, 0.0));
        for name in config.clusters.iter().map(|cluster| &cluster.name) {
            let (own, rate) = (rate(&self.own, name), |heard: &Heard| rate(&heard.rates, name));
            let heard = own + self.heard.values().map(rate).sum::<f64>();
            let seen = own + self.heard.values().filter(is_readable).map(rate).sum::<f64>();
            let mut allowance = self.allowances.get(name).copied().unwrap_or(Allowance::new(1.0));
            if self.absent.is_empty() {
                allowance = Allowance::new(1.0);
            } else if has_changed {
                allowance.keep_total(heard);
            } else if is_in_touch && now < self.settles_until {
                allowance.settle(heard);
            }
            allowance.total = heard * allowance.scale;
            scales.push(scale_of(allowance.total, seen).unwrap_or(allowance.scale));
            sums = (sums.0 + seen, sums.1 + allowance.total);
            allowances.insert(name.clone(), allowance);
        }
        self.allowances = allowances;
        self.unseen_share = if sums.1 > sums.0 { 1.0 - sums.0 / sums.1 } else { 0.0 };
        scales
    }

    /// Steps that come early add up, as the others would take a moment's count for a rate.
    fn tally(&mut self, asked: &Asked, &Moment { config, map, numbering, elapsed, .. }: &Moment) -> Option<Tally> {
        if self.untold.2 != numbering {
            self.untold = (Asked::default(), 0.0, numbering);
        }
        let (untold, seconds, _) = &mut self.untold;
        untold.units.extend(&asked.units);
        untold.samples.extend(&asked.samples);
        untold.wishes.extend(&asked.wishes);
        *seconds += elapsed.as_secs_f64();
        if *seconds < config.allocation.interval.as_secs_f64() / 2.0 {
            return None;
        }
        let tally = Tally::new(std::mem::take(untold), std::mem::take(seconds), numbering, config, map);
        follow(&mut self.own, &tally);
        Some(tally)
    }

    /// Returns whether a node has come or gone.
    fn listen(&mut self, news: News, &Moment { elapsed, now, .. }: &Moment) -> bool {
        let News { node, tallies, left, is_in_touch } = news;
        let before: Vec<_> = self.heard.keys().cloned().collect();
        for (peer, _) in &tallies {
            self.heard.entry(peer.clone()).or_default().tallies.clear();
        }
        for (peer, tally) in tallies {
            let heard = self.heard.entry(peer).or_default();
            follow(&mut heard.rates, &tally);
            heard.tallies.push(tally);
            heard.at = now;
        }
        // A node that was itself held up has yet to read what the others said meanwhile.
        let held_up = if elapsed > LEAST_PATIENCE { elapsed } else { Duration::ZERO };
        let is_overdue = |heard: &Heard| now.saturating_sub(heard.at + held_up) > heard.patience();
        for (peer, _) in self.heard.extract_if(.., |peer, heard| left.contains(peer) || is_overdue(heard)) {
            self.absent.insert(Arc::clone(&peer.0), if left.contains(&peer) { SETTLING } else { SILENT_REMEMBERED });
        }
        self.absent.retain(|name, remembered| {
            *remembered = remembered.saturating_sub(if is_in_touch { elapsed } else { Duration::ZERO });
            !remembered.is_zero() && *name != node && self.heard.keys().all(|peer| peer.0 != *name)
        });
        !self.heard.keys().eq(&before)
    }
}

impl Heard {
    fn is_readable(&self, numbering: u64) -> bool {
        self.tallies.iter().all(|tally| tally.numbering == numbering)
    }

    fn patience(&self) -> Duration {
        let longest = self.tallies.iter().map(|tally| tally.seconds).fold(0.0, f32::max);
        LEAST_PATIENCE.max(Duration::from_secs_f32(longest * LATE_TALLIES))
    }
}

impl Allowance {
    fn new(scale: f64) -> Self {
        Self { scale, total: 0.0, at_change: (scale, f64::INFINITY) }
    }

    fn keep_total(&mut self, heard: f64) {
        self.scale = scale_of(self.total, heard).unwrap_or(1.0);
        self.at_change = (self.scale, self.total);
    }

    fn settle(&mut self, heard: f64) {
        let (most, total) = self.at_change;
        self.scale = scale_of(total, heard).map_or(most, |scale| scale.min(most));
    }
}

fn scale_of(whole: f64, part: f64) -> Option<f64> {
    (part > 0.0).then(|| (whole / part).clamp(1.0, MAX_SCALE))
}

fn rate(rates: &Regions<Rate>, region: &str) -> f64 {
    rates.get(region).map_or(0.0, |rate| rate.mean)
}

fn follow(rates: &mut Regions<Rate>, tally: &Tally) {
    /// An answer in a quarter of an hour.
    const NEGLIGIBLE: f64 = 1e-3;
    let seconds = f64::from(tally.seconds);
    for region in tally.regions.keys() {
        rates.entry(region.clone()).or_insert(Rate::new(0.0, 0.0));
    }
    rates.retain(|region, rate| {
        rate.follow(tally.regions.get(region).map_or(0.0, |&answers| f64::from(answers) / seconds), seconds);
        rate.mean >= NEGLIGIBLE
    });
}

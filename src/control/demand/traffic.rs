//! Follows the units that have demand: how often each asks, and where its clients still go.

use std::ops::RangeInclusive;

use super::history::{History, Timeline};
use super::merging::merge_into;
use super::rate::{Rate, fading};
use crate::config::{ClassId, ClusterId};
use crate::steering::{Seats, UnitId};

/// Below one answer in about a quarter of an hour, a unit is forgotten.
const NEGLIGIBLE_RATE: f64 = 1e-3;

/// A cluster with less of a unit than this is forgotten by it.
const NEGLIGIBLE_SHARE: f64 = 1e-3;

/// Up to this many times the trusted rate is an ordinary rise.
const ORDINARY_RISE: f64 = 3.0;

/// In seconds. Clients outlast a router that gets no queries for a while, but a longer lull is the new level.
const LONGEST_LULL: f64 = 60.0;

/// In seconds. A lull this short may be a stall of the machines that count and report, whatever the reports say.
const LONGEST_STALL: f64 = 5.0;

/// When all answers together rise by this factor, the clusters that report speak for those that do not.
const STORM: f64 = 10.0;

/// With this much of a unit, a cluster's reports would show a real surge of it.
const TELLING_SHARE: f64 = 0.05;

/// A cluster takes a split unit over once it reports this many times the fullness of the one that has it: about three
/// standard deviations between two reports with a tenth of noise.
const CLEARLY_FULLER: f64 = 1.4;

/// The part of the clients that keep an answer past its TTL, and for how many TTLs.
const TAIL: f64 = 0.1;
const TAIL_TTLS: f64 = 5.0;

#[derive(Debug, Clone, Copy)]
pub struct Source {
    pub unit: UnitId,
    pub class: ClassId,
    /// The answers that are believed to bring load.
    pub rate: Rate,
    /// Answers a second beyond `rate` that no load has confirmed.
    pub claim: f64,
    /// Answers a second of `rate` that have stopped, and whose load has not.
    pub lapse: f64,
    /// The load of one answer a second. `None` is the class's, as no report has covered the unit.
    pub weight: Option<f64>,
    /// The relative variance of the weight.
    pub doubt: f64,
    /// The cluster whose reports last measured it.
    pub measured_at: Option<ClusterId>,
    /// Whether they still do.
    pub is_measured: bool,
    /// As last given to the allocation.
    pub demand: f64,
    /// Answers that are not in the rate yet.
    pub count: f64,
}

/// What one unit brings to one cluster.
#[derive(Debug, Clone, Copy)]
pub struct Flow {
    /// A position in [`Traffic::sources`].
    pub source: usize,
    pub cluster: ClusterId,
    /// Its share of the latest answers.
    pub seat: f64,
    /// The share of the clients that honour the TTL, and of those that do not.
    shares: (f64, f64),
    /// The unit's trusted rate times its share.
    pub rates: History,
    /// The rate that earlier reports were explained with.
    pub baseline: f64,
    /// Whether the unit's weight is left to the reports of another cluster.
    pub defers: bool,
}

#[derive(Debug)]
pub struct Traffic {
    /// In rising order of unit.
    pub sources: Vec<Source>,
    /// In rising order of source.
    pub flows: Vec<Flow>,
    pub timeline: Timeline,
    /// By cluster: all that it is answered for, which shows changes too thinly spread to show in any unit.
    pub totals: Vec<Rate>,
    /// By cluster: for how many seconds its answers have been extraordinarily few.
    lulls: Vec<f64>,
    /// Seconds of counting so far.
    pub age: f64,
}

impl Source {
    /// Units differ a hundredfold in the load behind an answer.
    pub const FIRST_DOUBT: f64 = 2.0;

    /// Wider than any unit of load needs, and narrow enough that no sum overflows.
    pub const WEIGHTS: RangeInclusive<f64> = 1e-12..=1e18;

    pub fn new(unit: UnitId, class: ClassId, rate: Rate) -> Self {
        Self {
            unit,
            class,
            rate,
            claim: 0.0,
            lapse: 0.0,
            weight: None,
            doubt: Self::FIRST_DOUBT,
            measured_at: None,
            is_measured: false,
            demand: 0.0,
            count: 0.0,
        }
    }

    /// `scales` are the weights of the classes.
    pub fn weight_or(&self, scales: &[f64]) -> f64 {
        self.weight.unwrap_or(scales[self.class.index()])
    }

    /// Takes in a source that has become the same unit, and keeps the load of both.
    pub fn absorb(&mut self, other: &Self, scales: &[f64]) {
        let load = self.weight_or(scales) * self.rate.mean + other.weight_or(scales) * other.rate.mean;
        self.rate.shift(other.rate.mean);
        (self.count, self.claim) = (self.count + other.count, self.claim + other.claim);
        if load > 0.0 {
            self.weight = self.weight.or(other.weight).map(|_| load / self.rate.mean);
        }
    }
}

impl Flow {
    pub fn share(&self) -> f64 {
        self.shares.0 * (1.0 - TAIL) + self.shares.1 * TAIL
    }
}

impl Traffic {
    pub fn new(clusters: usize) -> Self {
        let (totals, lulls) = (vec![Rate::new(0.0, 0.0); clusters], vec![0.0; clusters]);
        Self { sources: Vec::new(), flows: Vec::new(), timeline: Timeline::new(), totals, lulls, age: 0.0 }
    }

    /// Adds `answers`, which are in rising order of unit, and drops the units that have gone quiet.
    pub fn count(&mut self, answers: &[(UnitId, f64)], class_of: impl Fn(UnitId) -> ClassId) {
        let mut units = answers.chunk_by(|a, b| a.0 == b.0).peekable();
        let add = |count: f64, lanes: &[(UnitId, f64)]| lanes.iter().fold(count, |sum, lane| sum + lane.1);
        let newcomer = |lanes: &[(UnitId, f64)]| Source {
            count: add(0.0, lanes),
            ..Source::new(lanes[0].0, class_of(lanes[0].0), Rate::new(0.0, self.age))
        };
        let (mut newcomers, mut positions, mut kept) = (Vec::new(), Vec::with_capacity(self.sources.len()), 0);
        self.sources.retain_mut(|source| {
            newcomers.extend(std::iter::from_fn(|| units.next_if(|lanes| lanes[0].0 < source.unit)).map(newcomer));
            source.count = add(source.count, units.next_if(|lanes| lanes[0].0 == source.unit).unwrap_or_default());
            let is_kept = source.count + source.rate.mean + source.claim >= NEGLIGIBLE_RATE;
            positions.push(is_kept.then_some(kept + newcomers.len()));
            kept += usize::from(is_kept);
            is_kept
        });
        newcomers.extend(units.map(newcomer));
        merge_into(&mut self.sources, &newcomers, |source| source.unit);
        self.flows.retain_mut(|flow| positions[flow.source].map(|position| flow.source = position).is_some());
    }

    /// Turns counts into rates. At a cluster that is `watched`, an extraordinary rise is only a claim, and an
    /// extraordinary fall of all its answers only a lapse.
    pub fn follow_rates(&mut self, seats: &Seats, watched: &[bool], seconds: f64) {
        let (counted, expected) = self.sources.iter().fold((0.0, 0.0), |(counted, expected), source| {
            (counted + source.count, expected + source.rate.mean * seconds)
        });
        let is_storm = watched.contains(&true) && counted > STORM * (expected + 1.0);
        let watcher = |source: &Source| {
            seats
                .shares(source.unit)
                .find(|&(cluster, share)| share >= TELLING_SHARE && (is_storm || watched[cluster.index()]))
        };
        let is_held =
            |source: &Source| watcher(source).is_some() && is_extraordinary(source.count, source.rate.mean * seconds);
        let mut sums = vec![(0.0, 0.0); watched.len()];
        for source in &self.sources {
            let expected = source.rate.mean * seconds;
            let counted = if is_held(source) { expected } else { source.count };
            for (cluster, share) in seats.shares(source.unit) {
                let sum = &mut sums[cluster.index()];
                *sum = (sum.0 + counted * share, sum.1 + expected * share);
            }
        }
        // Forged subnets can keep every unit within its ordinary rise, but not their sum.
        let is_flooded = |cluster: ClusterId| is_extraordinary(sums[cluster.index()].0, sums[cluster.index()].1);
        let totals = self.totals.iter_mut().zip(&sums).map(|(total, &(counted, expected))| {
            // A move changes the total too, but leaves it as expected.
            total.follow(counted / seconds, seconds) && (counted - expected).abs() > 0.2 * expected
        });
        let has_changed: Vec<_> = totals.collect();
        let is_silence = is_lull((counted, expected));
        for ((lull, &sum), &is_watched) in self.lulls.iter_mut().zip(&sums).zip(watched) {
            *lull = if is_watched && (is_silence || is_lull(sum)) { *lull + seconds } else { 0.0 };
        }
        let is_lulled = |cluster: ClusterId| (seconds..=LONGEST_LULL).contains(&self.lulls[cluster.index()]);

        for source in &mut self.sources {
            let (sample, cluster) = (source.count / seconds, watcher(source).map(|(cluster, _)| cluster));
            let is_lulled = cluster.is_some_and(is_lulled);
            source.lapse = if is_lulled { (source.rate.mean - sample).max(0.0) } else { 0.0 };
            if is_lulled || is_held(source) || cluster.is_some_and(is_flooded) {
                source.claim = (sample - source.rate.mean).max(0.0);
            } else {
                if seats.shares(source.unit).any(|(cluster, _)| has_changed[cluster.index()]) {
                    source.rate.shorten();
                }
                source.rate.follow(sample, seconds);
                source.claim = 0.0;
            }
            source.count = 0.0;
        }
    }

    /// Whether the cluster's answers have only just stopped.
    pub fn may_have_stalled(&self, cluster: ClusterId) -> bool {
        let lull = self.lulls[cluster.index()];
        lull > 0.0 && lull <= LONGEST_STALL
    }

    /// Leaves each split unit to the fullest of its clusters that reports, since an error matters most there.
    ///
    /// The clusters that share a unit are about equally full. If noise chose among them, the unit would learn only from
    /// reports that are too high, and its neighbours would make up for it until they seemed to weigh nothing.
    pub fn assign(&mut self, fullness: &[Option<f64>]) {
        for flows in self.flows.chunk_by_mut(|a, b| a.source == b.source) {
            let carrying = flows.iter().filter(|flow| flow.shares.0 >= TELLING_SHARE);
            let reporting = carrying.filter_map(|flow| Some((flow.cluster, fullness[flow.cluster.index()]?)));
            let source = &mut self.sources[flows[0].source];
            let lead = |cluster| if source.measured_at == Some(cluster) { CLEARLY_FULLER } else { 1.0 };
            let fullest = reporting.max_by(|a, b| (a.1 * lead(a.0)).total_cmp(&(b.1 * lead(b.0))));
            source.is_measured = fullest.is_some();
            source.measured_at = fullest.map(|fullest| fullest.0).or(source.measured_at);
            flows.iter_mut().for_each(|flow| flow.defers = fullest.is_some_and(|fullest| fullest.0 != flow.cluster));
        }
    }

    /// Lets clients follow `seats` for `seconds`, as their answers expire. `ttls` are by class.
    pub fn follow_seats(&mut self, seats: &Seats, ttls: &[f64], now: f64, seconds: f64) {
        let keeps_newest = self.timeline.advance(now);
        // A cached answer has half its TTL left, on average.
        let turnover = |&ttl: &f64| (fading(ttl / 2.0, seconds), fading(ttl * TAIL_TTLS, seconds));
        let turnovers: Vec<_> = ttls.iter().map(turnover).collect();
        self.flows.retain(|flow| {
            flow.share() >= NEGLIGIBLE_SHARE
                || !flow.rates.is_below(NEGLIGIBLE_SHARE * self.sources[flow.source].rate.mean)
        });
        let (mut rest, mut newcomers, mut shares) = (&mut self.flows[..], Vec::new(), Vec::new());
        for (position, source) in self.sources.iter().enumerate() {
            let (known, start) = (rest.iter().take_while(|flow| flow.source == position).count(), newcomers.len());
            let flows;
            (flows, rest) = rest.split_at_mut(known);
            shares.clear();
            shares.extend(seats.shares(source.unit));
            for &(cluster, share) in &shares {
                if flows.iter().chain(&newcomers[start..]).all(|flow| flow.cluster != cluster) {
                    let share = if flows.is_empty() { share } else { 0.0 };
                    // What is there at the start has been there before it.
                    let baseline = if self.age == 0.0 { share * source.rate.mean } else { 0.0 };
                    let (shares, rates) = ((share, share), History::constant(baseline));
                    let (seat, defers) = (share, false);
                    newcomers.push(Flow { source: position, cluster, seat, shares, rates, baseline, defers });
                }
            }
            let (prompt, tail) = turnovers[source.class.index()];
            for flow in flows.iter_mut().chain(&mut newcomers[start..]) {
                flow.seat = shares.iter().find(|seat| seat.0 == flow.cluster).map_or(0.0, |seat| seat.1);
                flow.shares.0 += (flow.seat - flow.shares.0) * prompt;
                flow.shares.1 += (flow.seat - flow.shares.1) * tail;
                flow.rates.push(flow.share() * source.rate.mean, keeps_newest);
            }
        }
        merge_into(&mut self.flows, &newcomers, |flow| flow.source);
        self.age += seconds;
    }
}

/// The margin is for the chance of counting, which rules where answers are few.
fn is_extraordinary(counted: f64, expected: f64) -> bool {
    counted > ORDINARY_RISE * (expected + expected.sqrt() + 1.0)
}

/// Of a count and what was expected. Chance alone often leaves a few expected answers uncounted.
fn is_lull((counted, expected): (f64, f64)) -> bool {
    is_extraordinary(expected, counted.max(1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn split_unit_is_handed_to_a_clearly_fuller_cluster_and_not_by_noise() {
        let (mut traffic, mut seats) = (Traffic::new(2), Seats::new(1));
        seats.set(UnitId(0), &[(ClusterId(0), 1.0), (ClusterId(1), 1.0)], false);
        traffic.count(&[(UnitId(0), 100.0)], |_| ClassId(0));
        traffic.follow_seats(&seats, &[20.0], 1.0, 1.0);
        for (fullness, deferring) in [
            ([Some(0.95), Some(0.85)], [false, true]),
            ([Some(0.8), Some(1.0)], [false, true]),
            ([Some(0.6), Some(1.2)], [true, false]),
            ([Some(1.0), Some(0.8)], [true, false]),
            ([Some(0.1), None], [false, true]),
        ] {
            traffic.assign(&fullness);
            assert_eq!(traffic.flows.iter().map(|flow| flow.defers).collect::<Vec<_>>(), deferring, "{fullness:?}");
        }
    }
}

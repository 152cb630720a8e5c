//! Holds one reported load against what past answers should have brought, and corrects the estimates by the error.
//!
//! An error goes first to the rises of queries that wait for load to confirm them, then to the units that have just
//! moved, and the rest to all in proportion.

use super::history::{History, Moment};
use super::lateness::Lateness;
use super::rate::fading;
use super::surprise::Surprise;
use super::traffic::{Source, Traffic};
use crate::config::ClassId;

/// With less than an answer in ten seconds, a cluster's load is not of our making.
const LEAST_TELLING_RATE: f64 = 0.1;

/// In standard deviations. Blaming a smaller error on a move would turn noise into further moves.
const TELLING_ERROR: f64 = 3.5;

/// A move counts as recent for about this many seconds.
const RECENT: f64 = 20.0;

/// The standard deviation of unsteered load, as a part of all load.
const UNSTEERED_DOUBT: f64 = 0.05;

/// What a move has taught about a weight is doubted again over this many seconds.
const DOUBT_RETURNS: f64 = 600.0;

/// One report lowers a weight to no less than this part, so that it can rise again.
const LEAST_FACTOR: f64 = 0.01;

/// The part of a missed shed that the next one adds, and the seconds over which that fades once the overload is gone.
/// A larger part overshoots when the miss was only a late report.
const RESERVE_GAIN: f64 = 0.25;
const RESERVE_FADES: f64 = 20.0;

/// One report lowers the weights of units that it did not measure to no less than this part.
const LEAST_RELIEF: f64 = 0.3;

/// While the answers change by more than this part, as when traffic starts, a report cannot tell what one stands for.
const CALIBRATION_MOTION: f64 = 0.25;

/// The load of one class in one cluster, or of all the classes that it does not report apart.
#[derive(Debug)]
pub struct Gauge {
    pub class: Option<ClassId>,
    pub unsteered: f64,
    /// Room that is kept free for a while, because shedding has fallen short.
    pub reserve: f64,
    /// The factor by which weights have turned out too high, until the estimator passes it on to the units shed here.
    pub relief: f64,
    /// Whether a report has been shared among units.
    pub is_calibrated: bool,
    /// Whether the weights came from this gauge, if perhaps too early to be trusted.
    has_guessed: bool,
    surprise: Surprise,
    lateness: Lateness,
}

/// Times are in seconds.
#[derive(Debug, Clone, Copy)]
pub struct Observation {
    pub load: f64,
    pub measured: f64,
    /// Whether `measured` is the reporter's word, and not merely the time of arrival.
    pub is_dated: bool,
    pub since_last: f64,
    pub ttl: f64,
    /// Whether the cluster as a whole is over its capacity.
    pub is_overload: bool,
}

struct Comparison {
    /// The moment that the report most likely shows, and the load expected then.
    moment: Moment,
    expected: f64,
    /// What no delay explains.
    error: f64,
    /// By what part the steered load changed around that moment.
    motion: f64,
}

/// One of the loads that add up to the report: a flow, or the unsteered load as a weight at a rate of 1.
struct Term {
    weight: f64,
    rate: f64,
    baseline: f64,
    variance: f64,
    /// How much the weight changes when all change in proportion.
    pliancy: f64,
}

impl Gauge {
    pub fn new(class: Option<ClassId>, unsteered: f64) -> Self {
        Self {
            class,
            unsteered,
            reserve: 0.0,
            relief: 1.0,
            is_calibrated: false,
            has_guessed: false,
            surprise: Surprise::new(),
            lateness: Lateness::default(),
        }
    }

    /// `flows` are the positions of those that the gauge covers, and `scales` the weights of the classes.
    pub fn observe(&mut self, seen: Observation, traffic: &mut Traffic, flows: &[usize], scales: &[f64]) {
        let Comparison { moment, expected, error, motion } = self.compare(seen, traffic, flows, scales);
        if !seen.is_overload {
            self.reserve *= 1.0 - fading(RESERVE_FADES, seen.since_last);
        }
        let relative = |error: f64, to: f64| error / to.max(seen.load / 100.0).max(f64::MIN_POSITIVE);
        if flows.iter().map(|&flow| traffic.flows[flow].rates.at(moment)).sum::<f64>() < LEAST_TELLING_RATE
            && flows.iter().all(|&flow| traffic.sources[traffic.flows[flow].source].claim == 0.0)
        {
            let error = seen.load - self.unsteered;
            self.unsteered += error * self.surprise.judge(relative(error, self.unsteered), seen.since_last).gain;
            return;
        }
        let mut terms = self.terms(traffic, flows, scales, moment, seen.load);
        let has_weight = |&flow: &usize| traffic.sources[traffic.flows[flow].source].weight.is_some();
        self.is_calibrated |= !self.has_guessed && flows.iter().all(has_weight);
        if self.is_calibrated {
            let is_calm = motion < 2.0 * self.surprise.noise();
            self.surprise.measure_noise(is_calm.then(|| relative(seen.load - expected, expected)));
            let moved: f64 = terms.iter().map(|term| term.weight * (term.rate - term.baseline).abs()).sum();
            if moved > self.surprise.noise() * expected {
                self.surprise.unsettle();
            }
            let verdict = self.surprise.judge(relative(error, expected), seen.since_last);
            let (mut error, is_fall) = (error, error < 0.0);
            if verdict.is_change && error > 0.0 {
                error -= confirm(error * verdict.gain, traffic, flows, scales) / verdict.gain;
            }
            let noise = self.surprise.noise() * expected;
            let before = arrivals_load(&terms);
            if verdict.is_change {
                self.press(error * verdict.gain, seen, &terms);
            }
            if verdict.is_change || error.abs() > TELLING_ERROR * noise {
                error -= credit_moves(&mut terms, error, noise);
            }
            share_out(&mut terms, error * verdict.gain, |term| term.rate);
            if verdict.is_change && is_fall && before > 0.0 {
                self.relief *= (arrivals_load(&terms) / before).clamp(LEAST_RELIEF, 1.0);
            }
        } else if seen.load > 0.0 {
            // Load that was there before our first answers could arrive came from earlier answers.
            let is_early = traffic.age < 2.0 * seen.ttl + RECENT;
            let unsteered = if is_early || self.unsteered >= seen.load { 0.0 } else { self.unsteered };
            let (last, units) = terms.split_last_mut().expect("the unsteered term is always there");
            let steered: f64 = units.iter().map(|term| term.weight * term.rate).sum();
            let latest = flows.iter().map(|&flow| &traffic.flows[flow]).map(|flow| {
                let source = &traffic.sources[flow.source];
                weight(source, scales) * source.rate.mean * flow.share()
            });
            // Weights that are too low spill nobody, so a guess holds the load against the most answers.
            let steered = if motion < CALIBRATION_MOTION { steered } else { steered.max(latest.sum()) };
            if steered > 0.0 {
                units.iter_mut().for_each(|term| term.weight *= (seen.load - unsteered) / steered);
                units.iter_mut().for_each(|term| term.baseline = term.rate);
                (last.weight, self.surprise) = (unsteered, Surprise::new());
                (self.has_guessed, self.is_calibrated) = (true, motion < CALIBRATION_MOTION);
            }
        }
        if self.is_calibrated || self.has_guessed {
            self.store(&terms, traffic, flows, scales, seen);
        }
    }

    /// Units that were shed and took little load with them suggest that the next ones are light too. Shedding only
    /// the excess each time would then take many rounds, so each miss makes the next shed larger.
    fn press(&mut self, error: f64, seen: Observation, terms: &[Term]) {
        let shed: f64 = terms.iter().map(|term| term.weight * (term.baseline - term.rate).max(0.0)).sum();
        if error < 0.0 {
            self.reserve = (self.reserve + error).max(0.0);
        } else if seen.is_overload {
            self.reserve += RESERVE_GAIN * error.min(shed);
        }
    }

    fn compare(&mut self, seen: Observation, traffic: &Traffic, flows: &[usize], scales: &[f64]) -> Comparison {
        let mut steered = History::constant(0.0);
        for flow in flows.iter().map(|&flow| &traffic.flows[flow]) {
            steered.add(&flow.rates, weight(&traffic.sources[flow.source], scales));
        }
        let unsteered = self.unsteered;
        let expected = |time: f64| unsteered + steered.at(traffic.timeline.moment(time));
        if !seen.is_dated {
            self.lateness.observe(seen.measured, seen.load, self.surprise.noise(), expected);
        }
        let (least, most) = if seen.is_dated { (0.0, 0.0) } else { self.lateness.bounds() };
        // Caches do not expire quite as modelled.
        let margin = 1.0 + seen.ttl / 5.0;
        let (latest, width) = (seen.measured - least + margin, most - least + 2.0 * margin);
        let loads = (0..=8).map(|eighth| expected(latest - width * f64::from(eighth) / 8.0));
        let (low, high) = loads.fold((f64::INFINITY, 0.0), |(low, high), load| (load.min(low), load.max(high)));
        let likely = latest - width / 2.0;
        let error = seen.load - seen.load.max(low).min(high);
        let motion = (high - low) / (high - unsteered).max(f64::MIN_POSITIVE);
        Comparison { moment: traffic.timeline.moment(likely), expected: expected(likely), error, motion }
    }

    fn terms(&self, traffic: &Traffic, flows: &[usize], scales: &[f64], moment: Moment, load: f64) -> Vec<Term> {
        // What units that other clusters also carry bring here. If reports disagree on it, unsteered load settles it.
        let mut shared = 0.0;
        let terms = flows.iter().map(|&flow| &traffic.flows[flow]).map(|flow| {
            let source = &traffic.sources[flow.source];
            let (weight, rate) = (weight(source, scales), flow.rates.at(moment));
            let part = (rate.max(flow.baseline) / source.rate.mean.max(f64::MIN_POSITIVE)).min(1.0);
            shared += weight * rate * (1.0 - part);
            let variance = source.doubt * weight.max(scales[source.class.index()]).powi(2);
            let (variance, pliancy) = if flow.defers { (0.0, 0.0) } else { (variance, weight * part) };
            Term { weight, rate, baseline: flow.baseline, variance, pliancy }
        });
        let mut terms: Vec<_> = terms.collect();
        let pliancy = shared / 4.0 + self.unsteered / 2.0;
        let variance = (UNSTEERED_DOUBT * load).powi(2);
        terms.push(Term { weight: self.unsteered, rate: 1.0, baseline: 1.0, variance, pliancy });
        terms
    }

    fn store(&mut self, terms: &[Term], traffic: &mut Traffic, flows: &[usize], scales: &[f64], seen: Observation) {
        let (settled, doubted) =
            (fading(RECENT.max(seen.ttl), seen.since_last), fading(DOUBT_RETURNS, seen.since_last));
        for (term, &flow) in terms.iter().zip(flows) {
            let flow = &mut traffic.flows[flow];
            let source = &mut traffic.sources[flow.source];
            let doubt = term.variance / weight(source, scales).max(scales[source.class.index()]).powi(2);
            if !flow.defers {
                source.doubt = doubt + (Source::FIRST_DOUBT - doubt) * doubted;
            }
            source.weight = Some(term.weight.clamp(*Source::WEIGHTS.start(), *Source::WEIGHTS.end()));
            flow.baseline = term.baseline + (term.rate - term.baseline) * settled;
        }
        self.unsteered = terms[flows.len()].weight;
    }
}

pub fn weight(source: &Source, scales: &[f64]) -> f64 {
    source.weight.unwrap_or(scales[source.class.index()])
}

/// The load of the units that have just arrived, or of all if none has.
fn arrivals_load(terms: &[Term]) -> f64 {
    let units = &terms[..terms.len() - 1];
    let arrived: f64 = units.iter().map(|term| term.weight * (term.rate - 2.0 * term.baseline).max(0.0)).sum();
    if arrived > 0.0 { arrived } else { units.iter().map(|term| term.weight * term.rate).sum() }
}

/// Trusts as much of the units' claims as `load` accounts for, and returns the load that this explains.
fn confirm(load: f64, traffic: &mut Traffic, flows: &[usize], scales: &[f64]) -> f64 {
    let claimed = flows.iter().map(|&flow| &traffic.flows[flow]).map(|flow| {
        let source = &traffic.sources[flow.source];
        source.claim * flow.share() * weight(source, scales)
    });
    let claimed: f64 = claimed.sum();
    if claimed <= 0.0 {
        return 0.0;
    }
    let part = (load / claimed).min(1.0);
    for &flow in flows {
        let flow = &mut traffic.flows[flow];
        let source = &mut traffic.sources[flow.source];
        let granted = source.claim * part;
        if granted > 0.0 {
            source.claim -= granted;
            source.rate.raise(granted);
            // The load is there already, so the answers were too.
            flow.rates.add(&History::constant(granted), flow.share());
            flow.baseline += granted * flow.share();
        }
    }
    claimed * part
}

/// A Kalman update of the weights whose rates have changed against the others'. The others make up for it, so that
/// the earlier reports stay explained. Returns how much of the error is gone.
fn credit_moves(terms: &mut [Term], error: f64, noise: f64) -> f64 {
    let sum = |terms: &[Term], of: &dyn Fn(&Term) -> f64| terms.iter().map(of).sum::<f64>();
    let growth = sum(terms, &|term| term.pliancy * term.rate) / sum(terms, &|term| term.pliancy * term.baseline);
    let moved = |term: &Term| term.rate - growth * term.baseline;
    // A third of any error may be a change of demand, so that a surge is not blamed on a slight move.
    let variance = sum(terms, &|term| term.variance * moved(term).powi(2)) + noise.powi(2) + (error / 3.0).powi(2);
    if !variance.is_normal() {
        return 0.0;
    }
    let before = sum(terms, &|term| term.weight * term.rate);
    let mut surplus = 0.0;
    for term in terms.iter_mut() {
        let gain = term.variance * moved(term) / variance;
        let change = (gain * error).max(-term.weight / 2.0);
        // One report is a poor witness while caches are still expiring, so it removes only part of the doubt.
        term.variance *= 1.0 - gain * moved(term) / 4.0;
        term.weight += change;
        surplus += change * term.baseline;
    }
    share_out(terms, -surplus, |term| term.baseline);
    sum(terms, &|term| term.weight * term.rate) - before
}

/// Changes the weights in proportion, so that they bring `load` more at these rates.
fn share_out(terms: &mut [Term], load: f64, rate: fn(&Term) -> f64) {
    let factor = load / terms.iter().map(|term| term.pliancy * rate(term)).sum::<f64>();
    if factor.is_finite() {
        terms
            .iter_mut()
            .for_each(|term| term.weight = (term.weight + factor * term.pliancy).max(term.weight * LEAST_FACTOR));
    }
}

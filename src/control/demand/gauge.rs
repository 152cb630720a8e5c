//! Holds one reported load against what past answers should have brought, and corrects the estimates by the error.
//!
//! An error goes first to the rises or falls of queries that wait for load to confirm them, then to the units that have
//! just moved, and the rest to all in proportion.

use super::history::{History, Moment};
use super::lateness::Lateness;
use super::rate::fading;
use super::surprise::{Surprise, Verdict};
use super::terms::{Term, Terms};
use super::traffic::{Flow, Source, Traffic};
use crate::config::ClassId;

/// With less than an answer in ten seconds, a cluster's load is not of our making.
const LEAST_TELLING_RATE: f64 = 0.1;

/// In standard deviations. Blaming a smaller error on a move would turn noise into further moves.
const TELLING_ERROR: f64 = 3.5;

/// A move counts as recent for about this many seconds.
const RECENT: f64 = 20.0;

/// What a move has taught about a weight is doubted again over this many seconds.
const DOUBT_RETURNS: f64 = 600.0;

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

/// The flows that a gauge covers.
pub struct Covered<'a> {
    pub traffic: &'a mut Traffic,
    /// Positions in [`Traffic::flows`].
    pub flows: &'a [usize],
    /// The weights of the classes.
    pub scales: &'a [f64],
}

impl Gauge {
    pub fn new(class: Option<ClassId>) -> Self {
        Self {
            class,
            unsteered: 0.0,
            reserve: 0.0,
            relief: 1.0,
            is_calibrated: false,
            has_guessed: false,
            surprise: Surprise::new(),
            lateness: Lateness::default(),
        }
    }

    pub fn observe(&mut self, seen: Observation, mut covered: Covered) {
        let comparison = self.compare(seen, &covered);
        if !seen.is_overload {
            self.reserve *= 1.0 - fading(RESERVE_FADES, seen.since_last);
        }
        if covered.sum(|flow, _, _| flow.rates.at(comparison.moment)) < LEAST_TELLING_RATE
            && covered.sum(|_, source, _| source.claim) == 0.0
        {
            let error = seen.load - self.unsteered;
            self.unsteered += error * self.surprise.judge(seen.relative(error, self.unsteered), seen.since_last).gain;
            return;
        }
        if comparison.error < 0.0 && covered.iter().any(|(flow, ..)| covered.traffic.may_have_stalled(flow.cluster)) {
            return;
        }
        if seen.load == 0.0 {
            // Answers never weigh nothing, and weights that had been taken there could not be told apart again.
            self.unsteered = 0.0;
            return;
        }
        let mut terms = covered.terms(comparison.moment, self.unsteered, seen.load);
        self.is_calibrated |= !self.has_guessed && covered.iter().all(|(_, source, _)| source.weight.is_some());
        if self.is_calibrated {
            self.correct(seen, &comparison, &mut terms, &mut covered);
        } else {
            self.calibrate(seen, comparison.motion, &mut terms, &covered);
        }
        if self.is_calibrated || self.has_guessed {
            covered.store(&terms, seen);
            self.unsteered = terms.unsteered.weight;
        }
    }

    fn compare(&mut self, seen: Observation, covered: &Covered) -> Comparison {
        let (mut steered, mut followed) = (History::constant(0.0), 0.0);
        for (flow, source, weight) in covered.iter() {
            steered.add(&flow.rates, weight);
            followed += flow.seat * source.rate.mean * weight;
        }
        let (unsteered, timeline) = (self.unsteered, &covered.traffic.timeline);
        let expected = |time: f64| unsteered + steered.at(timeline.moment(time));
        if !seen.is_dated {
            self.lateness.observe(seen.measured, seen.load, self.surprise.noise(), expected);
        }
        let (least, most) = if seen.is_dated { (0.0, 0.0) } else { self.lateness.bounds() };
        // Caches do not expire quite as modelled.
        let margin = 1.0 + seen.ttl / 5.0;
        let (latest, width) = (seen.measured - least + margin, most - least + 2.0 * margin);
        let loads = (0..=8).map(|eighth| expected(latest - width * f64::from(eighth) / 8.0));
        // Clients may also have followed at once: after a redirect, or by a shorter TTL than their class's longest.
        // A report without a date would mostly be too old to show that.
        let loads = loads.chain(seen.is_dated.then_some(unsteered + followed));
        let (low, high) = loads.fold((f64::INFINITY, 0.0), |(low, high), load| (load.min(low), load.max(high)));
        let likely = latest - width / 2.0;
        let error = seen.load - seen.load.max(low).min(high);
        let motion = (high - low) / (high - unsteered).max(f64::MIN_POSITIVE);
        Comparison { moment: timeline.moment(likely), expected: expected(likely), error, motion }
    }

    /// Shares a first report among the units.
    fn calibrate(&mut self, seen: Observation, motion: f64, terms: &mut Terms, covered: &Covered) {
        // Load that was there before our first answers could arrive came from earlier answers.
        let is_early = covered.traffic.age < 2.0 * seen.ttl + RECENT;
        let unsteered = if is_early || self.unsteered >= seen.load { 0.0 } else { self.unsteered };
        let is_calm = motion < CALIBRATION_MOTION;
        // Weights that are too low spill nobody, so a guess holds the load against the most answers.
        let latest = covered.sum(|flow, source, weight| weight * source.rate.mean * flow.share());
        let steered = if is_calm { terms.steered() } else { terms.steered().max(latest) };
        if steered > 0.0 {
            for term in &mut terms.flows {
                (term.weight, term.baseline) = (term.weight * ((seen.load - unsteered) / steered), term.rate);
            }
            (terms.unsteered.weight, self.surprise) = (unsteered, Surprise::new());
            (self.has_guessed, self.is_calibrated) = (true, is_calm);
        }
    }

    fn correct(&mut self, seen: Observation, comparison: &Comparison, terms: &mut Terms, covered: &mut Covered) {
        let &Comparison { expected, mut error, motion, .. } = comparison;
        let is_calm = motion < 2.0 * self.surprise.noise();
        self.surprise.measure_noise(is_calm.then(|| seen.relative(seen.load - expected, expected)));
        if terms.moved() > self.surprise.noise() * expected {
            self.surprise.unsettle();
        }
        let Verdict { gain, is_change } = self.surprise.judge(seen.relative(error, expected), seen.since_last);
        let is_fall = error < 0.0;
        if is_fall {
            error += covered.confirm_lapses(-error * gain) / gain;
        } else if is_change {
            error -= covered.confirm_claims(error * gain) / gain;
        }
        let (noise, before) = (self.surprise.noise() * expected, terms.arrived());
        if is_change {
            self.press(error * gain, seen, terms.shed());
        }
        if is_change || error.abs() > TELLING_ERROR * noise {
            error -= terms.credit_moves(error, noise);
        }
        terms.share_out(error * gain, |term| term.rate);
        if is_change && is_fall && before > 0.0 {
            self.relief *= (terms.arrived() / before).clamp(LEAST_RELIEF, 1.0);
        }
    }

    /// Units that were shed and took little load with them suggest that the next ones are light too. Shedding only
    /// the excess each time would then take many rounds, so each miss makes the next shed larger.
    fn press(&mut self, error: f64, seen: Observation, shed: f64) {
        if error < 0.0 {
            self.reserve = (self.reserve + error).max(0.0);
        } else if seen.is_overload {
            self.reserve += RESERVE_GAIN * error.min(shed);
        }
    }
}

impl Observation {
    fn relative(self, error: f64, to: f64) -> f64 {
        error / to.max(self.load / 100.0).max(f64::MIN_POSITIVE)
    }
}

impl Covered<'_> {
    /// Each with its source, and the weight of that.
    fn iter(&self) -> impl Iterator<Item = (&Flow, &Source, f64)> {
        self.flows.iter().map(move |&flow| {
            let flow = &self.traffic.flows[flow];
            let source = &self.traffic.sources[flow.source];
            (flow, source, source.weight_or(self.scales))
        })
    }

    fn sum(&self, amount: impl Fn(&Flow, &Source, f64) -> f64) -> f64 {
        self.iter().map(|(flow, source, weight)| amount(flow, source, weight)).sum()
    }

    fn change(&mut self, mut change: impl FnMut(&mut Flow, &mut Source)) {
        for &flow in self.flows {
            let flow = &mut self.traffic.flows[flow];
            let source = &mut self.traffic.sources[flow.source];
            change(flow, source);
        }
    }

    fn terms(&self, moment: Moment, unsteered: f64, load: f64) -> Terms {
        let mut shared = 0.0;
        let flows = self.iter().map(|(flow, source, weight)| {
            let rate = flow.rates.at(moment);
            let part = (rate.max(flow.baseline) / source.rate.mean.max(f64::MIN_POSITIVE)).min(1.0);
            shared += weight * rate * (1.0 - part);
            let variance = source.doubt * weight.max(self.scales[source.class.index()]).powi(2);
            let (variance, pliancy) = if flow.defers { (0.0, 0.0) } else { (variance, weight * part) };
            Term { weight, rate, baseline: flow.baseline, variance, pliancy }
        });
        let flows = flows.collect();
        Terms::new(flows, unsteered, shared, load)
    }

    fn store(&mut self, terms: &Terms, seen: Observation) {
        let settled = fading(RECENT.max(seen.ttl), seen.since_last);
        let doubted = fading(DOUBT_RETURNS, seen.since_last);
        for (term, &flow) in terms.flows.iter().zip(self.flows) {
            let flow = &mut self.traffic.flows[flow];
            let source = &mut self.traffic.sources[flow.source];
            let doubt = term.variance / source.weight_or(self.scales).max(self.scales[source.class.index()]).powi(2);
            if !flow.defers {
                source.doubt = doubt + (Source::FIRST_DOUBT - doubt) * doubted;
            }
            source.weight = Some(term.weight.clamp(*Source::WEIGHTS.start(), *Source::WEIGHTS.end()));
            flow.baseline = term.baseline + (term.rate - term.baseline) * settled;
        }
    }

    /// Trusts as much of the units' claims as `load` accounts for, and returns the load that this explains.
    fn confirm_claims(&mut self, load: f64) -> f64 {
        let claimed = self.sum(|flow, source, weight| source.claim * flow.share() * weight);
        if claimed <= 0.0 {
            return 0.0;
        }
        let part = (load / claimed).min(1.0);
        self.change(|flow, source| {
            let granted = source.claim * part;
            if granted > 0.0 {
                source.claim -= granted;
                source.rate.shift(granted);
                // The load is there already, so the answers were too.
                flow.rates.add(&History::constant(granted), flow.share());
            }
        });
        claimed * part
    }

    /// The same for their lapses, and `load` that has gone.
    fn confirm_lapses(&mut self, load: f64) -> f64 {
        let lapsed = self.sum(|flow, source, weight| source.lapse * flow.share() * weight);
        if lapsed <= 0.0 {
            return 0.0;
        }
        let part = (load / lapsed).min(1.0);
        self.change(|flow, source| {
            let (gone, before) = (source.lapse * part, source.rate.mean);
            if gone > 0.0 && before > 0.0 {
                source.lapse -= gone;
                source.rate.shift(-gone);
                flow.rates = flow.rates.times(source.rate.mean / before);
            }
        });
        lapsed * part
    }
}

//! Learns how late the reports are that do not say, from how long their changes come after those that we caused.

use std::collections::VecDeque;

use super::rate::fading;

/// Delays are tried at this distance, in seconds, up to a little over the half minute of slow pollers.
const STRIDE: f64 = 2.0;
const CANDIDATES: usize = 18;

/// A change is taken over at least this many seconds, so that it stands out from the noise.
const WINDOW: f64 = 5.0;

/// In standard deviations of one report: three of the difference between two.
const SIGNIFICANT: f64 = 4.2;

/// In seconds. Old evidence gives way to new, as a reporter may be replaced.
const MEMORY: f64 = 3600.0;

/// A rise of which our answers explain less than this is a surge, and says nothing of the delay.
const LEAST_AGREEMENT: f64 = 0.4;

/// A delay with this much of the best one's evidence cannot be ruled out.
const PLAUSIBLE: f64 = 0.75;

#[derive(Debug, Default)]
pub struct Lateness {
    evidence: [f64; CANDIDATES],
    /// Times and loads, oldest first.
    reports: VecDeque<(f64, f64)>,
}

impl Lateness {
    /// `expected` gives the load that our answers should have brought at a time. `noise` is relative.
    pub fn observe(&mut self, time: f64, load: f64, noise: f64, expected: impl Fn(f64) -> f64) {
        let kept = 1.0 - fading(MEMORY, self.reports.back().map_or(0.0, |last| (time - last.0).max(0.0)));
        self.evidence.iter_mut().for_each(|evidence| *evidence *= kept);
        self.reports.push_back((time, load));
        while self.reports.get(1).is_some_and(|next| time - next.0 >= WINDOW) {
            self.reports.pop_front();
        }
        let (before, earlier_load) = self.reports[0];
        let (change, level) = (load - earlier_load, load.max(earlier_load));
        if change.abs() <= SIGNIFICANT * noise * (load + earlier_load) / 2.0 {
            return;
        }
        // Only agreement counts: a move without an echo may have been of units that bring little load.
        for (index, evidence) in self.evidence.iter_mut().enumerate() {
            let delay = index as f64 * STRIDE;
            let ratio = (expected(time - delay) - expected(before - delay)) / change;
            if change > 0.0 && ratio < LEAST_AGREEMENT {
                continue;
            }
            *evidence += (change / level * ratio.clamp(0.0, 1.0)).powi(2);
        }
    }

    /// The shortest and longest plausible delay, in seconds. Without evidence, reports are taken to be prompt.
    pub fn bounds(&self) -> (f64, f64) {
        /// One change of a fifth, fully explained.
        const LEAST_EVIDENCE: f64 = 0.04;
        let best = self.evidence.iter().copied().fold(LEAST_EVIDENCE, f64::max);
        let is_plausible = |&evidence: &f64| evidence >= best * PLAUSIBLE;
        // A second, later peak is the echo of an earlier move in a later change.
        let first = self.evidence.iter().position(is_plausible).unwrap_or(0);
        let more = self.evidence[first + 1..].iter().take_while(|evidence| is_plausible(evidence)).count();
        (first as f64 * STRIDE, (first + more) as f64 * STRIDE)
    }
}

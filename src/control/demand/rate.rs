//! Averages a rate of answers: long while it is steady, short when it has changed.

use std::time::Duration;

/// In seconds: a surge shows within a few steps, and one burst is not a surge.
pub const SHORT: f64 = 5.0;

/// In seconds: long enough that noise moves next to nobody, and short against a day's rise and fall.
const LONG: f64 = 120.0;

/// How much a steady rate varies from one second to the next, beyond the chance of counting.
const STEADY_NOISE: f64 = 0.1;

/// In standard deviations. Chance gets this far about once in a day of steps.
const SIGNIFICANT: f64 = 4.0;

/// Answers a second.
#[derive(Debug, Clone, Copy)]
pub struct Rate {
    pub mean: f64,
    recent: f64,
    /// The seconds that `mean` is taken over.
    span: f64,
}

impl Rate {
    /// A rate that has been `mean` for `span` seconds.
    pub fn new(mean: f64, span: f64) -> Self {
        Self { mean, recent: mean, span }
    }

    /// Takes the rate of the last `seconds`, and says whether it has changed significantly.
    pub fn follow(&mut self, sample: f64, seconds: f64) -> bool {
        if self.span == 0.0 {
            *self = Self::new(sample, seconds);
            return false;
        }
        self.recent += (sample - self.recent) * fading(SHORT, seconds);
        let level = self.recent.max(self.mean);
        let variance = (level + (STEADY_NOISE * level).powi(2) * seconds) / (2.0 * SHORT).max(seconds);
        let has_changed = (self.recent - self.mean).abs() > SIGNIFICANT * variance.sqrt();
        self.span = if has_changed { seconds * 1.25 } else { (self.span + seconds).min(LONG.max(seconds)) };
        self.mean += (sample - self.mean) * seconds / self.span;
        if has_changed {
            self.recent = self.mean;
        }
        has_changed
    }

    /// For a change that shows only in the sum of many rates.
    pub fn shorten(&mut self) {
        self.span = self.span.min(SHORT / 2.0);
    }

    pub fn shift(&mut self, by: f64) {
        *self = Self::new((self.mean + by).max(0.0), SHORT);
    }
}

/// For a rate that is averaged over `over` seconds: the part of it that is left after `elapsed`, and what each
/// answer in that time adds.
pub fn averaging(over: f64, elapsed: Duration) -> (f64, f64) {
    let seconds = elapsed.as_secs_f64();
    let lost = fading(over, seconds);
    (1.0 - lost, if seconds > 0.0 { lost / seconds } else { 1.0 / over })
}

/// The rate at or below which to forget, so that at most `most` of `rates` are kept, and none that is `negligible`.
pub fn least_kept(rates: impl Iterator<Item = f64> + Clone, most: usize, negligible: f64) -> f64 {
    let Some(excess) = rates.clone().count().checked_sub(most + 1) else { return negligible };
    rates.collect::<Vec<_>>().select_nth_unstable_by(excess, f64::total_cmp).1.max(negligible)
}

/// The part of an exponential average over `over` seconds that `seconds` replace.
pub fn fading(over: f64, seconds: f64) -> f64 {
    -(-seconds / over).exp_m1()
}

//! Tells a change of load from the noise of its reports, and so decides how far one report is believed.

/// The relative noise that is assumed until it has been measured, and the least that is ever assumed.
const FIRST_NOISE: f64 = 0.1;
const LEAST_NOISE: f64 = 0.03;

/// The noise is measured over about this many reports.
const NOISE_REPORTS: f64 = 40.0;

/// A cumulative sum (Page's test), in standard deviations: each report is forgiven `SLACK`, and chance takes the sum
/// to `ALARM` about once in a hundred thousand reports.
const SLACK: f64 = 0.75;
const ALARM: f64 = 7.0;

/// Enough to bring the noise down to a third.
const UNSETTLED_REPORTS: f64 = 8.0;

/// Steady reports are averaged over this many seconds.
const LONG: f64 = 90.0;

#[derive(Debug)]
pub struct Surprise {
    variance: f64,
    last_error: f64,
    above: f64,
    below: f64,
    /// How many reports the estimate rests on.
    reports: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Verdict {
    /// The part of the error to correct.
    pub gain: f64,
    pub is_change: bool,
}

impl Surprise {
    pub fn new() -> Self {
        Self { variance: FIRST_NOISE.powi(2), last_error: 0.0, above: 0.0, below: 0.0, reports: 0.0 }
    }

    /// The relative standard deviation of one report.
    pub fn noise(&self) -> f64 {
        self.variance.sqrt().max(LEAST_NOISE)
    }

    /// `error` is relative to the expected load, and `seconds` have passed since the last report.
    pub fn judge(&mut self, error: f64, seconds: f64) -> Verdict {
        let deviations = error / self.noise();
        self.above = (self.above + deviations - SLACK).max(0.0);
        self.below = (self.below - deviations - SLACK).max(0.0);
        let is_change = self.above.max(self.below) > ALARM;
        if is_change {
            // A report that raises the alarm alone is believed whole, and one that only tips the sum by a third.
            (self.above, self.below, self.reports) = (0.0, 0.0, if deviations.abs() > ALARM { 0.0 } else { 2.0 });
        }
        self.reports = (self.reports + 1.0).min((LONG / seconds).max(1.0));
        Verdict { gain: 1.0 / self.reports, is_change }
    }

    /// After a large move, older reports describe other units.
    pub fn unsettle(&mut self) {
        self.reports = self.reports.min(UNSETTLED_REPORTS);
    }

    /// Differences between errors hold the noise without the drift. The cap keeps a step from counting as noise.
    pub fn measure_noise(&mut self, error: f64) {
        let sample = ((error - self.last_error).powi(2) / 2.0).min((3.0 * self.noise()).powi(2));
        self.variance += (sample - self.variance) / NOISE_REPORTS;
        self.last_error = error;
    }
}

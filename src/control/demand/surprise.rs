//! Tells a change of load from the noise of its reports, and so decides how far one report is believed.

/// The relative noise that is assumed until it has been measured, and the least that is ever assumed.
const FIRST_NOISE: f64 = 0.1;
const LEAST_NOISE: f64 = 0.03;

/// The noise is measured over up to this many reports. The assumed noise counts as the first few.
const NOISE_REPORTS: f64 = 40.0;
const ASSUMED_REPORTS: f64 = 3.0;

/// A cumulative sum (Page's test), in standard deviations: each report is forgiven `SLACK`, and chance takes the sum
/// to `ALARM` about once in a hundred thousand reports.
const SLACK: f64 = 0.75;
const ALARM: f64 = 7.0;

/// One change often hides another, so after an alarm the sum starts here.
const HEAD_START: f64 = 4.0;

/// Enough to bring the noise down to a third.
const UNSETTLED_REPORTS: f64 = 8.0;

/// Steady reports are averaged over this many seconds.
const LONG: f64 = 90.0;

#[derive(Debug)]
pub struct Surprise {
    variance: f64,
    /// How many reports the variance rests on.
    noise_reports: f64,
    last_error: Option<f64>,
    above: Run,
    below: Run,
    /// How many reports the estimate rests on.
    reports: f64,
}

/// The errors in one direction since their sum was last zero.
#[derive(Debug, Default)]
struct Run {
    sum: f64,
    /// A mean of its errors that leans on the latest, as the run may have begun before the change.
    level: f64,
    length: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Verdict {
    /// The part of the error to correct.
    pub gain: f64,
    pub is_change: bool,
}

impl Surprise {
    pub fn new() -> Self {
        let (above, below) = Default::default();
        Self {
            variance: FIRST_NOISE.powi(2),
            noise_reports: ASSUMED_REPORTS,
            last_error: None,
            above,
            below,
            reports: 0.0,
        }
    }

    /// The relative standard deviation of one report.
    pub fn noise(&self) -> f64 {
        self.variance.sqrt().max(LEAST_NOISE)
    }

    /// `error` is relative to the expected load, and `seconds` have passed since the last report.
    pub fn judge(&mut self, error: f64, seconds: f64) -> Verdict {
        let deviations = error / self.noise();
        if deviations != 0.0 {
            self.above.add(deviations);
            self.below.add(-deviations);
        }
        let run = if deviations > 0.0 { &mut self.above } else { &mut self.below };
        if run.sum <= ALARM {
            self.reports = (self.reports + 1.0).min((LONG / seconds).max(1.0));
            return Verdict { gain: 1.0 / self.reports, is_change: false };
        }
        // A report that raises the alarm alone is believed whole, and one that tips the sum as far as the others agree.
        let gain = if deviations.abs() > ALARM { 1.0 } else { (run.level / deviations.abs()).min(1.0) };
        self.reports = run.length.min(2.0);
        *run = Run { sum: HEAD_START, ..Run::default() };
        self.last_error = None;
        Verdict { gain, is_change: true }
    }

    /// After a large move, older reports describe other units.
    pub fn unsettle(&mut self) {
        self.reports = self.reports.min(UNSETTLED_REPORTS);
    }

    /// Differences between errors hold the noise without the drift. The cap keeps a step from counting as noise.
    /// `None` is a report of a load that was on the move, whose error is more our model's than its own.
    pub fn measure_noise(&mut self, error: Option<f64>) {
        if let Some((error, last)) = error.zip(std::mem::replace(&mut self.last_error, error)) {
            let sample = ((error - last).powi(2) / 2.0).min((3.0 * self.noise()).powi(2));
            self.noise_reports = (self.noise_reports + 1.0).min(NOISE_REPORTS);
            self.variance += (sample - self.variance) / self.noise_reports;
        }
    }
}

impl Run {
    fn add(&mut self, deviations: f64) {
        self.sum += deviations - SLACK;
        self.length += 1.0;
        self.level += (deviations - self.level) / self.length.min(3.0);
        if self.sum <= 0.0 {
            *self = Self::default();
        }
    }
}

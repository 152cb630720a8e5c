//! The recent past of a quantity, so that a late report can be held against the time that it measured.

/// With [`SPACING`], over a minute: a report that is half a minute late, and the one before it.
const LENGTH: usize = 36;

/// In seconds: a little under two, so that steps of one or two seconds that come early still count.
const SPACING: f64 = 1.8;

/// Newest first, at the times of a [`Timeline`].
#[derive(Debug, Clone, Copy)]
pub struct History([f32; LENGTH]);

/// The times that all histories share.
#[derive(Debug)]
pub struct Timeline([f64; LENGTH]);

/// A place between two entries of a history.
#[derive(Debug, Clone, Copy)]
pub struct Moment {
    newer: usize,
    towards_older: f64,
}

impl History {
    pub fn constant(value: f64) -> Self {
        Self([value as f32; LENGTH])
    }

    /// `keeps_newest` is from [`Timeline::advance`].
    pub fn push(&mut self, value: f64, keeps_newest: bool) {
        if keeps_newest {
            self.0.copy_within(..LENGTH - 1, 1);
        }
        self.0[0] = value as f32;
    }

    pub fn at(&self, Moment { newer, towards_older }: Moment) -> f64 {
        f64::from(self.0[newer]) * (1.0 - towards_older) + f64::from(self.0[newer + 1]) * towards_older
    }

    pub fn add(&mut self, other: &Self, factor: f64) {
        self.0.iter_mut().zip(other.0).for_each(|(ours, theirs)| *ours += theirs * factor as f32);
    }

    pub fn times(self, factor: f64) -> Self {
        Self(self.0.map(|value| value * factor as f32))
    }

    pub fn is_below(&self, bound: f64) -> bool {
        self.0.iter().all(|&value| f64::from(value) < bound)
    }
}

impl Timeline {
    pub fn new() -> Self {
        Self(std::array::from_fn(|index| -SPACING * index as f64))
    }

    /// Whether the newest entry stays, or is too close to the one before and is replaced.
    pub fn advance(&mut self, now: f64) -> bool {
        let keeps_newest = self.0[0] - self.0[1] >= SPACING;
        if keeps_newest {
            self.0.copy_within(..LENGTH - 1, 1);
        }
        self.0[0] = now;
        keeps_newest
    }

    /// A time outside the history counts as its nearest end.
    pub fn moment(&self, time: f64) -> Moment {
        let newer = self.0[1..LENGTH - 1].partition_point(|&entry| entry > time);
        let towards_older = (self.0[newer] - time) / (self.0[newer] - self.0[newer + 1]);
        Moment { newer, towards_older: towards_older.clamp(0.0, 1.0) }
    }
}

//! Zipf's law: the item in place n is wanted in proportion to `1 / n^exponent`.

use fastrand::Rng;

/// Ranks count from 0, which is the most wanted.
#[derive(Debug, Clone)]
pub struct Zipf {
    /// By rank: the share of it and all before it. The last is exactly 1.
    cumulative: Vec<f64>,
}

impl Zipf {
    /// Over `count` ranks, and at least one. With an exponent of 0, all are wanted alike.
    pub fn new(count: usize, exponent: f64) -> Self {
        let mut total = 0.0;
        let sums = (1..=count.max(1)).map(|place| {
            total += (place as f64).powf(-exponent);
            total
        });
        let mut cumulative: Vec<_> = sums.collect();
        cumulative.iter_mut().for_each(|sum| *sum /= total);
        Self { cumulative }
    }

    /// A rank. The same seed gives the same ranks.
    pub fn sample(&self, random: &mut Rng) -> usize {
        let drawn = random.f64();
        self.cumulative.partition_point(|&sum| sum <= drawn)
    }

    /// The chance that a sample is this rank.
    pub fn share(&self, rank: usize) -> f64 {
        self.cumulative[rank] - rank.checked_sub(1).map_or(0.0, |before| self.cumulative[before])
    }
}

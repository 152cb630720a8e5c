//! Turns counters into a rate, through resets and through counters that stand still.

use std::collections::HashMap;
use std::time::{Duration, Instant};

/// An average over more than this says little about now.
const MAX_SPAN: Duration = Duration::from_secs(120);

/// The value of each series, by a hash of its name.
pub(super) type Counters = HashMap<u64, f64>;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Reading {
    pub value: f64,
    /// Of the time that it covers.
    pub middle: Instant,
}

#[derive(Debug)]
pub(super) struct Rate {
    /// When counters that stand still mean no load. With `None` they may be frozen, and never do.
    idle_after: Option<Duration>,
    /// The counters may be copies that are refreshed now and then, such as a switch's.
    may_lag: bool,
    counters: Counters,
    /// When they were first seen as they are.
    moved: Option<Instant>,
    /// When they last were known to be up to date.
    since: Option<Instant>,
}

impl Rate {
    pub(super) fn new(idle_after: Option<Duration>, may_lag: bool) -> Self {
        Self { idle_after, may_lag, counters: Counters::new(), moved: None, since: None }
    }

    /// The increase a second of all series together, if it is known.
    pub(super) fn update(&mut self, counters: Counters, now: Instant) -> Option<Reading> {
        let changes = || counters.iter().filter_map(|(series, value)| Some(value - self.counters.get(series)?));
        let is_comparable = changes().next().is_some() && changes().all(|change| change >= 0.0);
        let increase: f64 = changes().sum();
        self.counters = counters;
        if !is_comparable {
            // A copy is of unknown age until it moves: half a minute's increase must not be taken for a second's.
            (self.moved, self.since) = (Some(now), (!self.may_lag).then_some(now));
            return None;
        }
        if increase > 0.0 {
            self.moved = Some(now);
        } else if now - self.moved? < self.idle_after? {
            return None;
        }
        let span = now - self.since.replace(now)?;
        (!span.is_zero() && span <= MAX_SPAN)
            .then(|| Reading { value: increase / span.as_secs_f64(), middle: now - span / 2 })
    }

    /// For how long the counters have stood still with no telling why.
    pub(super) fn frozen_for(&self, now: Instant) -> Option<Duration> {
        self.moved.filter(|_| self.idle_after.is_none()).map(|moved| now - moved)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One set of values a second; -1 in the result is no reading.
    fn rates<const N: usize>(mut rate: Rate, values: [&[u32]; N]) -> [f64; N] {
        let mut now = Instant::now();
        values.map(|values| {
            now += Duration::from_secs(1);
            let counters = (0..).zip(values.iter().map(|&value| f64::from(value))).collect();
            rate.update(counters, now).map_or(-1.0, |reading| reading.value)
        })
    }

    #[test]
    fn reset_of_one_series_costs_one_reading_even_if_the_sum_grows() {
        let values: [&[u32]; 4] = [&[10, 0], &[20, 100], &[1, 200], &[11, 300]];
        assert_eq!(rates(Rate::new(None, false), values), [-1.0, 110.0, -1.0, 110.0]);
    }

    #[test]
    fn series_that_come_and_go_cause_no_spike() {
        let values: [&[u32]; 4] = [&[0], &[10, 9000], &[20, 9005], &[30]];
        assert_eq!(rates(Rate::new(None, false), values), [-1.0, 10.0, 15.0, 10.0]);
    }

    #[test]
    fn counter_that_is_refreshed_slowly_gives_neither_zeros_nor_spikes() {
        let values: [&[u32]; 8] = [&[0], &[30], &[30], &[30], &[60], &[60], &[60], &[90]];
        assert_eq!(rates(Rate::new(None, true), values), [-1.0, -1.0, -1.0, -1.0, 10.0, -1.0, -1.0, 10.0]);
    }

    #[test]
    fn still_counter_is_zero_only_after_the_idle_time() {
        let values: [&[u32]; 6] = [&[0], &[8], &[8], &[8], &[8], &[13]];
        assert_eq!(rates(Rate::new(Some(Duration::from_secs(2)), false), values), [-1.0, 8.0, -1.0, 0.0, 0.0, 5.0]);
    }

    #[test]
    fn reading_is_dated_to_the_middle_of_its_span() {
        let (mut rate, start) = (Rate::new(None, false), Instant::now());
        let mut at = |seconds, value| rate.update([(0, value)].into(), start + Duration::from_secs(seconds));
        at(0, 0.0);
        assert_eq!(at(30, 60.0), Some(Reading { value: 2.0, middle: start + Duration::from_secs(15) }));
        assert_eq!(at(3600, 61.0), None);
    }
}

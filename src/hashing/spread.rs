//! Decides k, the number of servers over which a serial is spread in one cluster.

use std::ops::RangeInclusive;
use std::time::Duration;

/// Fewer servers must have this much to spare before k falls, so that noise around a threshold moves nothing.
const SHRINK_MARGIN: f64 = 1.25;

/// And for this long, which outlasts the lull between two bursts of a cached name.
const SHRINK_AFTER: Duration = Duration::from_secs(20);

/// A k that rises at once and falls late.
#[derive(Debug, Clone, Copy, Default)]
pub struct Spread {
    k: u8,
    too_wide_since: Option<Duration>,
}

impl Spread {
    pub fn at(k: u8) -> Self {
        Self { k, too_wide_since: None }
    }

    /// `capacities` are those of the serial's healthy servers, in its order.
    pub fn update(&mut self, demand: f64, capacities: &[f64], bounds: &RangeInclusive<u8>, now: Duration) {
        let needed = |demand: f64| fewest(demand, capacities).clamp(*bounds.start(), *bounds.end());
        // A reload may have lowered the upper bound.
        self.k = self.k.max(needed(demand)).min(*bounds.end());
        let with_margin = needed(demand * SHRINK_MARGIN);
        if with_margin >= self.k {
            self.too_wide_since = None;
        } else if now.saturating_sub(*self.too_wide_since.get_or_insert(now)) >= SHRINK_AFTER {
            *self = Self { k: with_margin, too_wide_since: None };
        }
    }

    pub fn k(self) -> u8 {
        self.k
    }
}

fn fewest(demand: f64, capacities: &[f64]) -> u8 {
    let mut left = demand;
    let used = capacities.iter().take_while(|&&capacity| {
        let is_needed = left > 0.0;
        left -= capacity;
        is_needed
    });
    u8::try_from(used.count()).unwrap_or(u8::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// k after each second of `demands`, on servers that carry 100 each.
    fn follow(demands: impl IntoIterator<Item = f64>) -> Vec<u8> {
        let mut spread = Spread::default();
        let each = demands.into_iter().zip(0..).map(|(demand, second)| {
            spread.update(demand, &[100.0; 10], &(2..=8), Duration::from_secs(second));
            spread.k()
        });
        each.collect()
    }

    #[test]
    fn k_is_the_fewest_servers_that_carry_the_demand_within_its_bounds() {
        assert_eq!(follow([0.0, 200.0, 201.0, 450.0, 5000.0]), [2, 2, 3, 5, 8]);
        assert_eq!(fewest(350.0, &[300.0, 100.0, 100.0]), 2);
    }

    #[test]
    fn demand_that_wavers_around_a_threshold_never_lowers_k() {
        assert!(follow((0..300).map(|second| if second % 60 == 0 { 310.0 } else { 280.0 })).iter().all(|&k| k == 4));
    }

    #[test]
    fn k_falls_once_demand_has_stayed_low() {
        let ks = follow([700.0].into_iter().chain([50.0; 30]));
        assert_eq!((ks[15], ks[25]), (7, 2));
    }
}

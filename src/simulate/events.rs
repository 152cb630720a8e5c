//! What can happen in a scenario. Times are seconds from the start, and negative during the lead-in.

use crate::config::Selector;
use crate::input::Span;
use crate::map::Place;

/// Multiplies the demand of a region.
#[derive(Debug, Clone)]
pub struct Surge {
    pub region: Selector,
    pub span: Span,
    pub factor: f64,
    pub pulse: Pulse,
}

/// Gives the least wanted serial a share of all demand.
#[derive(Debug, Clone, Copy)]
pub struct HotSerial {
    pub share: f64,
    pub pulse: Pulse,
}

/// Takes down the first `servers` of a cluster, once or again and again.
#[derive(Debug, Clone)]
pub struct Outage {
    /// `None` is the cluster that is nearest to the most demand at the time.
    pub cluster: Option<(String, Span)>,
    pub servers: usize,
    pub at: u64,
    pub lasts: u64,
    pub every: u64,
    pub times: u64,
}

/// Rises evenly, stays, and falls as it rose.
#[derive(Debug, Clone, Copy)]
pub struct Pulse {
    pub at: u64,
    pub ramp: u64,
    pub lasts: u64,
}

impl Surge {
    pub fn covers(&self, place: &Place) -> bool {
        match self.region {
            Selector::Continent(code) => place.continent == Some(code),
            Selector::Country(code) => place.country == Some(code),
            _ => true,
        }
    }
}

impl Outage {
    pub fn is_on(&self, second: i64) -> bool {
        let since = u64::try_from(second - self.at as i64);
        since.is_ok_and(|since| since / self.every < self.times && since % self.every < self.lasts)
    }
}

impl Pulse {
    /// From 0 to 1.
    pub fn height(self, second: i64) -> f64 {
        let since = second - self.at as i64;
        let left = (2 * self.ramp + self.lasts) as i64 - since;
        match self.ramp {
            _ if since < 0 || left <= 0 => 0.0,
            0 => 1.0,
            ramp => (since.min(left) as f64 / ramp as f64).min(1.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pulse_rises_stays_and_falls() {
        let pulse = Pulse { at: 10, ramp: 4, lasts: 6 };
        assert_eq!([-5, 10, 11, 14, 20, 22, 24].map(|at| pulse.height(at)), [0.0, 0.0, 0.25, 1.0, 1.0, 0.5, 0.0]);
    }

    #[test]
    fn outage_repeats_so_many_times() {
        let outage = Outage { cluster: None, servers: 1, at: 5, lasts: 2, every: 10, times: 2 };
        assert_eq!((-20..50).filter(|&second| outage.is_on(second)).collect::<Vec<_>>(), [5, 6, 15, 16]);
    }
}

//! Turns distances and measurements into expected round trips that can be compared.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::config::ClusterId;

/// Light in fibre takes 10 µs to go a kilometre and back, and routes are about half again as long as the great circle.
const MICROSECONDS_PER_KM: f64 = 15.0;

/// Even within one city, a round trip passes a few routers.
const SHORTEST_ESTIMATE: Score = Score(1_000);

/// A minute. More is a number in another unit.
pub const MAX_ROUND_TRIP_MS: f64 = 60_000.0;

/// Wi-Fi and mobile links lose up to about this share, whichever cluster they talk to. More is a fault of the path.
const LAST_MILE_LOSS: f64 = 0.02;

/// Microseconds of expected round trip. Lower is better.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Score(pub u32);

impl Score {
    /// With neither a measurement nor a distance: well above the estimate for the far side of the Earth.
    pub const UNKNOWN: Self = Self(1_000_000);

    pub fn from_kilometres(distance: f64) -> Self {
        SHORTEST_ESTIMATE.plus(Self((distance * MICROSECONDS_PER_KM) as u32))
    }

    pub fn from_milliseconds(round_trip: f64) -> Self {
        Self((round_trip * 1e3).round() as u32)
    }

    pub fn from_duration(time: Duration) -> Self {
        Self::from_milliseconds(time.as_secs_f64() * 1e3)
    }

    pub fn milliseconds(self) -> f64 {
        f64::from(self.0) / 1e3
    }

    pub(super) fn plus(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1} ms", self.milliseconds())
    }
}

/// What put a cluster where it is on a list.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Basis {
    Rule,
    Measured,
    Distance,
    Unknown,
}

/// Between one network and one cluster.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Measurement {
    pub round_trip: Score,
    /// The share of packets lost, from 0 to 1.
    pub loss: f64,
}

/// What is measured of some addresses, in rising order of cluster.
pub type Measured = [(ClusterId, Measurement)];

pub fn find(measured: &Measured, cluster: ClusterId) -> Option<Measurement> {
    measured.binary_search_by_key(&cluster, |&(cluster, _)| cluster).ok().map(|at| measured[at].1)
}

/// What to add to a network's estimates, given its measurements and the estimates that they replace.
///
/// It is how far the estimate was off for the fastest measured cluster. Too low an estimate has missed the last
/// mile, which every path shares; too high a one shows that the location is wrong by that much. Either way, an
/// unmeasured cluster can pass the fastest measured one only by being nearer, or through more loss than a last mile has.
pub fn correction(measured: impl IntoIterator<Item = (Measurement, Option<Score>)>) -> Measurement {
    let fastest = measured.into_iter().min_by_key(|&(measurement, estimate)| (measurement.round_trip, estimate));
    fastest.map_or(Measurement { round_trip: Score(0), loss: 0.0 }, |(measured, estimate)| Measurement {
        round_trip: Score(measured.round_trip.0.abs_diff(estimate.unwrap_or_default().0)),
        loss: measured.loss.min(LAST_MILE_LOSS),
    })
}

impl Measurement {
    /// What a measurement is expected to show, where `self` is the network's [`correction`].
    pub fn added_to(self, estimate: Score) -> Self {
        Self { round_trip: self.round_trip.plus(estimate), ..self }
    }

    /// The point that lies `share` of the way to `other`.
    pub fn towards(self, other: Self, share: f64) -> Self {
        let mix = |from: f64, to: f64| from + (to - from) * share;
        let round_trip = Score(mix(self.round_trip.0.into(), other.round_trip.0.into()).round() as u32);
        Self { round_trip, loss: mix(self.loss, other.loss) }
    }

    /// `penalty` is for each 1% of loss.
    pub fn score(self, penalty: Score) -> Score {
        self.round_trip.plus(Score((self.loss * 100.0 * f64::from(penalty.0)).round() as u32))
    }
}

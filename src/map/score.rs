//! Turns distances and measurements into expected round trips that can be compared.

use std::fmt;

/// Light in fibre takes 10 µs to go a kilometre and back, and routes are about half again as long as the great circle.
const MICROSECONDS_PER_KM: f64 = 15.0;

/// Even within one city, a round trip passes a few routers.
const SHORTEST_ESTIMATE: Score = Score(1_000);

/// A lost packet costs up to a retransmission timeout, which starts at a second (RFC 6298): 10 ms for each 1% of loss.
const MICROSECONDS_PER_LOSS: f64 = 1e6;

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

    pub fn milliseconds(self) -> f64 {
        f64::from(self.0) / 1e3
    }

    fn plus(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1} ms", self.milliseconds())
    }
}

/// What put a cluster where it is on a list.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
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

/// What to add to a network's estimates, given its measurements and the estimates that they replace.
///
/// It is how far the estimate was off for the fastest measured cluster. Too low an estimate has missed the last
/// mile, which every path shares; too high a one shows that the location is wrong by that much. Either way, an
/// unmeasured cluster can pass the fastest measured one only by being nearer.
pub fn correction(measured: impl IntoIterator<Item = (Measurement, Option<Score>)>) -> Score {
    let fastest = measured.into_iter().map(|(measurement, estimate)| (measurement.round_trip, estimate)).min();
    fastest.map_or(Score(0), |(round_trip, estimate)| Score(round_trip.0.abs_diff(estimate.unwrap_or_default().0)))
}

/// One cluster's score, with its network's [`correction`].
pub fn score(measurement: Option<Measurement>, estimate: Option<Score>, correction: Score) -> (Score, Basis) {
    match (measurement, estimate) {
        (Some(Measurement { round_trip, loss }), _) => {
            (round_trip.plus(Score((loss * MICROSECONDS_PER_LOSS).round() as u32)), Basis::Measured)
        }
        (None, Some(estimate)) => (estimate.plus(correction), Basis::Distance),
        (None, None) => (Score::UNKNOWN, Basis::Unknown),
    }
}

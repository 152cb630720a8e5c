//! Distances on Earth.

use crate::config::Location;

/// The mean radius.
const EARTH_RADIUS_KM: f64 = 6371.0;

/// A point on the unit sphere. Straight lines between such points sort as distances over the surface do.
#[derive(Debug, Clone, Copy, Default)]
pub struct Point([f64; 3]);

impl Point {
    pub fn new(location: Location) -> Self {
        let (north, radius) = location.latitude.to_radians().sin_cos();
        let (east, front) = location.longitude.to_radians().sin_cos();
        Self([radius * front, radius * east, north])
    }

    /// The location in the direction of this point, which for a sum of points is their centre.
    pub fn location(self) -> Location {
        let [front, east, north] = self.0;
        Location { latitude: north.atan2(front.hypot(east)).to_degrees(), longitude: east.atan2(front).to_degrees() }
    }

    pub fn plus(self, other: Self) -> Self {
        Self(std::array::from_fn(|axis| self.0[axis] + other.0[axis]))
    }

    pub fn times(self, weight: f64) -> Self {
        Self(self.0.map(|coordinate| coordinate * weight))
    }

    /// The weighted sum of the squares of the straight lines to some points, given their `sum` and `weight`.
    pub fn squared_kilometres_to_all(self, sum: Self, weight: f64) -> f64 {
        let alignment: f64 = (0..3).map(|axis| self.0[axis] * sum.0[axis]).sum();
        2.0 * (weight - alignment) * EARTH_RADIUS_KM.powi(2)
    }

    /// Never more than [`Self::kilometres_to`], within 0.1% of it up to 6,000 km, and far quicker.
    pub fn least_kilometres_to(self, other: Self) -> f64 {
        let half = self.chord(other) / 2.0;
        let square = half * half;
        // The start of the series for the arcsine, less a little for rounding.
        2.0 * EARTH_RADIUS_KM * half * (1.0 - 1e-9 + square * (1.0 / 6.0 + square * 3.0 / 40.0))
    }

    pub fn kilometres_to(self, other: Self) -> f64 {
        2.0 * EARTH_RADIUS_KM * (self.chord(other) / 2.0).min(1.0).asin()
    }

    fn chord(self, other: Self) -> f64 {
        let (x, y, z) = (self.0[0] - other.0[0], self.0[1] - other.0[1], self.0[2] - other.0[2]);
        (x * x + y * y + z * z).sqrt()
    }
}

/// The smallest box around some points.
#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    low: [f64; 3],
    high: [f64; 3],
}

impl Bounds {
    pub fn around(points: impl Iterator<Item = Point>) -> Self {
        points.fold(Self { low: [1.0; 3], high: [-1.0; 3] }, |Self { low, high }, point| Self {
            low: std::array::from_fn(|axis| low[axis].min(point.0[axis])),
            high: std::array::from_fn(|axis| high[axis].max(point.0[axis])),
        })
    }

    /// Where `point` lies along the longest side.
    pub fn along(&self, point: Point) -> f64 {
        let side = |axis: usize| self.high[axis] - self.low[axis];
        point.0[(1..3).fold(0, |longest, axis| if side(axis) > side(longest) { axis } else { longest })]
    }

    /// Nothing in the box is nearer.
    pub fn least_kilometres_to(&self, point: Point) -> f64 {
        point.least_kilometres_to(Point(std::array::from_fn(|axis| {
            point.0[axis].max(self.low[axis]).min(self.high[axis])
        })))
    }
}

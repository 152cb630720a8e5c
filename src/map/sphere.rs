//! Distances on Earth, and the clusters nearest to a point.

use crate::config::{ClusterId, Location};

/// The mean radius.
const EARTH_RADIUS_KM: f64 = 6371.0;

/// Clusters less than this much farther than the last one asked for may round to its score, and so tie with it.
/// It is wide enough for the far side of the Earth, where a straight line hardly grows with the distance.
const TIE: f64 = 1.0 / EARTH_RADIUS_KM;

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

    pub fn kilometres_to(self, other: Self) -> f64 {
        2.0 * EARTH_RADIUS_KM * (self.chord(other) / 2.0).min(1.0).asin()
    }

    fn chord(self, other: Self) -> f64 {
        let (x, y, z) = (self.0[0] - other.0[0], self.0[1] - other.0[1], self.0[2] - other.0[2]);
        (x * x + y * y + z * z).sqrt()
    }
}

/// A k-d tree: the middle of each slice divides the rest along one axis, and the axes take turns.
#[derive(Debug)]
pub struct ClusterTree(Vec<(Point, ClusterId)>);

impl ClusterTree {
    pub fn new(mut clusters: Vec<(Point, ClusterId)>) -> Self {
        arrange(&mut clusters, 0);
        Self(clusters)
    }

    /// The `count` nearest clusters and any that may tie with the last, nearest first.
    pub fn nearest(&self, point: Point, count: usize) -> impl Iterator<Item = ClusterId> + use<> {
        let mut search = Search { point, count, reach: f64::INFINITY, found: Vec::with_capacity(count + 1) };
        search.visit(&self.0, 0);
        search.found.into_iter().map(|(_, cluster)| cluster)
    }
}

fn arrange(clusters: &mut [(Point, ClusterId)], axis: usize) {
    if clusters.len() > 1 {
        let (below, _, above) =
            clusters.select_nth_unstable_by(clusters.len() / 2, |a, b| a.0.0[axis].total_cmp(&b.0.0[axis]));
        arrange(below, (axis + 1) % 3);
        arrange(above, (axis + 1) % 3);
    }
}

struct Search {
    point: Point,
    count: usize,
    reach: f64,
    found: Vec<(f64, ClusterId)>,
}

impl Search {
    fn visit(&mut self, clusters: &[(Point, ClusterId)], axis: usize) {
        let (below, rest) = clusters.split_at(clusters.len() / 2);
        let [(middle, cluster), above @ ..] = rest else { return };
        let offset = self.point.0[axis] - middle.0[axis];
        let (near, far) = if offset < 0.0 { (below, above) } else { (above, below) };
        self.visit(near, (axis + 1) % 3);
        if offset.abs() <= self.reach {
            self.offer((self.point.chord(*middle), *cluster));
            self.visit(far, (axis + 1) % 3);
        }
    }

    fn offer(&mut self, candidate: (f64, ClusterId)) {
        if candidate.0 > self.reach {
            return;
        }
        self.found.insert(self.found.partition_point(|found| *found < candidate), candidate);
        if let Some(&(last, _)) = self.found.get(self.count - 1) {
            self.reach = last + TIE;
            while self.found.pop_if(|found| found.0 > self.reach).is_some() {}
        }
    }
}

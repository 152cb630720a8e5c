//! Everything that the map is made from, as read from its files.

use std::sync::Arc;
use std::time::SystemTime;

use super::citations::Citations;
use super::network::Origin;
use super::packed::Packed;
use super::place::Place;
use super::score::Measured;
use super::space::Runs;
use crate::config::Prefix;

pub struct Sources {
    pub geo: Geo,
    /// Only the autonomous systems that the config names.
    pub asns: Runs<Option<u32>>,
    /// Of two rows with the same prefix, the later wins.
    pub rows: Vec<Row>,
    pub latency: Latency,
    pub citations: Citations,
}

/// A geo database, or the built-in table.
pub struct Geo {
    /// Positions in `places`.
    pub runs: Packed,
    pub places: Vec<Place>,
    pub origin: Origin,
    pub build_time: Option<SystemTime>,
}

/// A row of a geofeed or a networks file.
pub struct Row {
    pub prefix: Prefix,
    pub place: Place,
    pub asn: Option<u32>,
    pub origin: Origin,
    /// The position of its file in `MapFiles::geofeeds`.
    pub geofeed: Option<u32>,
    /// Whether it names a city that is known.
    pub has_city: bool,
}

/// In rising order of prefix, each once.
pub type Latency = Vec<(Prefix, Arc<Measured>)>;

impl Geo {
    /// The position of the place about which nothing is known.
    pub const NOWHERE: u32 = 0;

    /// One that places nothing yet.
    pub fn new(origin: Origin, build_time: Option<SystemTime>) -> Self {
        Self { runs: Packed::new(Self::NOWHERE), places: vec![Place::default()], origin, build_time }
    }

    pub fn add(&mut self, place: Place) -> u32 {
        if place == Place::default() {
            return Self::NOWHERE;
        }
        self.places.push(place);
        self.places.len() as u32 - 1
    }
}

impl Default for Sources {
    fn default() -> Self {
        Self {
            geo: Geo::new(Origin::Unlisted, None),
            asns: Runs::new(None),
            rows: Vec::new(),
            latency: Latency::new(),
            citations: Citations::default(),
        }
    }
}

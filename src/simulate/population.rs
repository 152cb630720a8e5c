//! The simulated clients: their networks, and how much each wants over time.

use std::f64::consts::TAU;
use std::net::Ipv4Addr;

use fastrand::Rng;

use super::scenario::Scenario;
use super::trace::{Curve, Trace};
use crate::config::{Config, Location, Prefix};
use crate::map::{Map, NetworkId, Place};

const CITIES: &str = include_str!("../../scenarios/cities.csv");

/// How a city's clients divide among its providers, each of which is a network.
const PROVIDERS: [f64; 3] = [0.55, 0.3, 0.15];

/// Set aside for benchmarks (RFC 2544), so no operator's rule names it.
const FIRST_ADDRESS: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 0);

/// Local time at which most is watched and downloaded.
const PEAK_HOUR: f64 = 21.0;

/// Networks, and a map that has little else.
pub struct Population {
    pub map: Map,
    pub networks: Vec<(NetworkId, Shape)>,
}

/// A network's demand before surges and noise.
#[derive(Debug, Clone)]
pub enum Shape {
    /// `phase` is the part of a day that has passed since its peak when the scenario starts.
    Daily {
        peak: f64,
        night: f64,
        phase: f64,
    },
    Traced(Curve),
}

impl Population {
    /// The listed cities, each with its weight as its peak.
    pub fn of_cities(config: &Config, scenario: &Scenario) -> Self {
        let mut listed = Vec::new();
        for line in CITIES.lines().filter(|line| !line.starts_with('#')).skip(1) {
            let (country, location, weight) = city(line).expect("the file has whole rows");
            let phase = (scenario.start_hour - PEAK_HOUR) / 24.0 + location.longitude / 360.0;
            for share in PROVIDERS {
                let address = Ipv4Addr::from_bits(FIRST_ADDRESS.to_bits() + 256 * listed.len() as u32);
                let prefix = Prefix::new(address.into(), 24).expect("the address starts a /24");
                let place = Place { country: Some(country), location: Some(location), ..Place::default() };
                listed.push((
                    prefix,
                    place,
                    Shape::Daily { peak: weight * share, night: scenario.demand.night, phase },
                ));
            }
        }
        let map = Map::of_places(config, listed.iter().map(|(prefix, place, _)| (*prefix, place.clone())));
        let networks = listed.into_iter().map(|(prefix, _, shape)| (map.locate(prefix.address()).network, shape));
        Self { networks: networks.collect(), map }
    }

    /// `None` if the trace has no network.
    pub fn of_trace(map: Map, trace: Trace) -> Option<Self> {
        let map = map.excerpt(&trace.curves.keys().copied().collect::<Vec<_>>())?;
        Some(Self { map, networks: (0..).map(NetworkId).zip(trace.curves.into_values().map(Shape::Traced)).collect() })
    }
}

impl Shape {
    pub fn at(&self, second: i64) -> f64 {
        match self {
            Self::Daily { peak, night, phase } => {
                let evening = 0.5 + 0.5 * (TAU * (phase + second as f64 / 86_400.0)).cos();
                peak * (night + (1.0 - night) * evening)
            }
            Self::Traced(curve) => curve.at(second),
        }
    }

    pub fn peak(&self) -> f64 {
        match self {
            Self::Daily { peak, .. } => *peak,
            Self::Traced(curve) => curve.peak(),
        }
    }

    /// A trace is in the unit of capacities already, and stays as it is.
    pub fn scale(&mut self, factor: f64) {
        if let Self::Daily { peak, .. } = self {
            *peak *= factor;
        }
    }
}

/// Around 0, within 3, and nearly normal with a standard deviation of 1.
pub fn normal(random: &mut Rng) -> f64 {
    2.0 * (random.f64() + random.f64() + random.f64() - 1.5)
}

fn city(line: &str) -> Option<([u8; 2], Location, f64)> {
    let [_, country, latitude, longitude, weight] = line.split(',').collect::<Vec<_>>()[..] else { return None };
    let location = Location { latitude: latitude.parse().ok()?, longitude: longitude.parse().ok()? };
    Some((country.as_bytes().try_into().ok()?, location, weight.parse().ok()?))
}

//! Where addresses are, as far as anyone has said.

use std::fmt;
use std::sync::Arc;

use crate::config::Location;

/// Any part may be unknown. Codes are two capital letters.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Place {
    pub continent: Option<[u8; 2]>,
    pub country: Option<[u8; 2]>,
    pub region: Option<Arc<Region>>,
    pub location: Option<Location>,
}

/// A part of a country.
#[derive(Debug, PartialEq)]
pub struct Region {
    pub name: String,
    /// What a rule may call it or a region around it, narrowest first, each as `gazetteer::region_key` spells it.
    pub(super) keys: Vec<String>,
    pub(super) centre: Option<Location>,
}

/// As in `California, US, NA (37.42, -122.08)`. It allocates nothing, as whoami replies use it.
impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let region = self.region.iter().map(|region| region.name.as_str());
        let codes = self.country.iter().chain(&self.continent).filter_map(|code| str::from_utf8(code).ok());
        let mut has_name = false;
        for name in region.chain(codes) {
            write!(f, "{}{name}", if has_name { ", " } else { "" })?;
            has_name = true;
        }
        match self.location {
            Some(at) => write!(f, "{}({:.2}, {:.2})", if has_name { " " } else { "" }, at.latitude, at.longitude),
            None if has_name => Ok(()),
            None => f.write_str("no known place"),
        }
    }
}

/// Two letters in any case.
pub(super) fn code(text: &str) -> Option<[u8; 2]> {
    let letters: [u8; 2] = text.trim().as_bytes().try_into().ok()?;
    letters.iter().all(u8::is_ascii_alphabetic).then(|| letters.map(|letter| letter.to_ascii_uppercase()))
}

/// Coordinates that lie on Earth. 0,0 is open sea, and what exports write for "unknown".
pub(super) fn location(latitude: f64, longitude: f64) -> Option<Location> {
    let is_real = latitude.abs() <= 90.0 && longitude.abs() <= 180.0 && (latitude, longitude) != (0.0, 0.0);
    is_real.then_some(Location { latitude, longitude })
}

pub(super) fn parse_location(latitude: &str, longitude: &str) -> Option<Location> {
    location(latitude.parse().ok()?, longitude.parse().ok()?)
}

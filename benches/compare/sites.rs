//! The CDN that every server is set up to steer for.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

pub const ZONE: &str = "g.cdn.example";
/// The zone has a steered name `aN` and a static one `sN` for each.
pub const SERIALS: RangeInclusive<u16> = 1..=2048;

pub struct Site {
    pub name: &'static str,
    /// For the servers that cannot steer by distance.
    pub country: &'static str,
    pub latitude: f64,
    pub longitude: f64,
    number: u8,
}

const PLACES: [(&str, &str, f64, f64); 32] = [
    ("akl", "NZ", -36.8, 174.8),
    ("ams", "NL", 52.4, 4.9),
    ("arn", "SE", 59.3, 18.1),
    ("atl", "US", 33.7, -84.4),
    ("bog", "CO", 4.7, -74.1),
    ("bom", "IN", 19.1, 72.9),
    ("cai", "EG", 30.0, 31.2),
    ("cdg", "FR", 48.9, 2.4),
    ("cgk", "ID", -6.2, 106.8),
    ("dfw", "US", 32.8, -96.8),
    ("dxb", "AE", 25.2, 55.3),
    ("eze", "AR", -34.6, -58.4),
    ("fra", "DE", 50.1, 8.7),
    ("gru", "BR", -23.6, -46.6),
    ("hkg", "HK", 22.3, 114.2),
    ("iad", "US", 39.0, -77.5),
    ("icn", "KR", 37.6, 127.0),
    ("ist", "TR", 41.0, 29.0),
    ("jnb", "ZA", -26.2, 28.0),
    ("lax", "US", 34.1, -118.2),
    ("lhr", "GB", 51.5, -0.1),
    ("los", "NG", 6.5, 3.4),
    ("mad", "ES", 40.4, -3.7),
    ("mex", "MX", 19.4, -99.1),
    ("mxp", "IT", 45.5, 9.2),
    ("nrt", "JP", 35.7, 139.7),
    ("ord", "US", 41.9, -87.6),
    ("sea", "US", 47.6, -122.3),
    ("sin", "SG", 1.3, 103.8),
    ("syd", "AU", -33.9, 151.2),
    ("waw", "PL", 52.2, 21.0),
    ("yyz", "CA", 43.7, -79.4),
];

pub fn all() -> impl Iterator<Item = Site> {
    let site = |((name, country, latitude, longitude), number)| Site { name, country, latitude, longitude, number };
    PLACES.into_iter().zip(0..).map(site)
}

/// The first site of each country that has one.
pub fn one_a_country() -> impl Iterator<Item = Site> {
    all().filter(|site| all().find(|first| first.country == site.country).is_some_and(|first| first.name == site.name))
}

impl Site {
    pub fn ipv4(&self) -> [Ipv4Addr; 2] {
        [1, 2].map(|host| Ipv4Addr::new(127, 10, self.number, host))
    }

    /// These are only data: nothing is probed.
    pub fn ipv6(&self) -> [Ipv6Addr; 2] {
        [1, 2].map(|host| Ipv6Addr::new(0x2001, 0xdb8, self.number.into(), 0, 0, 0, 0, host))
    }
}

//! Reads the whole database into towns, and the ranges of addresses in each.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::path::Path;

use anyhow::Result;
use maxminddb::geoip2::City;
use maxminddb::{Reader, WithinOptions};

pub struct Survey {
    /// Seconds since 1970.
    pub build_time: u64,
    pub towns: Vec<Town>,
    /// Counted in addresses.
    pub ipv4: Vec<Range>,
    /// Counted in /64s.
    pub ipv6: Vec<Range>,
}

pub struct Town {
    pub continent: String,
    pub country: String,
    pub region: String,
    pub name: String,
    pub latitude: f64,
    pub longitude: f64,
    /// Its IPv4 addresses, and one more so that a town with only IPv6 counts too.
    pub weight: f64,
}

/// It lasts until the next one starts.
#[derive(Clone, Copy)]
pub struct Range {
    pub start: u64,
    pub town: Option<usize>,
}

impl Survey {
    pub fn read(path: &Path) -> Result<Self> {
        let reader = Reader::open_readfile(path)?;
        let (towns, ipv4, ipv6) = Default::default();
        let mut survey = Self { build_time: reader.metadata().build_epoch, towns, ipv4, ipv6 };
        let mut by_offset = HashMap::new();
        // All public IPv6 lies in 2000::/3.
        for block in ["0.0.0.0/0", "2000::/3"] {
            for found in reader.within(
                block.parse()?,
                WithinOptions::default().include_networks_without_data().include_aliased_networks(),
            )? {
                let found = found?;
                let network = found.network()?;
                let town = match by_offset.get(&found.offset()) {
                    Some(&known) => known,
                    None => {
                        let town = found.decode()?.and_then(|record| survey.add_town(&record));
                        *by_offset.entry(found.offset()).or_insert(town)
                    }
                };
                survey.add_block(network.ip(), network.prefix(), town);
            }
        }
        survey.ipv4.push(Range { start: 1 << 32, town: None });
        survey.ipv6.push(Range { start: 0x4000 << 48, town: None });
        Ok(survey)
    }

    /// The towns that have each key.
    pub fn group<'a, K: Ord>(&'a self, key: impl Fn(&'a Town) -> K) -> BTreeMap<K, Vec<&'a Town>> {
        let mut groups = BTreeMap::<K, Vec<_>>::new();
        self.towns.iter().for_each(|town| groups.entry(key(town)).or_default().push(town));
        groups
    }

    fn add_town(&mut self, record: &City) -> Option<usize> {
        let text = |text: Option<&str>| text.unwrap_or_default().replace(char::is_control, " ");
        self.towns.push(Town {
            continent: text(record.continent.code),
            country: record.country.iso_code.filter(|&code| code != "ZZ")?.to_owned(),
            region: text(record.subdivisions.first().and_then(|region| region.names.english)),
            // DB-IP adds the district, as in "Paris (8th arrondissement)".
            name: text(record.city.names.english.and_then(|name| name.split(" (").next())),
            latitude: record.location.latitude?,
            longitude: record.location.longitude?,
            weight: 1.0,
        });
        Some(self.towns.len() - 1)
    }

    fn add_block(&mut self, first: IpAddr, length: u8, town: Option<usize>) {
        let (ranges, range) = match first {
            IpAddr::V4(first) => {
                if let Some(town) = town {
                    self.towns[town].weight += f64::from(32 - length).exp2();
                }
                (&mut self.ipv4, Range { start: first.to_bits().into(), town })
            }
            IpAddr::V6(first) => {
                // Teredo and 6to4 only repeat IPv4.
                let is_tunnel = matches!(first.segments(), [0x2001, 0, ..] | [0x2002, ..]);
                (&mut self.ipv6, Range { start: (first.to_bits() >> 64) as u64, town: town.filter(|_| !is_tunnel) })
            }
        };
        if ranges.last().is_none_or(|last| last.town != range.town && last.start != range.start) {
            ranges.push(range);
        }
    }
}

impl Town {
    /// On the unit sphere.
    pub fn point(&self) -> [f64; 3] {
        let (north, radius) = self.latitude.to_radians().sin_cos();
        let (east, front) = self.longitude.to_radians().sin_cos();
        [radius * front, radius * east, north]
    }
}

pub fn weight(towns: &[&Town]) -> f64 {
    towns.iter().map(|town| town.weight).sum()
}

/// The latitude and longitude of the middle of the towns' addresses, as two columns.
pub fn centre(towns: &[&Town]) -> String {
    let [front, east, north] =
        std::array::from_fn(|axis| towns.iter().map(|town| town.point()[axis] * town.weight).sum::<f64>());
    format!("{:.2}\t{:.2}", north.atan2(front.hypot(east)).to_degrees(), east.atan2(front).to_degrees())
}

/// The town with most addresses. There is at least one.
pub fn largest<'a>(towns: &[&'a Town]) -> &'a Town {
    towns.iter().fold(towns[0], |largest, town| if town.weight > largest.weight { town } else { largest })
}

//! Unpacks the table of the world that is built into the binary. `geo-data/README.md` has its format.

use std::time::{Duration, SystemTime};

use foldhash::HashMap;

use super::gazetteer;
use super::network::Origin;
use super::place::{self, Place};
use super::sources::Geo;
use super::space::IPV4_FIRST;

const TABLE: &[u8] = include_bytes!("../../geo-data/world.bin");

/// The table counts IPv4 in /24s and IPv6 in /48s.
const IPV4_SHIFT: u32 = 32 - 24;
const IPV6_SHIFT: u32 = 128 - 48;

pub fn read() -> Geo {
    let bytes = miniz_oxide::inflate::decompress_to_vec_zlib(TABLE).ok();
    bytes.and_then(|bytes| parse(Numbers(bytes.iter()))).expect("the built-in table is whole")
}

fn parse(mut numbers: Numbers) -> Option<Geo> {
    let mut geo = Geo::new(Origin::BuiltIn, Some(SystemTime::UNIX_EPOCH + Duration::from_secs(numbers.read())));
    let mut regions = HashMap::default();
    for line in numbers.read_text()?.lines() {
        let [continent, country, region, latitude, longitude] = line.split('\t').collect::<Vec<_>>()[..] else {
            return None;
        };
        let country = place::code(country)?;
        geo.places.push(gazetteer::complete(Place {
            continent: place::code(continent),
            country: Some(country),
            region: regions.entry((country, region)).or_insert_with(|| gazetteer::region(country, [region])).clone(),
            location: place::parse_location(latitude, longitude),
        }));
    }

    // Each family ends with a range that is nowhere, and IPv6 starts far above where IPv4 lies.
    for (origin, shift) in [(IPV4_FIRST, IPV4_SHIFT), (0, IPV6_SHIFT)] {
        let mut block = 0;
        let count = numbers.read() as usize;
        for _ in 0..count {
            block += numbers.read();
            geo.runs.set_from(origin | (block as u128) << shift, numbers.read() as u32);
        }
    }
    Some(geo)
}

struct Numbers<'a>(std::slice::Iter<'a, u8>);

impl<'a> Numbers<'a> {
    /// LEB128.
    fn read(&mut self) -> u64 {
        let (mut number, mut shift) = (0, 0);
        for &byte in &mut self.0 {
            number |= u64::from(byte & 0x7f) << shift;
            shift += 7;
            if byte < 0x80 {
                break;
            }
        }
        number
    }

    fn read_text(&mut self) -> Option<&'a str> {
        let length = self.read() as usize;
        let (text, rest) = self.0.as_slice().split_at_checked(length)?;
        self.0 = rest.iter();
        str::from_utf8(text).ok()
    }
}

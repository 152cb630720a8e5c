//! Writes the built-in table: towns gathered into areas, and small ranges given to the area around them.

use std::collections::HashMap;

use anyhow::{Result, ensure};

use crate::simplify::simplify;
use crate::survey::{Range, Survey, Town, centre, largest};

/// The table is part of every binary.
const MAX_BYTES: usize = 4_000_000;

/// An area is the part of a region in a square of this side, about 220 km.
const AREA_DEGREES: f64 = 2.0;

const EARTH_RADIUS_KM: f64 = 6371.0;

/// What a wrong country or region counts for, in kilometres of misplacement. Rules depend on both.
const WRONG_COUNTRY_KM: f64 = 4_000.0;
const WRONG_REGION_KM: f64 = 150.0;

/// The area of addresses that the database does not place.
const NOWHERE: usize = 0;

struct Family {
    /// The bits of a range's start that are dropped: resolvers send /24s, and /48s are the longest IPv6 routes.
    dropped_bits: u32,
    /// The size of a range is raised to this power to weigh it. IPv6 is handed out in blocks that stay mostly empty.
    exponent: f64,
    /// A range is kept if it saves this many kilometres, times its weight. It sets the size of the table, and so
    /// the time that a router takes to start.
    price_km: f64,
}

const IPV4: Family = Family { dropped_bits: 8, exponent: 1.0, price_km: 1_200.0 };
const IPV6: Family = Family { dropped_bits: 16, exponent: 0.5, price_km: 16_000.0 };

pub fn table(survey: &Survey) -> Result<Vec<u8>> {
    let areas: Vec<_> = std::iter::once(Vec::new()).chain(survey.group(area).into_values()).collect();
    let by_key: HashMap<_, _> = (1..areas.len()).map(|index| (area(areas[index][0]), index)).collect();
    let area_of_town: Vec<_> = survey.towns.iter().map(|town| by_key[&area(town)]).collect();
    let seats: Vec<_> = areas.iter().map(|towns| (!towns.is_empty()).then(|| largest(towns))).collect();

    // Only the areas that keep a range are written, numbered from 1 as they are met.
    let mut numbers = HashMap::from([(NOWHERE, 0)]);
    let mut text = String::new();
    let mut numbered = Vec::new();
    for (family, ranges) in [(IPV4, &survey.ipv4), (IPV6, &survey.ipv6)] {
        let kept = family.shorten(ranges, &area_of_town, &seats);
        println!("{} of {} ranges kept", kept.len(), ranges.len());
        push_number(&mut numbered, kept.len() as u64);
        let mut previous = 0;
        for (start, area) in kept {
            push_number(&mut numbered, start - std::mem::replace(&mut previous, start));
            let next = numbers.len() as u64;
            let number = numbers.entry(area).or_insert_with(|| {
                let Town { continent, country, region, .. } = areas[area][0];
                text += &format!("{continent}\t{country}\t{region}\t{}\n", centre(&areas[area]));
                next
            });
            push_number(&mut numbered, *number);
        }
    }

    let mut table = Vec::new();
    push_number(&mut table, survey.build_time);
    push_number(&mut table, text.len() as u64);
    table.extend(text.bytes().chain(numbered));
    let table = miniz_oxide::deflate::compress_to_vec_zlib(&table, 9);
    println!("{} areas, {} bytes", numbers.len() - 1, table.len());
    ensure!(table.len() <= MAX_BYTES, "the table is over {MAX_BYTES} bytes; raise the price of a range");
    Ok(table)
}

impl Family {
    /// The start, without the dropped bits, and the area of each range that is kept.
    fn shorten(&self, ranges: &[Range], area_of_town: &[usize], seats: &[Option<&Town>]) -> Vec<(u64, usize)> {
        let block = 1 << self.dropped_bits;
        let labels: Vec<_> = ranges.iter().map(|range| range.town.map_or(NOWHERE, |town| area_of_town[town])).collect();
        let points: Vec<_> = seats.iter().map(|seat| seat.map(Town::point).unwrap_or_default()).collect();
        let error = |index: usize, label: usize| {
            let size = ranges.get(index + 1).map_or(f64::INFINITY, |next| (next.start - ranges[index].start) as f64);
            let blocks = size / block as f64;
            let kilometres = match (seats[labels[index]], seats[label]) {
                (Some(own), Some(given)) => penalty(own, given) + kilometres(points[labels[index]], points[label]),
                (None, None) => return 0.0,
                // Reserved blocks must stay unplaced, and used ones placed.
                _ if blocks >= 1.0 => f64::INFINITY,
                _ => WRONG_COUNTRY_KM,
            };
            blocks.min(blocks.powf(self.exponent)) * kilometres / self.price_km
        };

        let mut kept: Vec<(u64, usize)> = Vec::new();
        for (first, area) in simplify(&labels, error) {
            let start = (ranges[first].start + block / 2) / block;
            kept.pop_if(|last| last.0 == start);
            if kept.last().is_none_or(|last| last.1 != area) {
                kept.push((start, area));
            }
        }
        kept
    }
}

fn area(town: &Town) -> (&str, &str, &str, i32, i32) {
    let band = (town.latitude / AREA_DEGREES).round();
    let step = town.longitude * (band * AREA_DEGREES).to_radians().cos() / AREA_DEGREES;
    (&town.continent, &town.country, &town.region, band as i32, step.round() as i32)
}

fn penalty(own: &Town, given: &Town) -> f64 {
    match (own.country == given.country, own.region == given.region) {
        (false, _) => WRONG_COUNTRY_KM,
        (true, false) => WRONG_REGION_KM,
        (true, true) => 0.0,
    }
}

/// In a straight line, which is near enough.
fn kilometres(from: [f64; 3], to: [f64; 3]) -> f64 {
    EARTH_RADIUS_KM * from.iter().zip(to).map(|(from, to)| (from - to).powi(2)).sum::<f64>().sqrt()
}

/// LEB128: seven bits a byte, lowest first, with the top bit set on all but the last.
fn push_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

//! Finds the place or the autonomous system in a database record, whichever vendor laid it out.

use std::fmt;
use std::sync::Arc;

use foldhash::HashMap;
use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::gazetteer;
use super::place::{self, Place, Region};

/// GeoLite2 and DB-IP nest their fields; IPinfo and ip-location-db keep them flat.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct GeoRecord<'a> {
    #[serde(borrow)]
    continent: Field<'a>,
    country: Field<'a>,
    registered_country: Field<'a>,
    subdivisions: Vec<Subdivision<'a>>,
    location: Coordinates<'a>,
    continent_code: Field<'a>,
    country_code: Field<'a>,
    region: Field<'a>,
    state1: Field<'a>,
    #[serde(alias = "lat")]
    latitude: Field<'a>,
    #[serde(alias = "lng", alias = "lon")]
    longitude: Field<'a>,
}

/// Databases that also hold places, such as GeoIP2 Enterprise, keep it among the `traits`.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct AsnRecord<'a> {
    #[serde(borrow)]
    autonomous_system_number: Field<'a>,
    asn: Field<'a>,
    traits: Traits<'a>,
}

/// The regions met so far, by country and spellings: a few thousand among hundreds of thousands of records.
pub type Regions<'a> = HashMap<([u8; 2], Vec<&'a str>), Option<Arc<Region>>>;

impl<'a> GeoRecord<'a> {
    pub fn place(&self, regions: &mut Regions<'a>) -> Place {
        let code = |field: Field| place::code(field.text()?).filter(|code| code != b"ZZ");
        let coordinates = |latitude: Field, longitude: Field| place::location(latitude.number()?, longitude.number()?);
        let mut place = Place {
            continent: code(self.continent).or(code(self.continent_code)),
            country: code(self.country).or(code(self.country_code)),
            region: None,
            location: coordinates(self.location.latitude, self.location.longitude)
                .or(coordinates(self.latitude, self.longitude)),
        };
        // Where the holder of the addresses is registered is a guess, and only better than nothing.
        if place == Place::default() {
            place.country = code(self.registered_country);
        }
        if let Some(country) = place.country {
            let nested = self.subdivisions.iter().rev().flat_map(|region| [region.iso_code, region.names]);
            let spellings = nested.chain([self.region, self.state1]).filter_map(Field::text).collect();
            let region = regions.entry((country, spellings));
            place.region =
                region.or_insert_with_key(|(_, spellings)| gazetteer::region(country, spellings.clone())).clone();
        }
        gazetteer::complete(place)
    }

    /// The codes of its continent, its country and its regions, widest first, with nothing filled in.
    pub fn codes(&self) -> Vec<&'a str> {
        let regions = self.subdivisions.iter().map(|region| region.iso_code);
        [self.continent, self.country].into_iter().chain(regions).map_while(Field::text).collect()
    }
}

impl AsnRecord<'_> {
    pub fn asn(&self) -> Option<u32> {
        let fields = [self.autonomous_system_number, self.asn, self.traits.autonomous_system_number];
        fields.into_iter().find_map(|field| match field {
            Field::Number(number) => Some(number as u32),
            Field::Text(text) => parse_asn(text),
            Field::Absent => None,
        })
    }
}

/// `3320` or `AS3320`.
pub fn parse_asn(text: &str) -> Option<u32> {
    let number = text.trim_start_matches(['A', 'a', 'S', 's', 'N', 'n']).trim();
    // A column with gaps is exported as decimals. `1.10` is another notation (RFC 5396), and `3.000` may be thousands.
    let whole = [".0", ",0", ".00", ",00"].into_iter().find_map(|zeros| number.strip_suffix(zeros));
    whole.unwrap_or(number).parse().ok()
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Traits<'a> {
    #[serde(borrow)]
    autonomous_system_number: Field<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Subdivision<'a> {
    #[serde(borrow)]
    iso_code: Field<'a>,
    names: Field<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Coordinates<'a> {
    #[serde(borrow)]
    latitude: Field<'a>,
    longitude: Field<'a>,
}

/// A plain value, or the code or English name in a map.
#[derive(Clone, Copy, Default)]
enum Field<'a> {
    #[default]
    Absent,
    Text(&'a str),
    Number(f64),
}

impl<'a> Field<'a> {
    fn text(self) -> Option<&'a str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    fn number(self) -> Option<f64> {
        if let Self::Number(number) = self { Some(number) } else { self.text()?.parse().ok() }
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Field<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(FieldVisitor)
    }
}

struct FieldVisitor;

impl<'de> Visitor<'de> for FieldVisitor {
    type Value = Field<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text, a number or a map")
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Field<'de>, E> {
        Ok(Field::Text(text))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Field<'de>, E> {
        Ok(Field::Number(number))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Field<'de>, E> {
        Ok(Field::Number(number as f64))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Field<'de>, E> {
        Ok(Field::Number(number as f64))
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Field<'de>, M::Error> {
        let mut field = Field::Absent;
        while let Some(key) = map.next_key()? {
            match key {
                "iso_code" | "code" | "en" => field = Field::Text(map.next_value()?),
                _ => _ = map.next_value::<IgnoredAny>()?,
            }
        }
        Ok(field)
    }
}

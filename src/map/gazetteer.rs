//! Knows each country's continent and centre, and each region's code, names and centre.

use std::sync::{Arc, LazyLock};

use foldhash::HashMap;
use icu_normalizer::DecomposingNormalizerBorrowed;

use super::place::{self, Place, Region};
use crate::config::Location;

static GAZETTEER: LazyLock<Gazetteer> = LazyLock::new(|| Gazetteer::parse(include_str!("../../geo-data/places.tsv")));

/// Only geofeeds need it.
static CITIES: LazyLock<Cities> = LazyLock::new(|| parse_cities(include_str!("../../geo-data/cities.tsv")));

/// Region keys and centres by country and folded name, the largest city first.
type Cities = HashMap<([u8; 2], String), Vec<(String, Location)>>;

/// Fills in what follows from the rest: the continent, and the region's or else the country's centre.
pub fn complete(mut place: Place) -> Place {
    if place.continent.is_none() || place.location.is_none() {
        let country = place.country.and_then(|code| GAZETTEER.countries.get(&code));
        let centre = place.region.as_ref().and_then(|region| region.centre);
        place.continent = place.continent.or_else(|| country?.continent);
        place.location = place.location.or(centre).or_else(|| country?.centre);
    }
    place
}

/// The centre of a city in the country and region of `place`.
pub fn city(place: &Place, name: &str) -> Option<Location> {
    let namesakes = CITIES.get(&(place.country?, fold(name)))?;
    let is_in_region = |key: &String| place.region.as_ref().is_none_or(|region| region.keys.contains(key));
    namesakes.iter().find(|(key, _)| is_in_region(key)).map(|&(_, centre)| centre)
}

pub fn is_country(code: [u8; 2]) -> bool {
    GAZETTEER.countries.contains_key(&code)
}

pub fn continent_of(country: [u8; 2]) -> Option<[u8; 2]> {
    GAZETTEER.countries.get(&country)?.continent
}

pub fn is_region(country: [u8; 2], spelling: &str) -> bool {
    GAZETTEER.region(country, &fold(without_country(country, spelling))).is_some()
}

/// The region that `spellings` name: codes or names, of one region or of several around each other, narrowest first.
pub fn region<'a>(country: [u8; 2], spellings: impl IntoIterator<Item = &'a str>) -> Option<Arc<Region>> {
    let mut region = Region { name: String::new(), keys: Vec::new(), centre: None };
    for spelling in spellings.into_iter().map(|spelling| without_country(country, spelling)) {
        let key = fold(spelling);
        if key.is_empty() {
            continue;
        }
        match GAZETTEER.region(country, &key) {
            Some(known) => {
                region.name = known.name.to_owned();
                region.keys.extend([known.key, known.parent].into_iter().filter(|key| !key.is_empty()).map(fold));
                region.centre =
                    region.centre.or(known.centre).or_else(|| GAZETTEER.region(country, &fold(known.parent))?.centre);
            }
            None => {
                region.name = spelling.replace(char::is_control, " ");
                region.keys.push(key);
            }
        }
    }
    (!region.keys.is_empty()).then(|| Arc::new(region))
}

/// One spelling for all the codes and names of a region.
pub fn region_key(country: [u8; 2], spelling: &str) -> String {
    let key = fold(spelling);
    GAZETTEER.region(country, &key).map_or(key, |known| fold(known.key))
}

#[derive(Default)]
struct Gazetteer {
    countries: HashMap<[u8; 2], Country>,
    /// By country and folded code or name.
    regions: HashMap<([u8; 2], String), KnownRegion>,
}

struct Country {
    continent: Option<[u8; 2]>,
    centre: Option<Location>,
}

#[derive(Clone, Copy)]
struct KnownRegion {
    /// Its code, or its name if it has none.
    key: &'static str,
    name: &'static str,
    /// The code of the region around it, or empty.
    parent: &'static str,
    centre: Option<Location>,
}

impl Gazetteer {
    fn parse(text: &'static str) -> Self {
        let mut gazetteer = Self::default();
        for line in text.lines().filter(|line| !line.starts_with('#')) {
            gazetteer.add(&line.split('\t').collect::<Vec<_>>()).expect("the file has whole rows");
        }
        gazetteer
    }

    fn add(&mut self, fields: &[&'static str]) -> Option<()> {
        let &[country, within, latitude, longitude, ref spellings @ ..] = fields else { return None };
        let country = place::code(country)?;
        let centre = place::parse_location(latitude, longitude);
        let mut spellings = spellings.iter().copied().filter(|spelling| !spelling.is_empty());
        let Some(key) = spellings.next() else {
            self.countries.insert(country, Country { continent: place::code(within), centre });
            return Some(());
        };
        let name = spellings.next();
        let region = KnownRegion { key, name: name.unwrap_or(key), parent: within, centre };
        for spelling in name.into_iter().chain([key]) {
            self.regions.entry((country, fold(spelling))).or_insert(region);
        }
        Some(())
    }

    fn region(&self, country: [u8; 2], folded: &str) -> Option<&KnownRegion> {
        self.regions.get(&(country, folded.to_owned()))
    }
}

fn parse_cities(text: &str) -> Cities {
    let mut cities = Cities::default();
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        let mut add = || {
            let [country, region, name, latitude, longitude] = line.split('\t').collect::<Vec<_>>()[..] else {
                return None;
            };
            let (country, centre) = (place::code(country)?, place::parse_location(latitude, longitude)?);
            cities.entry((country, fold(name))).or_default().push((region_key(country, region), centre));
            Some(())
        };
        add().expect("the file has whole rows");
    }
    cities
}

/// `US-CA` becomes `CA`.
fn without_country(country: [u8; 2], spelling: &str) -> &str {
    match spelling.split_once('-') {
        Some((prefix, rest)) if place::code(prefix) == Some(country) => rest.trim(),
        _ => spelling.trim(),
    }
}

/// Drops what people spell differently: letter case, accents, spaces and punctuation.
fn fold(spelling: &str) -> String {
    let decomposed = DecomposingNormalizerBorrowed::new_nfd().normalize_iter(spelling.chars());
    decomposed.filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

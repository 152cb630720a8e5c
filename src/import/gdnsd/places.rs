//! Turns a map's tree of continents, countries and regions into selectors.
//!
//! gdnsd walks down the tree by the codes in a database record, so an entry counts only where the database agrees with
//! its whole path. A selector has no path. Entries that the walk never reaches must therefore not become rules.

use foldhash::HashSet;

use super::geo_map::{GeoMap, Mapping, Section};
use super::value::{Entry, Value};
use crate::config::CONTINENTS;
use crate::import::notes::{Note, Notes};
use crate::map::continent_of;

/// The codes of a database's place, widest first, or those that are left of them at some depth.
type Codes<'a> = &'a [String];

pub struct Places<'a> {
    map: &'a GeoMap<'a>,
    tree: &'a Value,
    /// Empty if the database could not be read.
    database: Vec<Codes<'a>>,
    lacks_regions: bool,
    notes: &'a mut Notes,
    seen: HashSet<String>,
    mappings: Vec<Mapping>,
}

impl<'a> Places<'a> {
    /// All but the default at the top.
    pub fn read(
        map: &'a GeoMap,
        tree: &'a Value,
        codes: Option<&'a [Vec<String>]>,
        notes: &'a mut Notes,
    ) -> Vec<Mapping> {
        let database: Vec<_> = codes.unwrap_or_default().iter().map(Vec::as_slice).collect();
        let lacks_regions = codes.is_some() && database.iter().all(|codes| codes.len() <= 2);
        notes.take(tree.hash());
        let mut places =
            Self { map, tree, database, lacks_regions, notes, seen: HashSet::default(), mappings: Vec::new() };
        for entry in children(tree) {
            let read = places.continent(entry);
            places.notes.take(read);
        }
        places.mappings
    }

    fn continent(&mut self, entry: &Entry) -> Result<(), Note> {
        let code = entry.key.to_ascii_uppercase();
        if !CONTINENTS.contains(&code.as_str()) {
            return Err(Note::at(&entry.span, format!("{} is not the code of a continent", entry.key)));
        }
        self.add(format!("continent:{code}"), Section::Places, entry);
        for country in children(&entry.value) {
            let read = self.country(&code, country);
            self.notes.take(read);
        }
        Ok(())
    }

    fn country(&mut self, continent: &str, entry: &Entry) -> Result<(), Note> {
        let code = entry.key.to_ascii_uppercase();
        let (here, elsewhere): (Vec<Codes>, Vec<Codes>) =
            self.database.iter().filter(|codes| codes.get(1) == Some(&code)).partition(|codes| codes[0] == continent);
        let usual = code.as_bytes().try_into().ok().and_then(continent_of).map(|it| it.escape_ascii().to_string());
        let refuse = |message: String| Err(Note::at(&entry.span, message));
        match (here.is_empty(), elsewhere.first().map(|codes| &codes[0]), usual) {
            (true, Some(other), _) => {
                return refuse(format!("the database has {code} in {other}, so gdnsd never used this"));
            }
            (true, None, None) => return refuse(format!("no address is in a country {code}")),
            (true, None, Some(usual)) if usual != continent && self.lists(&usual, &code) => {
                return refuse(format!("{code} is also listed under {usual}, where usher has it"));
            }
            (true, None, Some(usual)) if usual != continent && self.database.is_empty() => {
                let doubt = format!("gdnsd used this only if its database has {code} in {continent}, not in {usual}");
                self.notes.at(&entry.span, doubt + "; it is kept");
            }
            (false, Some(other), _) => {
                self.notes.at(&entry.span, format!("usher also applies this to the part of {code} that is in {other}"));
            }
            _ => {}
        }
        self.add(format!("country:{code}"), Section::Places, entry);
        if self.lacks_regions && children(&entry.value).any(|region| is_region_code(&region.key)) {
            let message = format!("the database has no region codes, so gdnsd never used the regions of {code}");
            self.notes.at(&entry.span, message + "; their rules are written as comments");
        }
        let regions: Vec<_> = here.iter().map(|codes| &codes[2..]).collect();
        self.regions(&code, &entry.value, &regions, &regions);
        Ok(())
    }

    /// `arriving` are those of the country's places, `all`, whose walk comes to `parent`.
    fn regions(&mut self, country: &str, parent: &Value, arriving: &[Codes], all: &[Codes]) {
        // The walk skips a region that has no entry, and takes the first that has one.
        let is_listed = |code: &String| children(parent).any(|entry| entry.key.eq_ignore_ascii_case(code));
        let turns: Vec<_> =
            arriving.iter().filter_map(|codes| Some(&codes[codes.iter().position(is_listed)?..])).collect();
        for entry in children(parent) {
            let code = entry.key.to_ascii_uppercase();
            let inner: Vec<_> = turns.iter().filter(|codes| codes[0] == code).map(|codes| &codes[1..]).collect();
            if !is_region_code(&entry.key) {
                let message =
                    format!("usher has no rules for cities; {} is treated like the area around it", entry.key);
                self.notes.at(&entry.span, message);
            } else if inner.is_empty() && all.iter().any(|codes| codes.contains(&code)) {
                let message = format!("gdnsd's walk never comes to {country}-{code} here; it is left out");
                self.notes.at(&entry.span, message);
            } else {
                let section = if self.lacks_regions { Section::Dormant } else { Section::Places };
                self.add(format!("region:{country}-{code}"), section, entry);
                self.regions(country, &entry.value, &inner, all);
            }
        }
    }

    /// An area without a list of its own needs no rule: both servers then take that of the area around it.
    fn add(&mut self, selector: String, section: Section, area: &Entry) {
        let own = if area.value.is_hash() { area.value.entries().iter().find(|it| is_default(it)) } else { Some(area) };
        let Some(Entry { span, value, .. }) = own else { return };
        let Some(choice) = self.notes.take(self.map.choice(value)) else { return };
        if self.seen.insert(selector.clone()) {
            self.mappings.push(Mapping { selector, section, choice, span: span.clone() });
        } else {
            self.notes.at(span, format!("an earlier line is for {selector} too; this one is left out"));
        }
    }

    fn lists(&self, continent: &str, country: &str) -> bool {
        let continents = children(self.tree).filter(|entry| entry.key.eq_ignore_ascii_case(continent));
        continents.flat_map(|entry| children(&entry.value)).any(|entry| entry.key.eq_ignore_ascii_case(country))
    }
}

fn children(area: &Value) -> impl Iterator<Item = &Entry> {
    area.entries().iter().filter(|entry| !is_default(entry))
}

fn is_default(entry: &Entry) -> bool {
    entry.key.eq_ignore_ascii_case("default")
}

/// ISO 3166-2 has up to three letters or digits. In mixed case they are a town, such as Ulm.
fn is_region_code(key: &str) -> bool {
    let has_one_case = key == key.to_ascii_uppercase() || key == key.to_ascii_lowercase();
    (1..=3).contains(&key.len()) && key.bytes().all(|byte| byte.is_ascii_alphanumeric()) && has_one_case
}

//! Reads the maps of the geoip plugin, and the database that they name.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use foldhash::HashSet;

use super::geo_map::{Choice, GeoMap, Mapping, Section};
use super::places::Places;
use super::syntax;
use super::value::{Entry, Scope, Value};
use crate::config::{CONTINENTS, Location, Prefix};
use crate::import::notes::{Note, Notes};
use crate::input::{Diagnostic, Span};
use crate::map::place_codes;

const KEYS: [&str; 7] = ["geoip2_db", "datacenters", "map", "nets", "auto_dc_coords", "auto_dc_limit", "ignore_ecs"];

/// The one database that usher can have.
#[derive(Default)]
pub struct Database {
    pub path: Option<PathBuf>,
    /// The codes of its places. `None` if it could not be read.
    pub codes: Option<Vec<Vec<String>>>,
}

/// Each is read when it is first used.
pub struct Maps<'a> {
    pub database: Database,
    /// A file of `nets` that cannot be parsed.
    pub error: Option<Diagnostic>,
    /// What file names are relative to.
    folder: PathBuf,
    written: &'a [Entry],
    read: BTreeMap<&'a str, Rc<GeoMap<'a>>>,
}

impl<'a> Maps<'a> {
    pub fn new(written: &'a [Entry], config_folder: &Path) -> Self {
        let folder = config_folder.join("geoip");
        Self { database: Database::default(), error: None, folder, written, read: BTreeMap::new() }
    }

    pub fn get(&mut self, name: &'a Value, notes: &mut Notes) -> Result<Rc<GeoMap<'a>>, Note> {
        let key = name.text()?;
        if let Some(map) = self.read.get(key) {
            return Ok(Rc::clone(map));
        }
        let entry = self.written.iter().find(|entry| entry.key == key);
        let map = Rc::new(self.map(entry.ok_or_else(|| name.expected("the name of a map"))?, notes)?);
        self.read.insert(key, Rc::clone(&map));
        Ok(map)
    }

    pub fn note_unused(&self, notes: &mut Notes) {
        for Entry { key, span, .. } in self.written.iter().filter(|entry| !self.read.contains_key(&*entry.key)) {
            notes.at(span, format!("no name in a zone uses the map {key}; it is left out"));
        }
    }

    fn map(&mut self, Entry { key, span, value }: &'a Entry, notes: &mut Notes) -> Result<GeoMap<'a>, Note> {
        value.note_others(&KEYS, notes);
        let datacenters = value.require("datacenters")?.texts()?;
        if let Some(file) = value.get("geoip2_db") {
            self.open_database(file, notes)?;
        }
        if Scope::default().with(value).flag("ignore_ecs")? {
            notes.at(&value.require("ignore_ecs")?.span, "usher always steers by a query's client subnet");
        }
        let coordinates = value.get("auto_dc_coords");
        let locations = coordinates.map_or(&[][..], Value::entries).iter().map(location);
        let locations = locations.collect::<Result<Vec<_>, _>>()?;
        let limit = value.get("auto_dc_limit").map_or(Ok(3), |limit| limit.parse("a number of datacenters"))?;
        let nearest = if limit == 0 { locations.len() } else { locations.len().min(limit) };
        if let Some(coordinates) = coordinates.filter(|_| nearest < datacenters.len()) {
            let message = format!("past the nearest {nearest}, usher goes on to the other sites, where gdnsd stops");
            notes.at(&value.get("auto_dc_limit").unwrap_or(coordinates).span, message);
        }

        let mut map = GeoMap { name: key, datacenters, mappings: Vec::new(), locations, nearest };
        map.mappings = map.places(value.get("map"), span, &self.database, notes);
        if let Some(nets) = value.get("nets") {
            let file = nets.text().ok().and_then(|name| self.read_nets_file(name, nets, notes));
            if nets.text().is_err() {
                notes.take(nets.hash());
            }
            let nets = map.nets(file.as_ref().unwrap_or(nets), notes);
            map.mappings.extend(nets);
        }
        Ok(map)
    }

    fn open_database(&mut self, file: &Value, notes: &mut Notes) -> Result<(), Note> {
        let path = self.folder.join(file.text()?);
        let path = std::path::absolute(&path).unwrap_or(path);
        match &self.database {
            Database { path: Some(known), .. } if *known == path => {}
            Database { path: Some(known), codes: Some(_) } => {
                notes.at(&file.span, format!("usher has one database, so this map uses {}", known.display()));
            }
            _ => {
                let codes = place_codes(&path).map_err(|error| {
                    let advice = "usher's built-in table places clients until `geo` under [map] names a database";
                    notes.at(&file.span, format!("cannot use the database: {error}; {advice}"));
                });
                self.database = Database { codes: codes.ok(), path: Some(path) };
            }
        }
        Ok(())
    }

    fn read_nets_file(&mut self, name: &str, named_at: &Value, notes: &mut Notes) -> Option<Value> {
        let path = self.folder.join(name);
        if !path.is_file() {
            notes.at(&named_at.span, format!("there is no file {}; its nets are left out", path.display()));
            return None;
        }
        notes.at(&named_at.span, "this file's nets are copied into rules, so later changes to it have no effect");
        syntax::read(&path, notes).map_err(|error| self.error = Some(error)).ok()
    }
}

impl GeoMap<'_> {
    fn places(&self, tree: Option<&Value>, span: &Span, database: &Database, notes: &mut Notes) -> Vec<Mapping> {
        let written = tree.and_then(|tree| tree.entries().iter().find(|it| it.key.eq_ignore_ascii_case("default")));
        let span = written.map_or(span, |entry| &entry.span);
        let mapping = |selector, choice| Mapping { selector, section: Section::Places, choice, span: span.clone() };
        let (default, is_automatic) = match written.and_then(|entry| notes.take(self.choice(&entry.value))) {
            Some(Choice::Sites(sites)) => (sites, false),
            _ => (self.datacenters.iter().map(|&name| name.to_owned()).collect(), !self.locations.is_empty()),
        };
        let mut mappings = vec![mapping("default".to_owned(), Choice::Sites(default))];
        let places = tree.map(|tree| Places::read(self, tree, database.codes.as_deref(), notes)).unwrap_or_default();
        // `auto` is for clients with a place. The others get the datacenters in the order written.
        for selector in CONTINENTS.map(|code| format!("continent:{code}")) {
            if is_automatic && places.iter().all(|place| place.selector != selector) {
                mappings.push(mapping(selector, Choice::Nearest));
            }
        }
        mappings.extend(places);
        mappings
    }

    fn nets(&self, nets: &Value, notes: &mut Notes) -> Vec<Mapping> {
        let mut seen = HashSet::default();
        let mut mapping = |Entry { key, span, value }: &Entry| {
            let prefix = prefix(key).ok_or_else(|| Note::at(span, format!("\"{key}\" is not a network")))?;
            let choice = self.choice(value)?;
            if !seen.insert(prefix) {
                return Err(Note::at(span, format!("an earlier line has the network {prefix}")));
            }
            Ok(Mapping { selector: prefix.to_string(), section: Section::Nets, choice, span: span.clone() })
        };
        nets.entries().iter().filter_map(|entry| notes.take(mapping(entry))).collect()
    }
}

fn location(Entry { key, value, .. }: &Entry) -> Result<(&str, Location), Note> {
    let [latitude, longitude] = value.list() else { return Err(value.expected("[ latitude, longitude ]")) };
    Ok((key, Location { latitude: latitude.parse("a latitude")?, longitude: longitude.parse("a longitude")? }))
}

/// gdnsd takes `::192.0.2.0/120` for IPv4.
fn prefix(text: &str) -> Option<Prefix> {
    let prefix: Prefix = text.parse().ok()?;
    match (prefix.address(), prefix.length().checked_sub(96)) {
        // Not `::1`, whose clients are never IPv4's 0.0.0.1.
        (IpAddr::V6(address), Some(length)) if !address.is_loopback() => match u32::try_from(address.to_bits()) {
            Ok(bits) => Prefix::new(Ipv4Addr::from_bits(bits).into(), length).ok(),
            Err(_) => Some(prefix),
        },
        _ => Some(prefix),
    }
}

//! What a map of the geoip plugin says, once it is read.

use super::value::Value;
use crate::config::Location;
use crate::import::notes::Note;
use crate::input::Span;

pub struct GeoMap<'a> {
    pub name: &'a str,
    pub datacenters: Vec<&'a str>,
    /// The default comes first.
    pub mappings: Vec<Mapping>,
    pub locations: Vec<(&'a str, Location)>,
    /// How many of the nearest sites an `auto` list holds.
    pub nearest: usize,
}

/// Some clients, and where they go.
pub struct Mapping {
    /// As a rule's `match` spells it.
    pub selector: String,
    pub section: Section,
    pub choice: Choice,
    pub span: Span,
}

/// Where among the rules a mapping is written.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Section {
    Places,
    Nets,
    /// Regions that gdnsd never found in its database, and that usher would.
    Dormant,
}

#[derive(Clone)]
pub enum Choice {
    /// Only these, in this order.
    Sites(Vec<String>),
    Nearest,
}

impl GeoMap<'_> {
    pub fn choice(&self, value: &Value) -> Result<Choice, Note> {
        if !self.locations.is_empty() && value.texts()? == ["auto"] {
            return Ok(Choice::Nearest);
        }
        let site = |item: &Value| match item.text()? {
            name if self.datacenters.contains(&name) => Ok(name.to_owned()),
            _ => Err(item.expected("one of the map's datacenters")),
        };
        value.list().iter().map(site).collect::<Result<_, _>>().map(Choice::Sites)
    }
}

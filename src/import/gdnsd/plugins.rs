//! Follows a reference such as `geoip!www` through gdnsd's plugins, down to the addresses.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use foldhash::HashSet;

use super::checks::ServiceTypes;
use super::geo_map::{Choice, GeoMap};
use super::groups::{Group, GroupReader, SETTINGS, labelled};
use super::maps::Maps;
use super::resource::{Node, Resource, Site};
use super::value::{Entry, Scope, Value};
use crate::config::{Location, parse_origin};
use crate::import::notes::{Note, Notes};
use crate::input::Span;

const FAILOVER_KEYS: [&str; 5] = ["map", "datacenters", "dcmap", "skip_first", "undefined_datacenters_ok"];

/// Real resources refer two or three deep. These stop one that refers to itself.
const MAX_DEPTH: usize = 16;
const MAX_DATACENTERS: usize = 10_000;

pub struct Plugins<'a> {
    pub maps: Maps<'a>,
    service_types: ServiceTypes<'a>,
    written: &'a [Entry],
    used: HashSet<(&'a str, &'a str)>,
}

/// What a datacenter inherits from those around it.
#[derive(Clone, Default)]
struct Around {
    /// The name for its cluster.
    site: Option<String>,
    location: Option<Location>,
    switches: Vec<Vec<String>>,
    depth: usize,
}

struct Resolver<'a, 'b> {
    plugins: &'b mut Plugins<'a>,
    notes: &'b mut Notes,
    sites: Vec<Site>,
    map: Option<Rc<GeoMap<'a>>>,
    datacenters: usize,
}

impl<'a> Plugins<'a> {
    pub fn new(config: &'a Value, folder: &Path, state_folders: &'a [PathBuf], notes: &mut Notes) -> Self {
        let mut entries = |hash: Option<&'a Value>| hash.and_then(|it| notes.take(it.hash())).unwrap_or_default();
        let maps = config.get("plugins").and_then(|plugins| plugins.get("geoip")?.get("maps"));
        Self {
            maps: Maps::new(entries(maps), folder),
            service_types: ServiceTypes::new(entries(config.get("service_types")), state_folders),
            written: entries(config.get("plugins")),
            used: HashSet::default(),
        }
    }

    pub fn resolve(&mut self, plugin: &str, name: &str, span: &Span, notes: &mut Notes) -> Result<Resource<'a>, Note> {
        let defined_at = self.find(plugin, name).map_or(span, |(_, entry, _)| &entry.span).clone();
        let mut resolver = Resolver { plugins: self, notes, sites: Vec::new(), map: None, datacenters: 0 };
        let root = resolver.reference(plugin, name, span, &Around::default())?;
        Ok(Resource { name: name.to_owned(), span: defined_at, root, sites: resolver.sites, map: resolver.map })
    }

    pub fn note_unused(&self, notes: &mut Notes) {
        self.maps.note_unused(notes);
        self.service_types.note_unused(notes);
        for plugin @ Entry { key, value, .. } in self.written {
            match key.as_str() {
                "geoip" | "metafo" => {
                    value.note_others(&[&SETTINGS[..], &FAILOVER_KEYS, &["maps", "resources"]].concat(), notes)
                }
                "multifo" | "weighted" | "simplefo" | "static" => {}
                _ => {
                    value.note_others(&[], notes);
                    continue;
                }
            }
            for entry in resources(plugin).filter(|entry| !self.used.contains(&(key, &entry.key))) {
                notes.at(&entry.span, format!("no name in a zone uses {key}!{}; it is left out", entry.key));
            }
        }
    }

    /// The plugin, the resource, and the one datacenter that a name such as `www/east` picks.
    fn find<'n>(&self, plugin: &str, name: &'n str) -> Option<(&'a Entry, &'a Entry, Option<&'n str>)> {
        let plugin = self.written.iter().find(|entry| entry.key == plugin)?;
        let parts = name.split_once('/').filter(|_| has_datacenters(&plugin.key));
        let (name, datacenter) = parts.map_or((name, None), |(name, datacenter)| (name, Some(datacenter)));
        Some((plugin, resources(plugin).find(|entry| entry.key == name)?, datacenter))
    }
}

impl<'a> Resolver<'a, '_> {
    fn reference(&mut self, plugin: &str, name: &str, span: &Span, around: &Around) -> Result<Node, Note> {
        let Some((plugin, resource, only)) = self.plugins.find(plugin, name) else {
            let message = match plugin {
                "reflect" => "usher reflects no addresses, but `whoami` under [dns] gives them as text".to_owned(),
                "null" => "the null plugin has no server to steer to".to_owned(),
                _ => format!("there is no resource {plugin}!{name}"),
            };
            return Err(Note::at(span, message));
        };
        self.plugins.used.insert((&plugin.key, &resource.key));
        self.resource(&plugin.key, &resource.key, only, &resource.value, &Scope::default().with(&plugin.value), around)
    }

    fn resource(
        &mut self,
        plugin: &str,
        name: &str,
        only: Option<&str>,
        value: &'a Value,
        scope: &Scope<'a>,
        around: &Around,
    ) -> Result<Node, Note> {
        if has_datacenters(plugin) {
            return self.failover(plugin, name, only, value, &scope.with(value), around);
        }
        let site = around.site.as_deref().unwrap_or(name);
        let mut reader = GroupReader { service_types: &mut self.plugins.service_types, notes: self.notes };
        let first_weighted = labelled(value).next().and_then(|entry| entry.value.list().first());
        let group = match plugin {
            "static" if is_alias(value) => return alias(value),
            "static" => reader.multifo(value, &Scope::default())?,
            "multifo" => reader.multifo(value, scope)?,
            "weighted" if first_weighted.is_some_and(is_alias) => return weighted_aliases(value),
            "weighted" => reader.weighted(value, scope)?,
            "simplefo" => {
                let groups = [reader.simplefo("primary", value, scope)?, reader.simplefo("secondary", value, scope)?];
                let named = [site.to_owned(), format!("{site}-secondary")].into_iter().zip(groups);
                let datacenters = named.map(|(site, group)| (String::new(), self.site(&site, group, around))).collect();
                return Ok(Node::Failover { datacenters, follows_map: false, skips_first: false });
            }
            _ => return Err(Note::at(&value.span, format!("usher has nothing like the {plugin} plugin"))),
        };
        Ok(self.site(site, group, around))
    }

    /// A resource of geoip or metafo.
    fn failover(
        &mut self,
        plugin: &str,
        name: &str,
        only: Option<&str>,
        value: &'a Value,
        scope: &Scope<'a>,
        around: &Around,
    ) -> Result<Node, Note> {
        value.note_others(&[SETTINGS, FAILOVER_KEYS].concat(), self.notes);
        let dcmap = scope.require("dcmap", value)?;
        let map = match plugin {
            "geoip" => Some(self.plugins.maps.get(scope.require("map", value)?, self.notes)?),
            _ => None,
        };
        let mut names = match &map {
            Some(map) => map.datacenters.clone(),
            None => scope.require("datacenters", value)?.texts()?,
        };
        dcmap.note_others(&names, self.notes);
        let skips_first = scope.flag("skip_first")?;
        let follows_map = only.is_none() && map.as_ref().is_some_and(|map| self.follow(map, value, skips_first));
        names.retain(|&name| only.is_none_or(|only| only == name));

        let mut datacenters = Vec::new();
        for entry in names.into_iter().filter_map(|name| dcmap.entry(name)) {
            self.datacenters += 1;
            if around.depth >= MAX_DEPTH || self.datacenters > MAX_DATACENTERS {
                return Err(Note::at(&value.span, "this resource nests too deep; does it refer to itself?"));
            }
            let key = &entry.key;
            let is_taken = self.sites.iter().any(|site| site.cluster == *key);
            let mut inner = Around { depth: around.depth + 1, ..around.clone() };
            inner.site = Some(match &around.site {
                Some(outer) if map.is_none() && datacenters.is_empty() => outer.clone(),
                Some(outer) if map.is_none() || is_taken => format!("{outer}-{key}"),
                _ => key.clone(),
            });
            if let Some(map) = map.as_ref().filter(|_| follows_map) {
                inner.location = map.locations.iter().find(|(name, _)| name == key).map(|&(_, location)| location);
            }
            let owners = [name].into_iter().chain(map.as_ref().map(|map| map.name));
            inner.switches.push(owners.map(|owner| format!("{plugin}/{owner}/{key}")).collect());
            let node = self.datacenter(&format!("{plugin}_{name}_{key}"), &entry.value, scope, &inner);
            let node = node.map_err(|note| self.notes.push(note.so(&format!("{key} is left out of {plugin}!{name}"))));
            datacenters.push((key.clone(), node.unwrap_or(Node::Lost)));
        }
        if datacenters.is_empty() {
            return Err(Note::at(&dcmap.span, format!("{} is missing here", only.unwrap_or("a datacenter"))));
        }
        Ok(Node::Failover { datacenters, follows_map, skips_first })
    }

    /// Whether the resource can go by `map`, as a class has one set of rules.
    fn follow(&mut self, map: &Rc<GeoMap<'a>>, resource: &Value, skips_first: bool) -> bool {
        let followed = self.map.get_or_insert_with(|| Rc::clone(map));
        if followed.name != map.name {
            let message = format!("a name follows one map, here {}; these sites keep one order for all", followed.name);
            self.notes.at(&resource.span, message);
            return false;
        }
        if skips_first && map.mappings.iter().any(|mapping| matches!(mapping.choice, Choice::Nearest)) {
            self.notes.at(&resource.span, "where the map is automatic, usher does not skip the nearest site");
        }
        true
    }

    /// A value in a `dcmap`. `name` is what gdnsd calls the resource that it makes of one.
    fn datacenter(&mut self, name: &str, value: &'a Value, scope: &Scope<'a>, around: &Around) -> Result<Node, Note> {
        let plugin = scope.with(value).get("plugin").map_or(Ok("multifo"), Value::text)?;
        let text = value.text().unwrap_or_default();
        if let Some(reference) = text.strip_prefix('%') {
            let (plugin, name) = reference.split_once('!').unwrap_or((reference, ""));
            self.reference(plugin, name, &value.span, around)
        } else if let Some(name) = text.strip_prefix('!') {
            self.reference(plugin, name, &value.span, around)
        } else if is_alias(value) {
            alias(value)
        } else {
            // The `plugin` that made a datacenter a metafo resource does not hold for that one's own datacenters.
            let fits = value.is_hash() && (!has_datacenters(plugin) || value.get("dcmap").is_some());
            self.resource(if fits { plugin } else { "multifo" }, name, None, value, scope, around)
        }
    }

    fn site(&mut self, name: &str, group: Group, around: &Around) -> Node {
        let (mut cluster, mut number) = (name.to_owned(), 1);
        while self.sites.iter().any(|site| site.cluster == cluster) {
            number += 1;
            cluster = format!("{name}-{number}");
        }
        self.sites.push(Site { cluster, location: around.location, group, switches: around.switches.clone() });
        Node::Site(self.sites.len() - 1)
    }
}

fn has_datacenters(plugin: &str) -> bool {
    matches!(plugin, "geoip" | "metafo")
}

fn resources(plugin: &Entry) -> impl Iterator<Item = &Entry> {
    let hash = if has_datacenters(&plugin.key) { plugin.value.get("resources") } else { Some(&plugin.value) };
    hash.into_iter().flat_map(labelled)
}

fn is_alias(value: &Value) -> bool {
    value.text().is_ok_and(|text| text.parse::<IpAddr>().is_err())
}

fn alias(value: &Value) -> Result<Node, Note> {
    let target = value.text()?;
    if !target.ends_with('.') || parse_origin(target).is_err() {
        return Err(value.expected("an address, or a domain name with its last dot"));
    }
    Ok(Node::Alias { target: target.to_owned(), span: value.span.clone() })
}

/// The heaviest first.
fn weighted_aliases(value: &Value) -> Result<Node, Note> {
    let weighted = |entry: &Entry| match entry.value.list() {
        [name, weight] => Ok((weight.parse::<u32>("a weight")?, (entry.key.clone(), alias(name)?))),
        _ => Err(entry.value.expected("[ name, weight ]")),
    };
    let mut aliases = labelled(value).map(weighted).collect::<Result<Vec<_>, Note>>()?;
    aliases.sort_by_key(|&(weight, _)| std::cmp::Reverse(weight));
    let datacenters = aliases.into_iter().map(|(_, alias)| alias).collect();
    Ok(Node::Failover { datacenters, follows_map: false, skips_first: false })
}

//! Turns what gdnsd holds down, by `admin_state` or by a service type without probes, into drains.

use std::cell::Cell;
use std::net::IpAddr;

use glob::Pattern;

use super::groups::Part;
use super::layout::{Layout, Pool};
use super::value::{Entry, Value};
use crate::control::DrainTarget;
use crate::import::notes::{Note, Notes};

/// A line of the file.
struct Forcing<'a> {
    pattern: Pattern,
    is_down: bool,
    entry: &'a Entry,
    has_matched: Cell<bool>,
    /// Whether it holds up what a probe could find down.
    overrides_probe: Cell<bool>,
}

struct Forcings<'a>(Vec<Forcing<'a>>);

/// The drains, each with its reason.
pub fn drains(file: Option<&Value>, layout: &Layout, notes: &mut Notes) -> Vec<(DrainTarget, String)> {
    let entries = file.and_then(|file| notes.take(file.hash())).unwrap_or_default();
    let forcings = Forcings(entries.iter().filter_map(|entry| forcing(entry, notes)).collect());
    let mut drains = Vec::new();
    for cluster in layout.clusters.values() {
        let mut drain = |server: Option<&str>, class: Option<&str>, reason: &str| {
            let target = DrainTarget::new(&cluster.name, server, class).expect("a namer gave these names");
            drains.push((target, format!("gdnsd: {reason:.150}")));
        };
        let reasons: Vec<_> = cluster.pools.iter().map(|pool| forcings.why_site_is_down(pool)).collect();
        let whole = reasons[0].as_ref().filter(|_| reasons.iter().all(Option::is_some));
        whole.inspect(|reason| drain(None, None, reason));
        for (pool, reason) in cluster.pools.iter().zip(&reasons) {
            if let Some(reason) = reason.as_ref().filter(|_| whole.is_none()) {
                drain(None, Some(&layout.class_names[pool.class]), reason);
            }
            // Below its threshold, gdnsd answers with all of a group's addresses if it answers with any.
            for part in pool
                .site
                .group
                .parts
                .iter()
                .filter(|part| forcings.why_part_is_down(part).is_none() || pool.site.group.has_separate_families)
            {
                for address in part.members.iter().map(|member| member.address) {
                    let server = pool.servers.iter().find(|server| server.addresses.contains(&address));
                    if let Some((server, reason)) = server.zip(forcings.why_address_is_down(address, part)) {
                        drain(Some(&server.name), None, &reason);
                    }
                }
            }
        }
    }
    for Forcing { entry, has_matched, overrides_probe, .. } in &forcings.0 {
        if !has_matched.get() {
            notes.at(&entry.span, format!("{} names nothing that usher steers; it is left out", entry.key));
        } else if overrides_probe.get() {
            notes.at(&entry.span, "usher cannot hold a server up against its check; the probes decide");
        }
    }
    drains
}

fn forcing<'a>(entry: &'a Entry, notes: &mut Notes) -> Option<Forcing<'a>> {
    let is_down = notes.take(entry.value.is_down())?;
    if entry.value.text().is_ok_and(|text| text.contains('/')) {
        notes.at(&entry.span, "a drain changes no TTL; the one here is left out");
    }
    let pattern = notes.take(Pattern::new(&entry.key).map_err(|error| Note::at(&entry.span, error.msg)))?;
    Some(Forcing { pattern, is_down, entry, has_matched: Cell::new(false), overrides_probe: Cell::new(false) })
}

impl Forcings<'_> {
    fn why_site_is_down(&self, pool: &Pool) -> Option<String> {
        let group = &pool.site.group;
        let is_probed = group.parts.iter().any(|part| part.monitoring.check.is_some());
        // Every key is looked up, so that no line seems to name nothing.
        let of_datacenter = |keys: &Vec<String>| keys.iter().fold(None, |found, key| found.or(self.on(key, is_probed)));
        let forced: Vec<_> = pool.site.switches.iter().filter_map(of_datacenter).collect();
        let failed: Vec<_> = group.parts.iter().filter_map(|part| self.why_part_is_down(part)).collect();
        if let Some(down) = forced.iter().find(|forcing| forcing.is_down) {
            return Some(down.reason());
        }
        let is_whole = !group.has_separate_families || failed.len() == group.parts.len();
        failed.into_iter().next().filter(|_| forced.is_empty() && is_whole)
    }

    fn why_part_is_down(&self, part: &Part) -> Option<String> {
        let (mut healthy, mut first) = (0.0, None);
        for member in &part.members {
            match self.why_address_is_down(member.address, part) {
                Some(reason) => first = first.or(Some(reason)),
                None => healthy += f64::from(member.weight),
            }
        }
        first.filter(|_| !part.is_up_with(healthy))
    }

    fn why_address_is_down(&self, address: IpAddr, Part { monitoring, .. }: &Part) -> Option<String> {
        let why = |name: &String| match self.on(&format!("{address}/{name}"), monitoring.check.is_some()) {
            Some(forcing) => forcing.is_down.then(|| forcing.reason()),
            None => {
                monitoring.holds_down(name, address).then(|| format!("the service type {name} holds {address} down"))
            }
        };
        monitoring.types.iter().map(why).fold(None, Option::or)
    }

    /// The last line that matches counts.
    fn on(&self, key: &str, is_probed: bool) -> Option<&Forcing<'_>> {
        let matching = self.0.iter().filter(|forcing| forcing.pattern.matches(key));
        let last = matching.fold(None, |_, forcing| {
            forcing.has_matched.set(true);
            Some(forcing)
        })?;
        last.overrides_probe.set(last.overrides_probe.get() || is_probed && !last.is_down);
        Some(last)
    }
}

impl Forcing<'_> {
    fn reason(&self) -> String {
        format!("{} => DOWN", self.entry.key)
    }
}

//! Reads the plugins that hold addresses: multifo, weighted and simplefo.

use std::net::IpAddr;
use std::num::NonZeroU32;

use super::checks::{Monitoring, ServiceTypes};
use super::value::{Entry, Scope, Value};
use crate::config::{Family, MAX_ANSWERS, parse_address};
use crate::import::notes::{Note, Notes};

/// The keys that are no label of an address, and that inner hashes inherit.
pub const SETTINGS: [&str; 5] = ["plugin", "service_types", "up_thresh", "ignore_health", "multi"];

/// The addresses of one resource at one site.
#[derive(Default)]
pub struct Group {
    /// One for each address family that it has.
    pub parts: Vec<Part>,
    /// Whether one family may fail over without the other.
    pub has_separate_families: bool,
}

pub struct Part {
    /// At least one.
    pub members: Vec<Member>,
    pub monitoring: Monitoring,
    /// The share of the weight that must be healthy for the site to count as up.
    pub threshold: f64,
    /// Addresses in an answer.
    pub answers: usize,
}

pub struct Member {
    pub label: Option<String>,
    pub address: IpAddr,
    pub weight: u32,
}

pub struct GroupReader<'a, 'b> {
    pub service_types: &'b mut ServiceTypes<'a>,
    pub notes: &'b mut Notes,
}

impl<'a> GroupReader<'a, '_> {
    pub fn multifo(&mut self, value: &'a Value, scope: &Scope<'a>) -> Result<Group, Note> {
        let mut group = Group::default();
        for (value, scope) in self.families(value, scope) {
            let members: Result<Vec<_>, _> = match value.is_hash() {
                true => labelled(value).map(|entry| member(Some(&entry.key), &entry.value, 1)).collect(),
                false => value.list().iter().map(|item| member(None, item, 1)).collect(),
            };
            let parts = self.parts(members?, value, &scope, <[Member]>::len)?;
            if let Some(flag) = scope.get("ignore_health").filter(|flag| flag.flag() == Ok(true))
                && parts.iter().any(|part| part.monitoring.check.is_some() && part.members.len() > 1)
            {
                self.notes.at(&flag.span, "usher leaves unhealthy servers out of answers; ignore_health is left out");
            }
            group.parts.extend(parts);
        }
        Ok(group)
    }

    pub fn weighted(&mut self, value: &'a Value, scope: &Scope<'a>) -> Result<Group, Note> {
        let mut group = Group::default();
        for (value, scope) in self.families(value, scope) {
            let is_multi = scope.flag("multi")?;
            let (mut members, mut subgroups) = (Vec::new(), 0);
            for entry in labelled(value) {
                subgroups += usize::from(entry.value.is_hash());
                let entries = if entry.value.is_hash() { entry.value.entries() } else { std::slice::from_ref(entry) };
                for Entry { key, value, .. } in entries {
                    let [address, weight] = value.list() else { return Err(value.expected("[ address, weight ]")) };
                    members.push(member(Some(key), address, weight.parse::<NonZeroU32>("a weight")?.get())?);
                }
            }
            let is_uneven = members.iter().any(|member| member.weight != members[0].weight);
            if subgroups > 0 {
                self.notes.at(&value.span, "usher draws from all of these addresses by weight, whatever their group");
            } else if is_multi && is_uneven {
                self.notes.at(&value.span, "usher's answers all hold as many addresses as gdnsd's do on average");
            }
            let answers = |members: &[Member]| {
                let weights = members.iter().map(|member| f64::from(member.weight));
                let mean = weights.clone().sum::<f64>() / weights.fold(1.0, f64::max);
                match (subgroups, is_multi) {
                    (0, false) => 1,
                    (0, true) => mean.round() as usize,
                    (_, false) => (mean / subgroups as f64).ceil() as usize,
                    (_, true) => subgroups,
                }
            };
            group.parts.extend(self.parts(members, value, &scope, answers)?);
        }
        Ok(group)
    }

    /// `role` is `primary` or `secondary`.
    pub fn simplefo(&mut self, role: &str, value: &'a Value, scope: &Scope<'a>) -> Result<Group, Note> {
        let mut group = Group { has_separate_families: true, ..Group::default() };
        for (value, scope) in self.families(value, scope) {
            value.note_others(&["plugin", "service_types", "primary", "secondary"], self.notes);
            let members = vec![member(None, scope.require(role, value)?, 1)?];
            group.parts.extend(self.parts(members, value, &scope, |_| 1)?);
        }
        Ok(group)
    }

    /// `addrs_v4` and `addrs_v6`, or else the resource itself, each with the settings that hold in it.
    fn families(&mut self, value: &'a Value, scope: &Scope<'a>) -> Vec<(&'a Value, Scope<'a>)> {
        const KEYS: [&str; 2] = ["addrs_v4", "addrs_v6"];
        let scope = scope.with(value);
        let families: Vec<_> = KEYS.iter().filter_map(|key| value.get(key)).map(|it| (it, scope.with(it))).collect();
        if families.is_empty() {
            return vec![(value, scope)];
        }
        value.note_others(&[&SETTINGS[..], &KEYS].concat(), self.notes);
        families
    }

    fn parts(
        &mut self,
        written: Vec<Member>,
        value: &Value,
        scope: &Scope<'a>,
        answers: impl Fn(&[Member]) -> usize,
    ) -> Result<Vec<Part>, Note> {
        if written.is_empty() {
            return Err(value.expected("an address"));
        }
        let monitoring = self.service_types.monitoring(scope.get("service_types"), self.notes)?;
        let threshold = scope.get("up_thresh").map_or(Ok(0.5), |share| share.parse("a share from 0 to 1"))?;
        let mut families = Family::BOTH.map(|_| Vec::<Member>::new());
        for new in written {
            let members = &mut families[Family::of(new.address) as usize];
            match members.iter_mut().find(|member| member.address == new.address) {
                Some(same) => same.weight = same.weight.saturating_add(new.weight),
                None => members.push(new),
            }
        }
        let part = |members: Vec<Member>| {
            let wanted = answers(&members).min(members.len());
            if wanted > MAX_ANSWERS {
                self.notes
                    .at(&value.span, format!("an answer holds {MAX_ANSWERS} of these addresses, drawn at random"));
            }
            let part = Part { members, monitoring: monitoring.clone(), threshold, answers: wanted.min(MAX_ANSWERS) };
            if monitoring.check.is_some() && part.members.iter().any(|last| !part.is_up_with(last.weight.into())) {
                let message = "usher uses these servers while one is healthy, and does not give up at up_thresh";
                self.notes.at(&value.span, message);
            }
            part
        };
        Ok(families.into_iter().filter(|members| !members.is_empty()).map(part).collect())
    }
}

impl Part {
    /// Whether gdnsd counts the site as up while members of this much weight are.
    pub fn is_up_with(&self, healthy: f64) -> bool {
        healthy >= (self.threshold * self.members.iter().map(|member| f64::from(member.weight)).sum::<f64>()).ceil()
    }
}

/// The entries that are no settings.
pub fn labelled(hash: &Value) -> impl Iterator<Item = &Entry> {
    // Only weighted reserves this word.
    let is_label = |entry: &Entry| entry.key == "multi" && entry.value.flag().is_err();
    hash.entries().iter().filter(move |entry| !SETTINGS.contains(&entry.key.as_str()) || is_label(entry))
}

fn member(label: Option<&str>, address: &Value, weight: u32) -> Result<Member, Note> {
    let parsed = parse_address(address.text()?).map_err(|_| address.expected("the address of one machine"))?;
    Ok(Member { label: label.map(str::to_owned), address: parsed, weight })
}

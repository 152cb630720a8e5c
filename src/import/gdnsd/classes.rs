//! Decides what each DYNA and DYNC record becomes: a name that a class steers, or plain records.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use foldhash::HashMap;

use super::plugins::Plugins;
use super::resource::{Order, Resource};
use crate::config::{Family, MAX_CLASSES};
use crate::import::notes::{Note, Notes};
use crate::input::Span;

/// A resource that leaves a choice. It gets a class, and a pool of the same name.
pub struct Class<'a> {
    pub resource: Resource<'a>,
    /// As [`Resource::orders`] gives them.
    pub orders: Vec<Order<usize>>,
    /// The steered names, by TTL.
    pub names: BTreeMap<u32, Vec<String>>,
}

#[derive(Clone)]
pub struct Outcome {
    pub answer: Answer,
    /// As [`Resource::ttl`].
    pub ttl: Option<u32>,
}

#[derive(Clone)]
pub enum Answer {
    /// A position in [`Classes::list`].
    Steered(usize),
    Addresses(Vec<IpAddr>),
    Alias(String),
}

pub struct Classes<'a> {
    pub plugins: Plugins<'a>,
    pub list: Vec<Class<'a>>,
    known: HashMap<String, Outcome>,
}

impl<'a> Classes<'a> {
    pub fn new(plugins: Plugins<'a>) -> Self {
        Self { plugins, list: Vec::new(), known: HashMap::default() }
    }

    /// `reference` is the data of a record at `span`, such as `geoip!www`.
    pub fn outcome(&mut self, reference: &str, span: &Span, notes: &mut Notes) -> Result<Outcome, Note> {
        if let Some(outcome) = self.known.get(reference) {
            return Ok(outcome.clone());
        }
        let (plugin, name) = reference.split_once('!').unwrap_or((reference, ""));
        if plugin == "null" {
            let zeros = vec![Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()];
            return Ok(Outcome { answer: Answer::Addresses(zeros), ttl: None });
        }
        let resource = self.plugins.resolve(plugin, name, span, notes);
        let resource = resource.map_err(|note| note.so(&format!("{reference} cannot be used")))?;
        let ttl = resource.ttl();
        let answer = self.answer(resource, notes);
        let outcome =
            Outcome { answer: answer.ok_or_else(|| Note::at(span, format!("nothing is left of {reference}")))?, ttl };
        self.known.insert(reference.to_owned(), outcome.clone());
        Ok(outcome)
    }

    fn answer(&mut self, resource: Resource<'a>, notes: &mut Notes) -> Option<Answer> {
        let aliases = resource.aliases();
        if resource.sites.is_empty() {
            let (first, _) = *aliases.first()?;
            for (target, span) in aliases.iter().filter(|(target, _)| *target != first) {
                notes.at(
                    span,
                    format!("steered CNAMEs are not carried over; all clients get {first} and none {target}"),
                );
            }
            return Some(Answer::Alias(first.to_owned()));
        }
        for (target, span) in aliases {
            notes.at(
                span,
                format!("steered CNAMEs are not carried over; the clients of {target} go to the other sites"),
            );
        }

        let orders = resource.orders();
        let usual = &resource.sites[orders[0].first.first().copied().unwrap_or(0)];
        let addresses = usual.group.parts.iter().flat_map(|part| &part.members).map(|member| member.address).collect();
        let has_no_choice = resource.sites.len() == 1
            && usual.group.parts.iter().all(|part| part.members.len() == 1)
            && orders.iter().all(|order| order.is_open || !order.first.is_empty());
        if has_no_choice {
            return Some(Answer::Addresses(addresses));
        } else if self.list.len() == MAX_CLASSES {
            let message = format!("usher steers at most {MAX_CLASSES} resources; all clients get {}", usual.cluster);
            notes.at(&resource.span, message);
            return Some(Answer::Addresses(addresses));
        }
        let class = Class { resource, orders, names: BTreeMap::new() };
        class.note_differences(notes);
        self.list.push(class);
        Some(Answer::Steered(self.list.len() - 1))
    }
}

impl Class<'_> {
    /// Addresses in an answer.
    pub fn answers(&self) -> usize {
        self.resource.sites.iter().flat_map(|site| &site.group.parts).map(|part| part.answers).max().unwrap_or(1)
    }

    /// Whether an answer holds only some of a site's addresses.
    pub fn draws(&self) -> bool {
        let answers = self.answers();
        self.resource.sites.iter().flat_map(|site| &site.group.parts).any(|part| part.members.len() > answers)
    }

    fn note_differences(&self, notes: &mut Notes) {
        let Resource { name, span, sites, map, .. } = &self.resource;
        let mappings = map.iter().flat_map(|map| &map.mappings).zip(&self.orders);
        for (mapping, _) in mappings.filter(|(_, order)| order.first.is_empty() && !order.is_open) {
            let message = format!("{name} has no site in this list; usher answers SERVFAIL, and gdnsd with no record");
            notes.at(&mapping.span, message);
        }
        let answers = self.answers();
        for site in
            sites.iter().filter(|site| site.group.parts.iter().any(|it| it.answers < it.members.len().min(answers)))
        {
            notes.at(span, format!("answers hold up to {answers} addresses at every site, and so at {}", site.cluster));
        }
        for family in Family::BOTH {
            let (with, without): (Vec<_>, Vec<_>) = sites
                .iter()
                .partition(|site| site.group.parts.iter().any(|part| Family::of(part.members[0].address) == family));
            for site in without.iter().filter(|_| !with.is_empty()) {
                let kind = if family == Family::V4 { "A" } else { "AAAA" };
                let cluster = &site.cluster;
                notes.at(span, format!("{cluster} has no {kind} record; its clients get the next site's, or SERVFAIL"));
            }
        }
    }
}

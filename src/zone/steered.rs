//! Adds the services' names to a zone, and refuses those that something else already answers for.

use foldhash::HashMap;

use super::name::{self, WireName, show};
use super::record::{Record, RecordType};
use super::serial::SerialLabel;
use super::tree::{Found, Zone};
use crate::config::{Pattern, Refer, Service, ServiceId, SteeredName};
use crate::input::{Diagnostic, Diagnostics, Span};

/// One entry of a service's `names`.
pub(super) struct Claim<'a> {
    /// The name itself, or with a `label` the parent of the names.
    pub name: WireName,
    pub label: Option<SerialLabel>,
    pub span: &'a Span,
    pub ttl: u32,
    pub service: ServiceId,
    pub refer: Option<&'a Refer>,
    has_https: bool,
}

impl<'a> Claim<'a> {
    pub fn new(id: ServiceId, service: &'a Service, steered: &'a SteeredName) -> Self {
        let lower = |text: &str| text.to_ascii_lowercase().into_bytes().into();
        let (name, label) = match &steered.pattern {
            Pattern::Name(name) => (name, None),
            Pattern::Serial { before, after, parent } => {
                let serials = service.serials.clone();
                (parent, Some(SerialLabel { before: lower(before), after: lower(after), serials, service: id }))
            }
        };
        let (refer, has_https) = (service.refer.as_ref(), service.https.is_some());
        Self { name: name.into(), label, span: &steered.span, ttl: service.ttl, service: id, refer, has_https }
    }

    pub fn error(&self, message: String, help: impl Into<String>) -> Diagnostic {
        Diagnostic::error(message).at(self.span).help(help)
    }
}

/// Adds `claims` to `zone`, which holds `records`. `origins` are those of all zones.
pub(super) fn add<'a>(
    zone: &mut Zone,
    records: &'a [Record],
    origins: &'a [WireName],
    claims: &'a [Claim],
    diagnostics: &mut Diagnostics,
) {
    if claims.is_empty() {
        return;
    }
    let mut taken = Taken::default();
    // Patterns go first, so that each plain name is checked against all of them.
    let (patterns, plain): (Vec<_>, Vec<_>) = claims.iter().partition(|claim| claim.label.is_some());
    for claim in patterns.into_iter().chain(plain) {
        if let Some(error) = hidden(zone, claim).or_else(|| taken.clash(claim)) {
            diagnostics.push(error);
            continue;
        }
        taken.insert(claim);
        match &claim.label {
            Some(label) => zone.steer_children(&claim.name, label.clone()),
            None => zone.steer(&claim.name, claim.service),
        }
    }
    for origin in origins.iter().filter(|origin| ***origin != *zone.origin()) {
        if let Some(claim) = taken.remove(origin) {
            let message = format!("the steered name {} is the apex of another zone", show(origin));
            diagnostics.push(claim.error(message, "leave its serial out of the range"));
        }
    }
    for record in records {
        let clashes = match record.record_type {
            RecordType::A | RecordType::AAAA | RecordType::CNAME => true,
            RecordType::NS => *record.owner != *zone.origin(),
            RecordType::HTTPS => taken.get(&record.owner).is_some_and(|claim| claim.has_https),
            _ => false,
        };
        if clashes && let Some(claim) = taken.remove(&record.owner) {
            let Record { owner, record_type, span, .. } = record;
            let message = format!("the steered name {} also has a static {record_type} record", show(owner));
            diagnostics.push(claim.error(message, format!("remove the record at {span}")));
        }
    }
}

/// The error for a claim that no query would reach.
fn hidden(zone: &Zone, claim: &Claim) -> Option<Diagnostic> {
    let (node, record_type) = match zone.find(&claim.name) {
        Found::Cut(cut) => (cut, RecordType::NS),
        Found::Dname(above) => (above, RecordType::DNAME),
        _ => {
            let parent = claim.label.as_ref().and_then(|_| zone.written(&claim.name));
            (parent.filter(|parent| parent.rrset(RecordType::DNAME).is_some())?, RecordType::DNAME)
        }
    };
    let cause = if record_type == RecordType::NS { "delegation of" } else { "DNAME at" };
    let message = format!("this steered name is hidden by the {cause} {}", show(node.name));
    Some(claim.error(message, format!("remove that name's {record_type} records from {}", show(zone.origin()))))
}

/// The claims granted so far.
#[derive(Default)]
struct Taken<'a> {
    names: HashMap<&'a [u8], &'a Claim<'a>>,
    patterns_by_parent: HashMap<&'a [u8], Vec<&'a Claim<'a>>>,
}

impl<'a> Taken<'a> {
    fn insert(&mut self, claim: &'a Claim<'a>) {
        if claim.label.is_some() {
            let width = |claim: &Claim| claim.label.as_ref().map(SerialLabel::width);
            let claims = self.patterns_by_parent.entry(&claim.name).or_default();
            claims.insert(claims.partition_point(|other| width(other) <= width(claim)), claim);
        } else {
            self.names.insert(&claim.name, claim);
        }
    }

    fn clash(&self, claim: &Claim) -> Option<Diagnostic> {
        let (name, other) = match &claim.label {
            None => (show(&claim.name), self.get(&claim.name)?),
            Some(label) => self.patterns_by_parent.get(&*claim.name)?.iter().find_map(|other| {
                // The config has judged the ranges of one pattern.
                let other_label =
                    other.label.as_ref().filter(|it| it.before != label.before || it.after != label.after);
                let shared = label.shared_label(other_label?)?;
                Some((format!("{}.{}", shared.escape_ascii(), show(&claim.name)), *other))
            })?,
        };
        Some(claim.error(format!("{name} is steered twice"), format!("it is also steered at {}", other.span)))
    }

    /// The claim that covers `name`.
    fn get(&self, name: &[u8]) -> Option<&'a Claim<'a>> {
        let by_pattern = || self.pattern_of(name).map(|(parent, at)| self.patterns_by_parent[parent][at]);
        self.names.get(name).copied().or_else(by_pattern)
    }

    /// Takes out the claim that covers `name`, so that each claim gets one error.
    fn remove(&mut self, name: &[u8]) -> Option<&'a Claim<'a>> {
        self.names.remove(name).or_else(|| {
            let (parent, at) = self.pattern_of(name)?;
            Some(self.patterns_by_parent.get_mut(parent)?.remove(at))
        })
    }

    fn pattern_of<'n>(&self, name: &'n [u8]) -> Option<(&'n [u8], usize)> {
        let parent = name::parent(name)?;
        let covers = |label: &SerialLabel| label.serial_of(name::first_label(name)).is_some();
        let at = self.patterns_by_parent.get(parent)?.iter().position(|claim| claim.label.as_ref().is_some_and(covers));
        Some((parent, at?))
    }
}

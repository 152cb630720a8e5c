//! Spells the hosts that steered names overflow to, and refuses those names where a CNAME cannot stand.

use std::collections::BTreeSet;
use std::io::Write;

use arrayvec::ArrayVec;

use super::name::{WireName, show};
use super::record::{Record, RecordType};
use super::rrset;
use super::tree::{Found, Zone};
use crate::config::{Host, Pattern, Serial, Service};
use crate::input::{Diagnostic, Diagnostics, Span};

/// A length byte and the longest label (RFC 1035 §2.3.4).
const MAX_WIRE_LABEL_BYTES: usize = 64;

/// `None` if the host needs a serial and has none that fits, which the config rules out.
pub fn host_name(host: &Host, serial: Option<Serial>) -> Option<WireName> {
    match &host.pattern {
        Pattern::Name(name) => Some(name.into()),
        Pattern::Serial { before, after, parent } => {
            let mut label = ArrayVec::<u8, MAX_WIRE_LABEL_BYTES>::from_iter([0]);
            write!(label, "{before}{}{after}", serial?.0).ok()?;
            label[0] = (label.len() - 1) as u8;
            WireName::join(&label, &WireName::from(parent))
        }
    }
}

/// Sees each zone as it is read, and then all together.
pub(super) struct Check<'a> {
    services: &'a [Service],
    is_needed: bool,
    /// The names that must not be aliases (RFC 2181 §10.3, RFC 2782), each with the record that points at it.
    targets: Vec<(Box<[u8]>, RecordType, Span)>,
}

impl<'a> Check<'a> {
    pub fn new(services: &'a [Service]) -> Self {
        Self { services, is_needed: services.iter().any(|service| !service.hosts.is_empty()), targets: Vec::new() }
    }

    /// `records` are tidied, and `zone` has its steered names.
    pub fn zone(&mut self, zone: &Zone, records: &[Record], diagnostics: &mut Diagnostics) {
        if !self.is_needed {
            return;
        }
        for of_name in records.chunk_by(|a, b| a.owner == b.owner) {
            let Record { owner, record_type, span, .. } = &of_name[0];
            let Some(service) = self.overflowing(zone.find(owner)) else { continue };
            if **owner == *zone.origin() {
                let is_apex =
                    |pattern: &Pattern| matches!(pattern, Pattern::Name(it) if *WireName::from(it) == **owner);
                let named = service.names.iter().find(|name| is_apex(&name.pattern));
                diagnostics
                    .push(refusal(service, owner, "is the apex of its zone").at(named.map_or(span, |it| &it.span)));
            } else {
                diagnostics.push(refusal(service, owner, &format!("has a {record_type} record")).at(span));
            }
        }
        for Record { owner, record_type, data, span, .. } in records {
            if matches!(*record_type, RecordType::NS | RecordType::MX | RecordType::SRV)
                && let Some(target) = rrset::host(*record_type, owner, data)
            {
                self.targets.push((target.to_ascii_lowercase().into(), *record_type, span.clone()));
            }
        }
    }

    /// `find` looks a name up in whichever zone has it, and `resolve` also follows aliases.
    pub fn finish<'z>(
        self,
        find: impl Fn(&[u8]) -> Option<Found<'z>>,
        resolve: impl Fn(WireName) -> Option<Found<'z>>,
        diagnostics: &mut Diagnostics,
    ) {
        for (target, record_type, span) in &self.targets {
            if let Some(service) = find(target).and_then(|found| self.overflowing(found)) {
                diagnostics
                    .push(refusal(service, target, &format!("is the target of this {record_type} record")).at(span));
            }
        }
        let overflowing = || self.services.iter().filter(|service| !service.hosts.is_empty());
        // Two ranges that meet do so at the start of one.
        let starts: BTreeSet<_> = overflowing().map(|service| service.serials.start().0).collect();
        for service in overflowing() {
            let serials = starts.range(service.serials.start().0..=service.serials.end().0);
            let mut names = service.hosts.iter().flat_map(|host| {
                let serials = serials.clone().take(if host.has_serial() { usize::MAX } else { 1 });
                serials.filter_map(move |&serial| host_name(host, Some(Serial(serial))))
            });
            let overflows_again = |name: &WireName| resolve(name.clone()).and_then(|it| self.overflowing(it)).is_some();
            if let Some(name) = names.find(overflows_again) {
                let message = format!("this service may overflow to {}, which may overflow in its turn", show(&name));
                let help = "that could be a loop; give the host's own service a class without hosts";
                diagnostics.push(Diagnostic::error(message).at(&service.names[0].span).help(help));
            }
        }
    }

    /// The service of a name, if it may answer with a CNAME.
    fn overflowing(&self, found: Found) -> Option<&'a Service> {
        let Found::Name(node) = found else { return None };
        Some(&self.services[node.steering?.0.index()]).filter(|service| !service.hosts.is_empty())
    }
}

fn refusal(service: &Service, name: &[u8], fault: &str) -> Diagnostic {
    let message = format!("{} {fault}, so it cannot be a CNAME for {}", show(name), service.hosts[0].text);
    let help = format!("move the name from service \"{}\" to one whose class has no cluster with a host", service.name);
    Diagnostic::error(message).help(help)
}

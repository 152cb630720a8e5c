//! Makes cuts of the names of services that refer, and gives their nodes host names.
//!
//! Both are ordinary records, so that denials, DS and signatures need nothing of their own.

use std::net::IpAddr;

use foldhash::HashSet;

use super::name::{self, WireName, show};
use super::record::{Record, RecordType};
use super::steered::Claim;
use super::tree::{Found, Zone};
use crate::config::Refer;
use crate::input::{Diagnostic, Diagnostics};

/// Adds to the written `records` of the zone at `origin`. `is_ours` tells whether that zone answers for a name.
pub(super) fn add_records(
    origin: &[u8],
    claims: &[Claim],
    is_ours: impl Fn(&[u8]) -> bool,
    records: &mut Vec<Record>,
    diagnostics: &mut Diagnostics,
) {
    // Services may share a host, whose addresses have one TTL.
    let ttl = claims.iter().map(|claim| claim.ttl).max().unwrap_or(0);
    let mut made = Vec::new();
    for (claim, refer) in claims.iter().filter_map(|claim| Some((claim, claim.refer?))) {
        if let Some(error) = misplaced(origin, claim, refer, &is_ours).or_else(|| clash(claim, refer, records)) {
            diagnostics.push(error);
            continue;
        }
        let mut add = |owner: &[u8], record_type, data: &[u8]| {
            made.push(Record { owner: owner.into(), record_type, ttl, data: data.into(), span: claim.span.clone() });
        };
        // It only marks the cut: each referral has a set of its own.
        hosts(refer).take(1).for_each(|host| add(&claim.name, RecordType::NS, &host));
        for (node, host) in refer.nodes.iter().zip(hosts(refer)) {
            node.addresses.iter().for_each(|address| match address {
                IpAddr::V4(address) => add(&host, RecordType::A, &address.octets()),
                IpAddr::V6(address) => add(&host, RecordType::AAAA, &address.octets()),
            });
        }
    }
    records.append(&mut made);
}

/// Hands the cuts that [`add_records`] made to their services.
pub(super) fn steer(zone: &mut Zone, claims: &[Claim], diagnostics: &mut Diagnostics) {
    for (claim, refer) in claims.iter().filter_map(|claim| Some((claim, claim.refer?))) {
        let hidden = |name: &[u8]| match zone.find(name) {
            Found::Cut(cut) if cut.name == name && *name == *claim.name => None,
            Found::Cut(cut) => Some(format!("{} is hidden by the delegation of {}", show(name), show(cut.name))),
            Found::Dname(above) => Some(format!("{} is hidden by the DNAME at {}", show(name), show(above.name))),
            Found::Name(_) | Found::Nothing => None,
        };
        if let Some(message) = hidden(&claim.name) {
            diagnostics.push(claim.error(message, "remove one of the two"));
        } else if let Some(message) = hosts(refer).find_map(|host| hidden(&host)) {
            diagnostics.push(Diagnostic::error(message).at(&refer.span).help("choose hosts outside it"));
        } else if matches!(zone.find(&claim.name), Found::Cut(_)) {
            zone.steer(&claim.name, claim.service);
        }
    }
}

/// In the order of the nodes.
pub(super) fn hosts(refer: &Refer) -> impl Iterator<Item = WireName> {
    refer.nodes.iter().map(|node| WireName::from(&node.host))
}

fn misplaced(origin: &[u8], claim: &Claim, refer: &Refer, is_ours: impl Fn(&[u8]) -> bool) -> Option<Diagnostic> {
    if *claim.name == *origin {
        let message = format!("{} is a zone of this router, so it cannot be referred", show(origin));
        return Some(claim.error(message, "serve that zone on the lower nodes, and its parent here"));
    }
    let host = hosts(refer).find(|host| !is_ours(host))?;
    let error = Diagnostic::error(format!("the host name {} is outside the zone {}", show(&host), show(origin)));
    Some(error.at(&refer.span).help("glue comes from the zone that refers"))
}

fn clash(claim: &Claim, refer: &Refer, written: &[Record]) -> Option<Diagnostic> {
    let hosts: HashSet<Box<[u8]>> = hosts(refer).map(|host| Box::from(&*host)).collect();
    written.iter().find_map(|Record { owner, record_type, span, .. }| {
        let is_ds = *record_type == RecordType::DS && **owner == *claim.name;
        let message = if hosts.contains(owner) {
            format!("the host name {} also has a static {record_type} record", show(owner))
        } else if name::is_within(owner, &claim.name) && !is_ds {
            format!("{} is referred, but {} has a static {record_type} record", show(&claim.name), show(owner))
        } else {
            return None;
        };
        Some(claim.error(message, format!("remove the record at {span}")))
    })
}

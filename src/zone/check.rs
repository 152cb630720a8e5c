//! Finds the faults of a zone that no single record shows. What BIND loads is at most a warning.

use std::cmp::Ordering;

use super::name::{self, WireName, show};
use super::record::{Record, RecordType};
use super::rrset;
use super::tree::{Found, Zone};
use crate::config::NamedFile;
use crate::input::{Diagnostic, Diagnostics};

/// What the largest message leaves for an answer, after its header, the longest question and an OPT record.
const MAX_RRSET_BYTES: usize = 65_000;
/// A compressed owner, type, class, TTL and length.
const RECORD_OVERHEAD: usize = 12;

/// Sorts records by owner and type, and drops those that are repeated or belong to no name of the zone.
pub(super) fn tidy(origin: &[u8], records: &mut Vec<Record>, diagnostics: &mut Diagnostics) {
    records.retain(|record| {
        let within = name::is_within(&record.owner, origin);
        if !within {
            let message = format!("{} is outside the zone {}, and is ignored", show(&record.owner), show(origin));
            diagnostics.push(Diagnostic::warning(message).at(&record.span));
        }
        within
    });
    records.sort_by(|a, b| a.owner.cmp(&b.owner).then(a.record_type.cmp(&b.record_type)));
    for rrset in records.chunk_by_mut(same_rrset) {
        align_ttls(rrset, diagnostics);
        rrset.sort_by(compare_data);
    }
    records.dedup_by(|a, b| same_rrset(a, b) && compare_data(a, b).is_eq());
}

/// Checks that the apex has what every zone needs.
pub(super) fn apex(zone: &Zone, file: &NamedFile, diagnostics: &mut Diagnostics) {
    for (record_type, example) in
        [(RecordType::SOA, "@ 1h SOA ns1 hostmaster 1 1h 15m 2w 5m"), (RecordType::NS, "@ 1h NS ns1")]
    {
        if zone.apex().rrset(record_type).is_none() {
            let message = format!("the zone {} has no {record_type} record at its apex", show(zone.origin()));
            let help = format!("add a line such as \"{example}\"");
            diagnostics.push(Diagnostic::error(message).in_file(&file.path).help(help));
        }
    }
}

/// Checks the tidied records that `zone` was filled with.
pub(super) fn contents(zone: &Zone, records: &[Record], diagnostics: &mut Diagnostics) {
    for of_name in records.chunk_by(|a, b| a.owner == b.owner) {
        let rrsets = of_name.chunk_by(same_rrset);
        let faults = rrsets.filter_map(|rrset| rrset_error(zone, rrset).or_else(|| rrset_warning(zone, rrset)));
        let hosts = of_name.iter().filter_map(|record| host_warning(zone, record));
        cname_error(of_name).into_iter().chain(faults).chain(hosts).for_each(|fault| diagnostics.push(fault));
    }
}

/// Looks for what another signer has left. Only the first record of a type is named, as there may be a million.
pub(super) fn signing(records: &[Record], is_signed: bool, diagnostics: &mut Diagnostics) {
    use RecordType as Type;
    let first = |wanted| records.iter().find(|record| record.record_type == wanted);
    if is_signed {
        let made = [Type::RRSIG, Type::NSEC, Type::NSEC3, Type::NSEC3PARAM, Type::DNSKEY, Type::CDS, Type::CDNSKEY];
        for Record { record_type, span, .. } in made.into_iter().filter_map(first) {
            let error = Diagnostic::error(format!("a zone with dnssec = true cannot hold {record_type} records"));
            diagnostics.push(error.at(span).help("usher signs the zone itself; give it the unsigned file"));
        }
    } else if let Some(signature) = first(Type::RRSIG) {
        let warning = Diagnostic::warning("signatures in a zone file are not sent with the records that they sign");
        diagnostics.push(warning.at(&signature.span).help("validation fails while the parent has a DS for this zone"));
    }
}

fn same_rrset(a: &Record, b: &Record) -> bool {
    a.record_type == b.record_type && a.owner == b.owner
}

/// An RRset has one TTL (RFC 2181 §5.2); as in BIND, the first written. A signature has that of what it signs.
fn align_ttls(rrset: &mut [Record], diagnostics: &mut Diagnostics) {
    let ttl = rrset[0].ttl;
    for record in rrset.iter_mut().filter(|record| record.ttl != ttl && record.record_type != RecordType::RRSIG) {
        let message = format!("TTL {} differs from an earlier record of this name and type", record.ttl);
        diagnostics.push(Diagnostic::warning(message).at(&record.span).help(format!("{ttl} is used")));
        record.ttl = ttl;
    }
}

/// Byte order, but blind to letter case in a name that ends the data.
fn compare_data(a: &Record, b: &Record) -> Ordering {
    fn folded(record: &Record) -> impl Iterator<Item = u8> {
        let name_start = match record.record_type {
            RecordType::NS | RecordType::CNAME | RecordType::DNAME | RecordType::PTR => 0,
            RecordType::MX | RecordType::AFSDB | RecordType::RT | RecordType::KX => 2,
            RecordType::SRV => 6,
            _ => usize::MAX,
        };
        let bytes = record.data.iter().enumerate();
        bytes.map(move |(at, byte)| if at >= name_start { byte.to_ascii_lowercase() } else { *byte })
    }
    folded(a).cmp(folded(b))
}

fn cname_error(of_name: &[Record]) -> Option<Diagnostic> {
    // RFC 4035 §2.5 lets these stand beside a CNAME.
    const ALLOWED: [RecordType; 4] = [RecordType::CNAME, RecordType::RRSIG, RecordType::NSEC, RecordType::KEY];
    let cname = of_name.iter().find(|record| record.record_type == RecordType::CNAME)?;
    let other = of_name.iter().find(|record| !ALLOWED.contains(&record.record_type))?;
    let error = Diagnostic::error(format!("{} has a CNAME and other data", show(&cname.owner)));
    Some(error.at(&cname.span).help(format!("remove this, or the {} record at {}", other.record_type, other.span)))
}

fn rrset_error(zone: &Zone, rrset: &[Record]) -> Option<Diagnostic> {
    let Record { owner, record_type, span, .. } = &rrset[0];
    let at_apex = **owner == *zone.origin();
    let (message, help) = match (*record_type, rrset.get(1)) {
        (RecordType::SOA, _) if !at_apex => {
            ("has an SOA record but is not the apex".into(), format!("the zone is {}", show(zone.origin())))
        }
        (RecordType::DS, _) if at_apex => ("has a DS record at its apex".into(), "move it to the parent zone".into()),
        (RecordType::SOA | RecordType::CNAME | RecordType::DNAME, Some(other)) => {
            (format!("has more than one {record_type} record"), format!("another is at {}", other.span))
        }
        _ => return None,
    };
    Some(Diagnostic::error(format!("{} {message}", show(owner))).at(span).help(help))
}

fn rrset_warning(zone: &Zone, rrset: &[Record]) -> Option<Diagnostic> {
    let Record { owner, record_type, span, .. } = &rrset[0];
    let is_glue = matches!(*record_type, RecordType::A | RecordType::AAAA);
    let belongs_at_cut = matches!(*record_type, RecordType::NS | RecordType::DS | RecordType::NSEC | RecordType::RRSIG);
    let size: usize = rrset.iter().map(|record| RECORD_OVERHEAD + record.data.len()).sum();
    let fault = match zone.find(owner) {
        Found::Dname(above) => format!("is hidden by the DNAME at {}", show(above.name)),
        Found::Cut(cut) if !(is_glue || belongs_at_cut && *cut.name == **owner) => {
            format!("is hidden by the delegation of {}", show(cut.name))
        }
        Found::Cut(cut) if name::first_label(cut.name) == b"*" => "delegates only the name * itself".into(),
        _ if size > MAX_RRSET_BYTES => format!("takes {size} bytes, which may not fit in any reply"),
        _ => return None,
    };
    Some(Diagnostic::warning(format!("the {record_type} data of {} {fault}", show(owner))).at(span))
}

fn host_warning(zone: &Zone, record: &Record) -> Option<Diagnostic> {
    if !matches!(record.record_type, RecordType::NS | RecordType::MX | RecordType::SRV) {
        return None;
    }
    let host = WireName::new(rrset::host(record.record_type, &record.owner, &record.data)?)?;
    if *host == [0] || !name::is_within(&host, zone.origin()) {
        return None;
    }
    let node = match zone.find(&host) {
        Found::Name(node) => Some(node),
        // Only a server inside the domain that it serves cannot be found without glue.
        Found::Cut(cut) if record.record_type == RecordType::NS && *cut.name == *record.owner => zone.written(&host),
        Found::Cut(_) => return None,
        Found::Dname(_) | Found::Nothing => None,
    };
    let has = |record_type| node.is_some_and(|node| node.rrset(record_type).is_some());
    if has(RecordType::A) || has(RecordType::AAAA) || node.is_some_and(|node| node.steering.is_some()) {
        return None;
    }
    let fault = if has(RecordType::CNAME) { "is a CNAME" } else { "has no A or AAAA record" };
    let message = format!("the {} target {} {fault}", record.record_type, show(&host));
    Some(Diagnostic::warning(message).at(&record.span))
}

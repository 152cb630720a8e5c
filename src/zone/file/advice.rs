//! Finds what is legal in a record but is usually a slip. BIND warns of the same.

use std::net::IpAddr;

use super::lexer::Fields;
use crate::input::Diagnostic;
use crate::zone::RecordType;
use crate::zone::rrset::host;

const HOST_NAME: &str = "some clients accept only letters, digits and inner hyphens";

/// The first doubt about a record whose `data` is valid, and was `written` as these fields.
pub fn doubt(owner: &[u8], record_type: RecordType, data: &[u8], written: &Fields) -> Option<Diagnostic> {
    let is_binding = matches!(record_type, RecordType::SVCB | RecordType::HTTPS);
    let host = host(record_type, owner, data).filter(|_| !is_binding);
    let names_host = matches!(record_type, RecordType::A | RecordType::AAAA | RecordType::MX);
    let (message, help) = if labels(owner).any(|label| !label.is_ascii()) {
        ("the owner is not ASCII, so clients will not ask for it", "write its xn-- form")
    } else if labels(owner).skip(1).any(|label| label == b"*") {
        ("a * is a wildcard only as the first label", "this one matches only a literal *")
    } else if names_host && !is_host_name(owner.strip_prefix(b"\x01*").unwrap_or(owner)) && !is_exempt(owner) {
        ("the owner is not a host name", HOST_NAME)
    } else if host.is_some() && ends_in_address(written) {
        ("this address is taken as a name", "give the name of a host that has the address")
    } else if host.is_some_and(|host| !is_host_name(host)) {
        ("the target is not a host name", HOST_NAME)
    } else {
        return None;
    };
    Some(Diagnostic::warning(message).help(help))
}

fn labels(mut name: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = name.split_off_first().filter(|length| **length > 0)?;
        name.split_off(..usize::from(*length))
    })
}

/// RFC 1123 §2.1.
fn is_host_name(name: &[u8]) -> bool {
    labels(name).all(|label| {
        !matches!(label, [b'-', ..] | [.., b'-'])
            && label.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'-')
    })
}

/// Active Directory and SPF's `exists` look up addresses under these labels by design.
fn is_exempt(owner: &[u8]) -> bool {
    labels(owner).any(|label| label == b"_msdcs" || label.starts_with(b"_spf"))
}

fn ends_in_address(fields: &Fields) -> bool {
    fields.iter().last().is_some_and(|text| text.trim_end_matches('.').parse::<IpAddr>().is_ok())
}

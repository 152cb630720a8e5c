//! The bytes that a signature covers (RFC 4034 §3.1.8.1 and §6).
//!
//! hickory makes them only from records that it has parsed, and it does not know every type that a zone may hold.

use crate::zone::{RecordType as T, name};

const CLASS_INTERNET: u16 = 1;

/// `head` is the data of the RRSIG without its signature. `owner` is in lower case.
pub(super) fn signed_bytes<'a>(
    head: &[u8],
    owner: &[u8],
    (record_type, ttl): (T, u32),
    records: impl Iterator<Item = &'a [u8]>,
) -> Vec<u8> {
    let mut records: Vec<_> = records.map(|data| canonical(record_type, data)).collect();
    records.sort_unstable();
    records.dedup();
    let mut bytes = head.to_vec();
    for data in records {
        bytes.extend(owner);
        bytes.extend(record_type.0.to_be_bytes());
        bytes.extend(CLASS_INTERNET.to_be_bytes());
        bytes.extend(ttl.to_be_bytes());
        bytes.extend((data.len() as u16).to_be_bytes());
        bytes.extend(data);
    }
    bytes
}

/// Puts the names in lower case, but only in the types of RFC 4034 §6.2 as RFC 6840 §5.1 corrects it.
fn canonical(record_type: T, data: &[u8]) -> Vec<u8> {
    const NXT: T = T(30);
    const A6: T = T(38);
    let after_string = |at: usize| at + 1 + data.get(at).map_or(0, |&length| usize::from(length));
    let (mut start, names) = match record_type {
        T::NS | T::MD | T::MF | T::CNAME | T::MB | T::MG | T::MR | T::PTR | T::DNAME | NXT => (0, 1),
        T::SOA | T::MINFO | T::RP => (0, 2),
        T::MX | T::AFSDB | T::RT | T::KX => (2, 1),
        T::PX => (2, 2),
        T::SRV => (6, 1),
        T::SIG => (18, 1),
        T::NAPTR => (after_string(after_string(after_string(4))), 1),
        // A prefix length, and the rest of an address (RFC 2874 §3.1.1).
        A6 => (1 + 16_usize.saturating_sub(data.first().map_or(0, |&bits| usize::from(bits / 8))), 1),
        _ => (0, 0),
    };
    let mut canonical = data.to_vec();
    for _ in 0..names {
        let Some((name, _)) = data.get(start..).and_then(name::split_name) else { break };
        canonical[start..start + name.len()].make_ascii_lowercase();
        start += name.len();
    }
    canonical
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_names_of_the_old_types_are_put_in_lower_case() {
        for (record_type, data, expected) in [
            (T::MX, &b"AB\x02MX\0"[..], &b"AB\x02mx\0"[..]),
            (T::SOA, b"\x01A\0\x01B\0SERIAL", b"\x01a\0\x01b\0SERIAL"),
            (T::NAPTR, b"ABCD\x01U\x03SIP\0\x01X\0", b"ABCD\x01U\x03SIP\0\x01x\0"),
            (T::HTTPS, b"\0\x01\x01X\0", b"\0\x01\x01X\0"),
            (T::NSEC, b"\x01X\0", b"\x01X\0"),
            (T::NAPTR, b"AB", b"AB"),
        ] {
            assert_eq!(canonical(record_type, data), expected, "{record_type}");
        }
    }
}

//! Reads the header of HAProxy's PROXY protocol, version 2, in which a proxy names its client.

use std::net::{IpAddr, Ipv6Addr};

const SIGNATURE: &[u8; 12] = b"\r\n\r\n\0\r\nQUIT\n";

/// The signature, version and command, family and transport, and the length of the rest.
const FIXED_LENGTH: usize = 16;

/// Proxies send 28 or 52 bytes, and a few hundred with all that they know of a TLS session. This leaves half of a
/// datagram's buffer to the query.
const MAX_LENGTH: usize = 2048;

// The commands, each with version 2 in its upper half.
const LOCAL: u8 = 0x20;
const PROXY: u8 = 0x21;

// The families, and the bytes that the two ends of a connection take in each.
const UNSPECIFIED: u8 = 0;
const IPV4: u8 = 1;
const IPV6: u8 = 2;
const UNIX: u8 = 3;
const ENDS_LENGTHS: [usize; 4] = [0, 2 * (4 + 2), 2 * (16 + 2), 2 * 108];

/// The last of the transports, after unspecified and stream.
const DATAGRAM: u8 = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ProxyHeader {
    /// `None` if the proxy speaks for itself, or for a client without an IP address. Never IPv4-mapped.
    pub client: Option<IpAddr>,
    /// Where the payload starts.
    pub length: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ProxyHeaderError {
    /// More bytes could still make it a header.
    Incomplete,
    Invalid,
}

impl ProxyHeader {
    /// Reads the header at the start of `bytes`. Its TLVs are skipped unread.
    pub fn parse(bytes: &[u8]) -> Result<Self, ProxyHeaderError> {
        if bytes.iter().zip(SIGNATURE).any(|(found, expected)| found != expected) {
            return Err(ProxyHeaderError::Invalid);
        }
        let (&[.., command, protocol, high, low], rest) =
            bytes.split_first_chunk::<FIXED_LENGTH>().ok_or(ProxyHeaderError::Incomplete)?;
        let family = match (command, protocol >> 4, protocol & 0xf) {
            (LOCAL, ..) | (PROXY, UNSPECIFIED..=UNIX, UNSPECIFIED) => UNSPECIFIED,
            (PROXY, family @ UNSPECIFIED..=UNIX, ..=DATAGRAM) => family,
            _ => return Err(ProxyHeaderError::Invalid),
        };
        let rest_length = usize::from(u16::from_be_bytes([high, low]));
        let length = FIXED_LENGTH + rest_length;
        if rest_length < ENDS_LENGTHS[usize::from(family)] || length > MAX_LENGTH {
            return Err(ProxyHeaderError::Invalid);
        }
        let ends = rest.get(..rest_length).ok_or(ProxyHeaderError::Incomplete)?;
        let client = match family {
            IPV4 => ends.first_chunk::<4>().map(|&octets| octets.into()),
            IPV6 => ends.first_chunk::<16>().map(|&octets| Ipv6Addr::from(octets).to_canonical()),
            _ => None,
        };
        Ok(Self { client, length })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const IPV4_ENDS: [u8; 12] = [198, 51, 100, 7, 192, 0, 2, 1, 4, 0, 0, 53];

    fn header(command: u8, protocol: u8, rest: &[u8]) -> Vec<u8> {
        let signature = [0x0d, 0x0a, 0x0d, 0x0a, 0x00, 0x0d, 0x0a, 0x51, 0x55, 0x49, 0x54, 0x0a];
        [&signature[..], &[command, protocol], &(rest.len() as u16).to_be_bytes(), rest].concat()
    }

    fn ipv6_ends(source: &str) -> Vec<u8> {
        [&source.parse::<Ipv6Addr>().unwrap().octets()[..], &[9; 20]].concat()
    }

    #[test]
    fn header_names_its_source_or_nobody() {
        for (bytes, client) in [
            (header(0x21, 0x11, &IPV4_ENDS), Some("198.51.100.7")),
            (header(0x21, 0x12, &[&IPV4_ENDS[..], b"\x01\0\x03dot"].concat()), Some("198.51.100.7")),
            (header(0x21, 0x22, &ipv6_ends("2001:db8::7")), Some("2001:db8::7")),
            (header(0x21, 0x21, &ipv6_ends("::ffff:198.51.100.7")), Some("198.51.100.7")),
            (header(0x21, 0x31, &[1; 216]), None),
            (header(0x21, 0x00, &[]), None),
            (header(0x20, 0x11, &IPV4_ENDS), None),
            (header(0x20, 0xff, &[0; 2032]), None),
        ] {
            let expected = ProxyHeader { client: client.map(|text| text.parse().unwrap()), length: bytes.len() };
            assert_eq!(ProxyHeader::parse(&[&bytes[..], b"query"].concat()), Ok(expected));
            assert!((0..bytes.len()).all(|end| ProxyHeader::parse(&bytes[..end]) == Err(ProxyHeaderError::Incomplete)));
        }
    }

    #[test]
    fn faulty_header_is_refused_without_waiting_for_its_end() {
        for bytes in [
            b"PROXY TCP4 198.51.100.7 192.0.2.1 1024 53\r\n".to_vec(),
            header(0x11, 0x11, &IPV4_ENDS),
            header(0x22, 0x11, &IPV4_ENDS),
            header(0x21, 0x41, &IPV4_ENDS),
            header(0x21, 0x13, &IPV4_ENDS),
            header(0x21, 0x11, &IPV4_ENDS[..11]),
            header(0x21, 0x21, &IPV4_ENDS),
            header(0x20, 0x00, &[0; 2033]),
        ] {
            assert_eq!(ProxyHeader::parse(&bytes[..16]), Err(ProxyHeaderError::Invalid), "{bytes:?}");
        }
    }
}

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

//! Fields that hold addresses in forms of their own: APL prefixes, IPSECKEY gateways and WKS services.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::Fault;
use super::lexer::Fields;
use super::presentation::{WrittenName, mnemonic, name, number};

// IANA's address families.
const FAMILY_IPV4: u8 = 1;
const FAMILY_IPV6: u8 = 2;

// RFC 4025 §2.3.
pub const NO_GATEWAY: u8 = 0;
pub const IPV4_GATEWAY: u8 = 1;
pub const IPV6_GATEWAY: u8 = 2;
pub const NAMED_GATEWAY: u8 = 3;

/// The top bit of the byte that gives an APL address's length.
const NEGATED: u8 = 0x80;

/// The services that WKS records listed while they were in use. BIND asks the host, which differs between machines.
const SERVICES: &[(&str, u16)] = &[
    ("ftp", 21),
    ("ssh", 22),
    ("telnet", 23),
    ("smtp", 25),
    ("domain", 53),
    ("finger", 79),
    ("http", 80),
    ("pop3", 110),
    ("nntp", 119),
    ("ntp", 123),
    ("https", 443),
];

/// Reads the rest of `fields` as `[!]family:address/length` (RFC 3123 §5).
pub fn encode_prefixes(fields: &mut Fields, out: &mut Vec<u8>) -> Result<(), Fault> {
    while !fields.is_empty() {
        fields.parse("a prefix such as 1:192.0.2.0/24 or !2:2001:db8::/32", |text| prefix(text, out))?;
    }
    Ok(())
}

/// RFC 3123 §4: an address fits its family, and leaves out its trailing zeros.
pub fn check_prefixes(mut rest: &[u8]) -> Result<(), &'static str> {
    const MALFORMED: &str = "a prefix is malformed";
    while !rest.is_empty() {
        let (&[high, low, length, size], after) = rest.split_first_chunk().ok_or(MALFORMED)?;
        let (address, after) = after.split_at_checked(usize::from(size & !NEGATED)).ok_or(MALFORMED)?;
        let bits = match [high, low] {
            [0, FAMILY_IPV4] => 32,
            [0, FAMILY_IPV6] => 128,
            _ => usize::MAX,
        };
        if usize::from(length).max(8 * address.len()) > bits || address.last() == Some(&0) {
            return Err(MALFORMED);
        }
        rest = after;
    }
    Ok(())
}

/// Reads `type algorithm gateway` (RFC 4025 §3.1).
pub fn encode_gateway(fields: &mut Fields, origin: &WrittenName, out: &mut Vec<u8>) -> Result<(), Fault> {
    let kind = fields.parse("a gateway type from 0 to 3", |text| number(text).filter(|kind| *kind <= NAMED_GATEWAY))?;
    out.extend([kind, fields.parse("an algorithm from 0 to 255", number)?]);
    match kind {
        NO_GATEWAY => fields.parse("`.` for no gateway", |text| (text == ".").then_some(()))?,
        IPV4_GATEWAY => out.extend(fields.parse("an IPv4 address", |text| text.parse::<Ipv4Addr>().ok())?.octets()),
        IPV6_GATEWAY => out.extend(fields.parse("an IPv6 address", |text| text.parse::<Ipv6Addr>().ok())?.octets()),
        _ => out.extend(name(fields.word("a name")?, origin)?),
    }
    Ok(())
}

/// Reads the rest of `fields` as ports, and appends a bit for each (RFC 1035 §3.4.2).
pub fn encode_ports(fields: &mut Fields, out: &mut Vec<u8>) -> Result<(), Fault> {
    let start = out.len();
    while !fields.is_empty() {
        let port = fields.parse("a port number", |text| number(text).or_else(|| mnemonic(SERVICES, text)))?;
        let position = start + usize::from(port / 8);
        out.resize(out.len().max(position + 1), 0);
        out[position] |= 0x80 >> (port % 8);
    }
    Ok(())
}

fn prefix(text: &str, out: &mut Vec<u8>) -> Option<()> {
    let (flag, text) = text.strip_prefix('!').map_or((0, text), |rest| (NEGATED, rest));
    let (family, text) = text.split_once(':')?;
    let (address, length) = text.split_once('/')?;
    let family = number(family)?;
    let octets = match (family, address.parse().ok()?) {
        (FAMILY_IPV4, IpAddr::V4(address)) => &address.octets()[..],
        (FAMILY_IPV6, IpAddr::V6(address)) => &address.octets()[..],
        _ => return None,
    };
    let size = octets.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
    out.extend([0, family, number(length)?, flag | size as u8]);
    out.extend_from_slice(&octets[..size]);
    Some(())
}

//! The parameters of SVCB and HTTPS records (RFC 9460).

use std::net::{Ipv4Addr, Ipv6Addr};

use data_encoding::BASE64;

use super::Fault;
use super::lexer::Fields;
use super::presentation::{decode, mnemonic, number, numbered, unescape, with_length};

// IANA's registry of parameter keys.
const MANDATORY: u16 = 0;
const ALPN: u16 = 1;
const NO_DEFAULT_ALPN: u16 = 2;
const PORT: u16 = 3;
const IPV4_HINT: u16 = 4;
const ECH: u16 = 5;
const IPV6_HINT: u16 = 6;
const DOH_PATH: u16 = 7;
const OHTTP: u16 = 8;
const TLS_SUPPORTED_GROUPS: u16 = 9;

const KEYS: &[(&str, u16)] = &[
    ("mandatory", MANDATORY),
    ("alpn", ALPN),
    ("no-default-alpn", NO_DEFAULT_ALPN),
    ("port", PORT),
    ("ipv4hint", IPV4_HINT),
    ("ech", ECH),
    ("ipv6hint", IPV6_HINT),
    ("dohpath", DOH_PATH),
    ("ohttp", OHTTP),
    ("tls-supported-groups", TLS_SUPPORTED_GROUPS),
];

/// Reads the rest of `fields`, and appends the parameters in the order of their keys.
pub fn encode(fields: &mut Fields, scratch: &mut Vec<u8>, out: &mut Vec<u8>) -> Result<(), Fault> {
    let start = out.len();
    let mut parameters = Vec::new();
    while !fields.is_empty() {
        let field = fields.word("a parameter such as alpn=h2")?;
        let (name, value) = match field.split_once('=') {
            Some((name, "")) => (name, fields.attached_string().unwrap_or_default()),
            Some(pair) => pair,
            None => (field, ""),
        };
        let key = key(name).ok_or("unknown parameter; write one without a name as keyNNN")?;
        scratch.clear();
        unescape(value, scratch)?;
        let value_start = out.len();
        // Under `keyNNN` the value is wire format, even for a key that has a name.
        if numbered("key", name).is_some() {
            out.extend_from_slice(scratch);
        } else {
            encode_value(key, scratch, out).ok_or_else(|| bad_value(key))?;
        }
        parameters.push((key, value_start..out.len()));
    }
    parameters.sort_unstable_by_key(|(key, _)| *key);
    let end = out.len();
    for (key, value) in parameters {
        let length = u16::try_from(value.len()).map_err(|_| "a parameter is at most 65535 bytes long")?;
        out.extend([key, length].map(u16::to_be_bytes).as_flattened());
        out.extend_from_within(value);
    }
    out.drain(start..end);
    Ok(())
}

/// The data of a record whose target is its owner, from parameters in the order of their keys. `None` if one is wrong.
pub fn of_owner(parameters: &[(&str, String)]) -> Option<Box<[u8]>> {
    // Priority 1, and the root as the target (RFC 9460 §2.5.2).
    let mut data = vec![0, 1, 0];
    for (name, text) in parameters {
        let (key, mut value) = (key(name)?, Vec::new());
        encode_value(key, text.as_bytes(), &mut value)?;
        data.extend([key, u16::try_from(value.len()).ok()?].map(u16::to_be_bytes).as_flattened());
        data.append(&mut value);
    }
    Some(data.into())
}

pub fn check(mut rest: &[u8]) -> Result<(), Fault> {
    let mut keys = Vec::new();
    let mut mandatory: &[[u8; 2]] = &[];
    while !rest.is_empty() {
        let (key, value) = take_parameter(&mut rest).ok_or("a parameter ends too soon")?;
        if keys.last() >= Some(&key) {
            return Err(format!("{} is repeated or out of order", key_name(key)).into());
        }
        if !is_valid(key, value) {
            return Err(bad_value(key));
        }
        if key == MANDATORY {
            mandatory = value.as_chunks().0;
        }
        keys.push(key);
    }
    let has = |key| keys.binary_search(&key).is_ok();
    if let Some(missing) = mandatory.iter().map(|key| u16::from_be_bytes(*key)).find(|key| !has(*key)) {
        return Err(format!("{} is mandatory but missing", key_name(missing)).into());
    }
    if has(NO_DEFAULT_ALPN) && !has(ALPN) { Err("no-default-alpn needs alpn".into()) } else { Ok(()) }
}

fn key(name: &str) -> Option<u16> {
    mnemonic(KEYS, name).or_else(|| numbered("key", name))
}

fn key_name(key: u16) -> String {
    KEYS.iter().find(|(_, known)| *known == key).map_or_else(|| format!("key{key}"), |(name, _)| (*name).to_owned())
}

fn bad_value(key: u16) -> Fault {
    let wanted = match key {
        MANDATORY => "a list of other keys, each once",
        ALPN => "a list of protocols, such as h2,h3",
        PORT => "a number from 0 to 65535",
        IPV4_HINT => "a list of IPv4 addresses",
        ECH => "base 64",
        IPV6_HINT => "a list of IPv6 addresses",
        DOH_PATH => "a path with a dns variable, such as /dns-query{?dns}",
        TLS_SUPPORTED_GROUPS => "a list of numbers from 0 to 65535",
        _ => "no value",
    };
    format!("{} takes {wanted}", key_name(key)).into()
}

fn encode_value(parameter: u16, value: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let start = out.len();
    match parameter {
        MANDATORY => {
            list(value, out, |item| key(item).map(u16::to_be_bytes))?;
            out[start..].as_chunks_mut::<2>().0.sort_unstable();
        }
        ALPN => protocols(value, out)?,
        PORT | TLS_SUPPORTED_GROUPS => list(value, out, |item| number(item).map(u16::to_be_bytes))?,
        IPV4_HINT => list(value, out, |item| Some(item.parse::<Ipv4Addr>().ok()?.octets()))?,
        IPV6_HINT => list(value, out, |item| Some(item.parse::<Ipv6Addr>().ok()?.octets()))?,
        ECH => decode(&BASE64, value, out)?,
        _ => out.extend_from_slice(value),
    }
    Some(())
}

fn list<const SIZE: usize>(value: &[u8], out: &mut Vec<u8>, parse: fn(&str) -> Option<[u8; SIZE]>) -> Option<()> {
    str::from_utf8(value).ok()?.split(',').try_for_each(|item| parse(item).map(|bytes| out.extend(bytes)))
}

/// A list with a second level of escapes, so that a protocol can hold a comma (RFC 9460 appendix A.1).
fn protocols(value: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let mut bytes = value.iter().copied();
    let mut has_more = true;
    while has_more {
        let protocol = |out: &mut Vec<u8>| loop {
            match bytes.next() {
                Some(b'\\') => out.push(bytes.next().ok_or_else(|| bad_value(ALPN))?),
                end @ (Some(b',') | None) => {
                    has_more = end.is_some();
                    return Ok(());
                }
                Some(byte) => out.push(byte),
            }
        };
        with_length(out, protocol).ok()?;
    }
    Some(())
}

fn take_parameter<'a>(rest: &mut &'a [u8]) -> Option<(u16, &'a [u8])> {
    let mut take_number = || Some(u16::from_be_bytes(rest.split_off(..2)?.try_into().ok()?));
    let (key, length) = (take_number()?, take_number()?);
    Some((key, rest.split_off(..usize::from(length))?))
}

fn is_valid(key: u16, value: &[u8]) -> bool {
    let is_list_of = |size| !value.is_empty() && value.len().is_multiple_of(size);
    match key {
        MANDATORY => {
            let keys = value.as_chunks::<2>().0;
            is_list_of(2) && keys[0] != MANDATORY.to_be_bytes() && keys.is_sorted_by(|left, right| left < right)
        }
        ALPN => {
            let mut position = 0;
            while let Some(length @ 1..) = value.get(position) {
                position += 1 + usize::from(*length);
            }
            !value.is_empty() && position == value.len()
        }
        NO_DEFAULT_ALPN | OHTTP => value.is_empty(),
        PORT => value.len() == 2,
        IPV4_HINT => is_list_of(4),
        IPV6_HINT => is_list_of(16),
        DOH_PATH => str::from_utf8(value).is_ok_and(is_doh_path),
        TLS_SUPPORTED_GROUPS => is_list_of(2),
        _ => true,
    }
}

/// RFC 9461 §5: a relative URI template that has the variable `dns`.
fn is_doh_path(path: &str) -> bool {
    let expressions = path.split('{').skip(1).filter_map(|rest| Some(rest.split_once('}')?.0));
    let mut variables = expressions.flat_map(|expression| expression.split(|c: char| !c.is_alphanumeric() && c != '_'));
    path.starts_with('/') && variables.any(|variable| variable == "dns")
}

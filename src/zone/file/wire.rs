//! Checks that record data is valid wire format for its type, whichever way it was written.

use super::layout::{Field, SHA_1, layout};
use super::presentation::MAX_LABEL;
use super::{Fault, addresses, location, service_binding};
use crate::zone::RecordType;
use crate::zone::name::MAX_NAME_LENGTH;

const CUT_SHORT: &str = "it ends too soon";

pub fn check(record_type: RecordType, data: &[u8]) -> Result<(), Fault> {
    if data.len() > u16::MAX.into() {
        return Err(format!("it is {} bytes long, and the limit is 65535", data.len()).into());
    }
    let Some(layout) = layout(record_type) else { return Ok(()) };
    let mut position = 0;
    for field in layout {
        let (before, rest) = data.split_at(position);
        position += size(*field, before.last().copied(), rest)?;
        if position > data.len() {
            return Err(CUT_SHORT.into());
        }
    }
    if position < data.len() {
        return Err("it has bytes left over".into());
    }
    Ok(check_whole(record_type, data)?)
}

/// The rules that no single field can check. Resolvers drop a whole reply for a record that breaks one.
fn check_whole(record_type: RecordType, data: &[u8]) -> Result<(), &'static str> {
    match (record_type, data) {
        (RecordType::NSEC, _) if name_size(data)? == data.len() => Err("it needs at least one type"),
        (RecordType::NSEC3, [1, _, _, _, salt, rest @ ..]) if string(&rest[usize::from(*salt)..])?.len() != SHA_1 => {
            Err("a hash of algorithm 1 has 20 bytes")
        }
        // RFC 8976 §2.2.4.
        (RecordType::ZONEMD, [_, _, _, _, _, _, digest @ ..]) if digest.len() < 12 => {
            Err("a digest has at least 12 bytes")
        }
        // RFC 2535 §3.1.2: the top two flags together mean "no key".
        (RecordType::KEY, [flags, _, _, _, key @ ..]) if (flags >> 6 == 0b11) != key.is_empty() => {
            Err("its flags and its key disagree on whether there is a key")
        }
        _ => Ok(()),
    }
}

/// How many bytes the field at the start of `rest` needs, which may be more than there are.
fn size(field: Field, byte_before: Option<u8>, rest: &[u8]) -> Result<usize, Fault> {
    Ok(match field {
        Field::U8 | Field::NamedU8(_) => 1,
        Field::U16 | Field::NamedU16(_) | Field::Type => 2,
        Field::U32 | Field::Seconds | Field::Timestamp | Field::Ipv4 => 4,
        Field::Ipv6 => 16,
        Field::Eui(size) => size,
        Field::Locator => 8,
        Field::Gateway => match rest {
            [addresses::NO_GATEWAY, ..] => 2,
            [addresses::IPV4_GATEWAY, ..] => 2 + 4,
            [addresses::IPV6_GATEWAY, ..] => 2 + 16,
            [addresses::NAMED_GATEWAY, _, name @ ..] => 2 + name_size(name)?,
            [] | [_] => return Err(CUT_SHORT.into()),
            _ => return Err("the gateway type must be from 0 to 3".into()),
        },
        Field::Name => name_size(rest)?,
        Field::OptionalString if rest.is_empty() => 0,
        Field::String | Field::OptionalString | Field::Salt => 1 + string(rest)?.len(),
        Field::Tag => match string(rest)? {
            tag if !tag.is_empty() && tag.iter().all(u8::is_ascii_alphanumeric) => 1 + tag.len(),
            _ => return Err("the tag must be letters and digits".into()),
        },
        Field::Substitution => match string(rest)? {
            expression if is_substitution(expression) => 1 + expression.len(),
            _ => return Err("the expression must be empty or have the form !pattern!replacement!".into()),
        },
        Field::HashedName => match string(rest)? {
            [] => return Err("the hash is empty".into()),
            hash => 1 + hash.len(),
        },
        Field::Strings => {
            let mut size = 1 + string(rest)?.len();
            while size < rest.len() {
                size += 1 + string(&rest[size..])?.len();
            }
            size
        }
        Field::Text | Field::OptionalKey | Field::Ports => rest.len(),
        Field::Hex | Field::Base64 => rest.len().max(1),
        Field::Digest(sizes) => match sizes.iter().find(|(algorithm, _)| Some(*algorithm) == byte_before) {
            Some((algorithm, size)) if *size != rest.len() => {
                return Err(format!("a digest of type {algorithm} has {size} bytes, not {}", rest.len()).into());
            }
            _ => rest.len().max(1),
        },
        Field::TypeBitmap => check_type_bitmap(rest).map(|()| rest.len())?,
        Field::Prefixes => addresses::check_prefixes(rest).map(|()| rest.len())?,
        Field::Location => location::check(rest).map(|()| rest.len())?,
        Field::ServiceParameters => service_binding::check(rest).map(|()| rest.len())?,
    })
}

fn string(rest: &[u8]) -> Result<&[u8], &'static str> {
    rest.split_first().and_then(|(length, after)| after.get(..usize::from(*length))).ok_or(CUT_SHORT)
}

fn name_size(rest: &[u8]) -> Result<usize, &'static str> {
    let mut size = 0;
    loop {
        let length = usize::from(*rest.get(size).ok_or(CUT_SHORT)?);
        size += 1 + length;
        if length > MAX_LABEL {
            return Err("a name is compressed, or has a label of more than 63 bytes");
        } else if size > MAX_NAME_LENGTH {
            return Err("a name is more than 255 bytes long");
        } else if length == 0 {
            return Ok(size);
        }
    }
}

/// Checks the delimiters and flags only: the pattern is for the client to run.
fn is_substitution(expression: &[u8]) -> bool {
    let Some((&delimiter, mut rest)) = expression.split_first() else { return true };
    let mut missing = 2;
    while missing > 0 {
        rest = match rest {
            [] => return false,
            [b'\\', _, after @ ..] => after,
            [byte, after @ ..] => {
                missing -= u8::from(*byte == delimiter);
                after
            }
        };
    }
    !matches!(delimiter, b'0'..=b'9' | b'\\' | b'i') && rest.iter().all(|flag| *flag == b'i')
}

/// RFC 4034 §4.1.2: windows rise, and each has 1 to 32 bytes, the last of them not zero.
fn check_type_bitmap(mut rest: &[u8]) -> Result<(), &'static str> {
    let mut previous = None;
    while let Some((window, after)) = rest.split_first() {
        let bits = string(after)?;
        if previous >= Some(window) || bits.len() > 32 || matches!(bits.last(), None | Some(0)) {
            return Err("the type bitmap is malformed");
        }
        previous = Some(window);
        rest = &after[1 + bits.len()..];
    }
    Ok(())
}

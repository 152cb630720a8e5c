//! The written forms of single values: names, strings, numbers and times.

use std::fmt::Write;
use std::str::FromStr;
use std::time::UNIX_EPOCH;

use arrayvec::{ArrayString, ArrayVec};
use data_encoding::Encoding;

use super::Fault;
use crate::zone::name::MAX_NAME_LENGTH;

/// RFC 1035 §2.3.4.
pub const MAX_LABEL: usize = 63;

/// An absolute name in wire format, in the letter case in which it was written.
pub type WrittenName = ArrayVec<u8, MAX_NAME_LENGTH>;

/// Reads a name, which is relative to `origin` unless it ends in a dot.
pub fn name(text: &str, origin: &WrittenName) -> Result<WrittenName, Fault> {
    const TOO_LONG: &str = "a name is at most 255 bytes long, with its origin";
    const EMPTY_LABEL: &str = "a name cannot have an empty label";
    match text {
        "" => return Err(EMPTY_LABEL.into()),
        "@" => return Ok(origin.clone()),
        "." => return Ok(WrittenName::from_iter([0])),
        _ => {}
    }
    let mut wire = WrittenName::from_iter([0]);
    let mut length_at = 0;
    let mut rest = text.as_bytes();
    while let Some(&written) = rest.first() {
        let byte = take_byte(&mut rest)?;
        match (written, usize::from(wire[length_at])) {
            (b'.', 0) => return Err(EMPTY_LABEL.into()),
            (b'.', _) => length_at = wire.len(),
            (_, MAX_LABEL) => return Err("a label is at most 63 bytes long".into()),
            _ => wire[length_at] += 1,
        }
        wire.try_push(if written == b'.' { 0 } else { byte }).map_err(|_| TOO_LONG)?;
    }
    if wire[length_at] != 0 {
        wire.try_extend_from_slice(origin).map_err(|_| TOO_LONG)?;
    }
    Ok(wire)
}

/// Appends the bytes that `text` stands for.
pub fn unescape(text: &str, out: &mut Vec<u8>) -> Result<(), Fault> {
    let mut rest = text.as_bytes();
    if !rest.contains(&b'\\') {
        out.extend_from_slice(rest);
        return Ok(());
    }
    while !rest.is_empty() {
        out.push(take_byte(&mut rest)?);
    }
    Ok(())
}

/// Appends the bytes that `digits` stand for, or fails if they are not in `encoding`.
pub fn decode(encoding: &Encoding, digits: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let start = out.len();
    out.resize(start + encoding.decode_len(digits.len()).ok()?, 0);
    let length = encoding.decode_mut(digits, &mut out[start..]).ok()?;
    out.truncate(start + length);
    Some(())
}

/// Appends what `write` appends, after a byte that gives its length.
pub fn with_length(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>) -> Result<(), Fault>) -> Result<(), Fault> {
    let length_at = out.len();
    out.push(0);
    write(out)?;
    out[length_at] = u8::try_from(out.len() - length_at - 1).map_err(|_| "this field is at most 255 bytes long")?;
    Ok(())
}

/// Reads plain decimal digits, without a sign.
pub fn number<T: FromStr>(text: &str) -> Option<T> {
    starts_with_digit(text).then(|| text.parse().ok())?
}

/// Reads the number in a word such as `CLASS1` or `key7`.
pub fn numbered(prefix: &str, text: &str) -> Option<u16> {
    let (start, digits) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then(|| number(digits))?
}

/// Looks a word up in any letter case.
pub fn mnemonic<T: Copy>(table: &[(&str, T)], text: &str) -> Option<T> {
    table.iter().find(|(word, _)| word.eq_ignore_ascii_case(text)).map(|(_, value)| *value)
}

pub fn starts_with_digit(text: &str) -> bool {
    text.as_bytes().first().is_some_and(u8::is_ascii_digit)
}

/// What [`seconds`] reads, for messages.
pub const SECONDS: &str = "a time such as 3600 or 1h30m, below 2^32 seconds";

/// Reads `3600`, or numbers that each have a unit, as in `1h30m`.
pub fn seconds(text: &str) -> Option<u32> {
    const UNITS: &[(&str, u32)] = &[("s", 1), ("m", 60), ("h", 3600), ("d", 86_400), ("w", 604_800)];
    if text.bytes().all(|byte| byte.is_ascii_digit()) {
        return number(text);
    }
    text.split_inclusive(|character: char| !character.is_ascii_digit()).try_fold(0_u32, |total, part| {
        let (count, unit) = part.split_at_checked(part.len() - 1)?;
        total.checked_add(number::<u32>(count)?.checked_mul(mnemonic(UNITS, unit)?)?)
    })
}

/// Reads the time of a signature: `YYYYMMDDHHmmSS` in UTC, or seconds since 1970 (RFC 4034 §3.2).
pub fn timestamp(text: &str) -> Option<u32> {
    if text.len() != "YYYYMMDDHHmmSS".len() || !text.is_ascii() {
        return number(text);
    }
    let [year, month, day, hour, minute, second] = [0..4, 4..6, 6..8, 8..10, 10..12, 12..14].map(|part| &text[part]);
    let mut rfc3339 = ArrayString::<{ "YYYY-MM-DDTHH:mm:SSZ".len() }>::new();
    write!(rfc3339, "{year}-{month}-{day}T{hour}:{minute}:{second}Z").ok()?;
    let elapsed = humantime::parse_rfc3339(&rfc3339).ok()?.duration_since(UNIX_EPOCH).ok()?;
    // The field wraps by design (RFC 4034 §3.1.5).
    Some(elapsed.as_secs() as u32)
}

/// Takes one byte, written plainly or as `\X` or `\DDD`.
fn take_byte(rest: &mut &[u8]) -> Result<u8, Fault> {
    const BAD_ESCAPE: &str = "a backslash takes one character, or three digits from 000 to 255";
    let (byte, length) = match **rest {
        [b'\\', b'0'..=b'9', ..] => {
            (rest.get(1..4).and_then(|digits| number(str::from_utf8(digits).ok()?)).ok_or(BAD_ESCAPE)?, 4)
        }
        [b'\\', byte, ..] => (byte, 2),
        [b'\\'] | [] => return Err(BAD_ESCAPE.into()),
        [byte, ..] => (byte, 1),
    };
    *rest = &rest[length..];
    Ok(byte)
}

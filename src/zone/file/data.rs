//! Turns the written data of a record into wire format.

use std::net::{Ipv4Addr, Ipv6Addr};

use data_encoding::{BASE32_DNSSEC, BASE64, Encoding, HEXUPPER_PERMISSIVE};

use super::layout::{Field, layout};
use super::lexer::Fields;
use super::presentation::{
    SECONDS, WrittenName, decode, mnemonic, name, number, seconds, starts_with_digit, timestamp, unescape, with_length,
};
use super::{Fault, addresses, location, service_binding, wire};
use crate::zone::RecordType;

const U16: &str = "a number from 0 to 65535";
const HEX: &str = "hexadecimal digits in pairs";

/// Keeps its buffers from one record to the next.
#[derive(Default)]
pub struct Encoder {
    out: Vec<u8>,
    scratch: Vec<u8>,
}

impl Encoder {
    /// Reads all that is left of `fields`.
    pub fn encode(
        &mut self,
        record_type: RecordType,
        fields: &mut Fields,
        origin: &WrittenName,
    ) -> Result<&[u8], Fault> {
        self.out.clear();
        let whole = fields.remainder();
        if take_generic_mark(fields) {
            self.generic(fields)?;
        } else {
            let layout = layout(record_type)
                .ok_or_else(|| format!("{record_type} data must be written as `\\# LENGTH HEX` (RFC 3597)"))?;
            layout.iter().try_for_each(|field| self.field(*field, fields, origin))?;
        }
        fields.finish("the record's data")?;
        if let Some(whole) = whole {
            fields.place = whole;
        }
        wire::check(record_type, &self.out).map_err(|cause| format!("invalid {record_type} data: {cause}"))?;
        Ok(&self.out)
    }

    fn generic(&mut self, fields: &mut Fields) -> Result<(), Fault> {
        let stated = usize::from(fields.parse("a length from 0 to 65535", number::<u16>)?);
        if !fields.is_empty() {
            self.digits(fields, &HEXUPPER_PERMISSIVE, HEX)?;
        }
        match self.out.len() {
            found if found == stated => Ok(()),
            found => Err(format!("the stated length is {stated}, but the data's is {found}").into()),
        }
    }

    fn field(&mut self, field: Field, fields: &mut Fields, origin: &WrittenName) -> Result<(), Fault> {
        let out = &mut self.out;
        match field {
            Field::U8 => out.push(fields.parse("a number from 0 to 255", number)?),
            Field::U16 => out.extend(fields.parse(U16, number::<u16>)?.to_be_bytes()),
            Field::U32 => out.extend(fields.parse("a number from 0 to 4294967295", number::<u32>)?.to_be_bytes()),
            Field::NamedU8(words) => {
                let parse = |text| number(text).or_else(|| mnemonic(words, text));
                out.push(fields.parse("a number from 0 to 255, or its mnemonic", parse)?);
            }
            Field::NamedU16(words) => {
                let parse = |text| number(text).or_else(|| mnemonic(words, text));
                out.extend(fields.parse("a number from 0 to 65535, or its mnemonic", parse)?.to_be_bytes());
            }
            Field::Seconds => out.extend(fields.parse(SECONDS, seconds)?.to_be_bytes()),
            Field::Timestamp => out.extend(fields.parse("a time as YYYYMMDDHHmmSS", timestamp)?.to_be_bytes()),
            Field::Type => out.extend(type_number(fields)?.to_be_bytes()),
            Field::Ipv4 => out.extend(fields.parse("an IPv4 address", |text| text.parse::<Ipv4Addr>().ok())?.octets()),
            Field::Ipv6 => out.extend(fields.parse("an IPv6 address", |text| text.parse::<Ipv6Addr>().ok())?.octets()),
            Field::Eui(_) => fields.parse("pairs of hexadecimal digits with hyphens between", |text| {
                text.split('-').try_for_each(|pair| (pair.len() == 2).then(|| hex(pair, out))?)
            })?,
            Field::Locator => fields.parse("four groups of hexadecimal digits with colons between", |text| {
                let address: Ipv6Addr = format!("{text}:0:0:0:0").parse().ok().filter(|_| !text.contains("::"))?;
                out.extend_from_slice(&address.octets()[..8]);
                Some(())
            })?,
            Field::Gateway => addresses::encode_gateway(fields, origin, out)?,
            Field::OptionalString | Field::OptionalKey if fields.is_empty() => {}
            Field::Name => out.extend_from_slice(&name(fields.word("a name")?, origin)?),
            Field::String | Field::OptionalString | Field::Tag | Field::Substitution => {
                with_length(out, |out| unescape(fields.string("a string")?, out))?;
            }
            Field::Salt => with_length(out, |out| {
                fields
                    .parse("a salt in hexadecimal, or `-`", |text| if text == "-" { Some(()) } else { hex(text, out) })
            })?,
            Field::HashedName => with_length(out, |out| {
                fields.parse("a hash in base 32", |text| decode(&BASE32_DNSSEC, text.as_bytes(), out))
            })?,
            Field::Strings => self.strings(fields)?,
            Field::Text => unescape(fields.string("a string")?, out)?,
            Field::Hex | Field::Digest(_) => self.digits(fields, &HEXUPPER_PERMISSIVE, HEX)?,
            Field::Base64 | Field::OptionalKey => self.digits(fields, &BASE64, "base 64")?,
            Field::TypeBitmap => type_bitmap(fields, out)?,
            Field::Ports => addresses::encode_ports(fields, out)?,
            Field::Prefixes => addresses::encode_prefixes(fields, out)?,
            Field::Location => location::encode(fields, out)?,
            Field::ServiceParameters => service_binding::encode(fields, &mut self.scratch, out)?,
        }
        Ok(())
    }

    /// Splits a string that is too long, since the readers of SPF and DKIM records join the parts again.
    fn strings(&mut self, fields: &mut Fields) -> Result<(), Fault> {
        loop {
            self.scratch.clear();
            unescape(fields.string("a string")?, &mut self.scratch)?;
            if self.scratch.is_empty() {
                self.out.push(0);
            }
            for part in self.scratch.chunks(u8::MAX.into()) {
                self.out.push(part.len() as u8);
                self.out.extend_from_slice(part);
            }
            if fields.is_empty() {
                return Ok(());
            }
        }
    }

    /// Decodes the rest of the fields as one, since blanks may fall anywhere among the digits.
    fn digits(&mut self, fields: &mut Fields, encoding: &Encoding, what: &str) -> Result<(), Fault> {
        self.scratch.clear();
        self.scratch.extend_from_slice(fields.word(what)?.as_bytes());
        let start = fields.place.start;
        while !fields.is_empty() {
            self.scratch.extend_from_slice(fields.word(what)?.as_bytes());
        }
        fields.place.start = start;
        // The decoder would join two values that were pasted one after the other.
        if self.scratch.windows(2).any(|pair| pair[0] == b'=' && pair[1] != b'=') {
            return Err(format!("expected {what}, with nothing after its padding").into());
        }
        decode(encoding, &self.scratch, &mut self.out).ok_or_else(|| format!("expected {what}").into())
    }
}

/// Takes the `\#` of RFC 3597. Without a length after it, it is only an escaped `#`.
fn take_generic_mark(fields: &mut Fields) -> bool {
    let mut ahead = fields.clone();
    let found = ahead.take_if(|field| field == r"\#").is_some() && ahead.peek().is_some_and(starts_with_digit);
    if found {
        *fields = ahead;
    }
    found
}

fn hex(text: &str, out: &mut Vec<u8>) -> Option<()> {
    decode(&HEXUPPER_PERMISSIVE, text.as_bytes(), out)
}

fn type_number(fields: &mut Fields) -> Result<u16, Fault> {
    fields.parse("a record type", |text| text.parse().ok().map(|RecordType(number)| number).or_else(|| number(text)))
}

/// RFC 4034 §4.1.2.
fn type_bitmap(fields: &mut Fields, out: &mut Vec<u8>) -> Result<(), Fault> {
    let mut types = Vec::new();
    while !fields.is_empty() {
        types.push(type_number(fields)?.to_be_bytes());
    }
    types.sort_unstable();
    for window in types.chunk_by(|[left, _], [right, _]| left == right) {
        let [number, highest] = window[window.len() - 1];
        let length = highest / 8 + 1;
        out.extend([number, length]);
        let start = out.len();
        out.resize(start + usize::from(length), 0);
        for [_, bit] in window {
            out[start + usize::from(bit / 8)] |= 0x80 >> (bit % 8);
        }
    }
    Ok(())
}

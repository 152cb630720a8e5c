//! Reads a query, keeping as much of a faulty one as its error reply should echo.

use std::net::IpAddr;

use super::cookie::Cookie;
use super::outcome::DropReason;
use super::subnet::Subnet;
use super::wire::{HEADER_LENGTH, POINTER, flag, option};
use crate::zone::{MAX_NAME_LENGTH, RecordType};

pub(super) struct Query<'a> {
    pub id: u16,
    pub flags: u16,
    /// Present if there is exactly one.
    pub question: Option<Question<'a>>,
    pub edns: Option<Edns<'a>>,
    pub is_malformed: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Question<'a> {
    /// Name, type and class as they came.
    pub bytes: &'a [u8],
    pub name: &'a [u8],
    pub record_type: RecordType,
    pub class: u16,
}

#[derive(Default)]
pub(super) struct Edns<'a> {
    pub payload_size: u16,
    pub version: u8,
    pub dnssec_ok: bool,
    pub compact_ok: bool,
    pub wants_nsid: bool,
    pub wants_padding: bool,
    pub subnet: Option<Subnet<'a>>,
    pub cookie: Option<Cookie<'a>>,
}

/// As much as can be read of what a packet asks, for the query log.
pub struct Asked<'a> {
    /// The name, in wire format, and the type.
    pub question: Option<(&'a [u8], RecordType)>,
    pub subnet: Option<(IpAddr, u8)>,
}

impl<'a> Asked<'a> {
    pub fn read(bytes: &'a [u8]) -> Self {
        let query = Query::parse(bytes).ok();
        Self {
            question: query.as_ref().and_then(|query| query.question).map(|it| (it.name, it.record_type)),
            subnet: query.and_then(|query| query.subnet()).map(Subnet::as_sent),
        }
    }
}

impl<'a> Query<'a> {
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DropReason> {
        let (header, body) = bytes.split_first_chunk::<HEADER_LENGTH>().ok_or(DropReason::TooShort)?;
        let [id, flags, counts @ ..]: [u16; 6] =
            std::array::from_fn(|at| u16::from_be_bytes([header[2 * at], header[2 * at + 1]]));
        if flags & flag::RESPONSE != 0 {
            return Err(DropReason::Response);
        }
        let mut query = Self { id, flags, question: None, edns: None, is_malformed: false };
        query.is_malformed = query.read_sections(Reader(body), counts).is_none();
        Ok(query)
    }

    pub fn subnet(&self) -> Option<Subnet<'a>> {
        self.edns.as_ref()?.subnet
    }

    #[inline]
    fn read_sections(&mut self, mut reader: Reader<'a>, counts: [u16; 4]) -> Option<()> {
        let [questions, answers, authorities, additionals] = counts.map(u32::from);
        if questions == 1 {
            self.question = Some(reader.question()?);
        } else {
            for _ in 0..questions {
                reader.name()?;
                reader.take(4)?;
            }
        }
        for index in 0..answers + authorities + additionals {
            let (owner, _) = reader.name()?;
            let &[type_high, type_low, size_high, size_low, _, version, edns_flags, _] = reader.array()?;
            let data = reader.counted();
            if RecordType(u16::from_be_bytes([type_high, type_low])) == RecordType::OPT {
                if self.edns.is_some() {
                    return None;
                }
                let edns = self.edns.insert(Edns {
                    payload_size: u16::from_be_bytes([size_high, size_low]),
                    version,
                    dnssec_ok: edns_flags & flag::DNSSEC_OK != 0,
                    compact_ok: edns_flags & flag::COMPACT_OK != 0,
                    ..Edns::default()
                });
                if owner.len() != 1 || index < answers + authorities {
                    return None;
                }
                // Another version may lay its options out in another way.
                if version == 0 {
                    edns.read_options(Reader(data?))?;
                }
            }
            data?;
        }
        (questions <= 1 && reader.0.is_empty()).then_some(())
    }
}

impl<'a> Edns<'a> {
    #[inline]
    fn read_options(&mut self, mut reader: Reader<'a>) -> Option<()> {
        while !reader.0.is_empty() {
            let (code, data) = (reader.number()?, reader.counted()?);
            match code {
                option::SUBNET if self.subnet.take().is_some() => return None,
                option::SUBNET => self.subnet = Some(Subnet::parse(data)?),
                // Only the first counts (RFC 7873 §5.2).
                option::COOKIE if self.cookie.is_none() => self.cookie = Some(Cookie::parse(data)?),
                option::PADDING => self.wants_padding = true,
                option::NSID => self.wants_nsid = true,
                _ => {}
            }
        }
        Some(())
    }
}

/// The bytes not yet read.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    fn question(&mut self) -> Option<Question<'a>> {
        let start = self.0;
        // There is no earlier name that the first one could point to.
        let (name, Ending::Root) = self.name()? else { return None };
        let (record_type, class) = (RecordType(self.number()?), self.number()?);
        Some(Question { bytes: start.get(..start.len() - self.0.len())?, name, record_type, class })
    }

    /// Pointers are never followed, as no name but the question's is needed.
    #[inline]
    fn name(&mut self) -> Option<(&'a [u8], Ending)> {
        let mut length = 0;
        while length < MAX_NAME_LENGTH {
            match *self.0.get(length)? {
                0 => return Some((self.take(length + 1)?, Ending::Root)),
                label @ 1..=63 => length += 1 + usize::from(label),
                POINTER.. => return Some((self.take(length + 2)?, Ending::Pointer)),
                _ => return None,
            }
        }
        None
    }

    /// Bytes that follow their length.
    #[inline]
    fn counted(&mut self) -> Option<&'a [u8]> {
        let length = self.number()?;
        self.take(usize::from(length))
    }

    #[inline]
    fn number(&mut self) -> Option<u16> {
        self.array().copied().map(u16::from_be_bytes)
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Option<&'a [u8; N]> {
        self.take(N)?.first_chunk()
    }

    #[inline]
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }
}

enum Ending {
    Root,
    Pointer,
}

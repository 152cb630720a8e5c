//! The records of one name, packed into bytes that need little work to become a reply.
//!
//! An RRset is its type (2 bytes), the size of its records (4), and the records. A record is its TTL (4), the size of
//! its data (2), and the data.

use std::iter;

use super::name::split_name;
use super::record::{Record, RecordType};

/// The records of one name and type. There is at least one.
#[derive(Debug, Clone, Copy)]
pub struct Rrset<'a> {
    pub record_type: RecordType,
    packed: &'a [u8],
}

impl<'a> Rrset<'a> {
    /// Each record's TTL and data.
    pub fn records(self) -> impl Iterator<Item = (u32, &'a [u8])> + Clone {
        let mut packed = self.packed;
        iter::from_fn(move || {
            let (ttl, rest) = packed.split_first_chunk()?;
            let (size, rest) = rest.split_first_chunk()?;
            let (data, rest) = rest.split_at_checked(usize::from(u16::from_ne_bytes(*size)))?;
            packed = rest;
            Some((u32::from_ne_bytes(*ttl), data))
        })
    }

    /// The only record of a CNAME, DNAME or SOA.
    pub fn first(self) -> (u32, &'a [u8]) {
        self.records().next().unwrap_or_default()
    }
}

/// The host whose addresses a client wants next, having got this record of `owner`.
pub fn host<'a>(record_type: RecordType, owner: &'a [u8], data: &'a [u8]) -> Option<&'a [u8]> {
    match record_type {
        RecordType::NS => Some(data),
        RecordType::MX => data.get(2..),
        RecordType::SRV => data.get(6..),
        RecordType::SVCB | RecordType::HTTPS => {
            let (priority, rest) = data.split_at_checked(2)?;
            let (target, _) = split_name(rest)?;
            // Outside alias mode, the root stands for the owner (RFC 9460 §2.5.2).
            Some(if target == [0] && priority != [0, 0] { owner } else { target })
        }
        _ => None,
    }
}

/// Appends `records`, which share a name and a type.
pub(super) fn pack(records: &[Record], bytes: &mut Vec<u8>) {
    let Some(first) = records.first() else { return };
    let size: usize = records.iter().map(|record| size_of::<u32>() + size_of::<u16>() + record.data.len()).sum();
    bytes.extend(first.record_type.0.to_ne_bytes());
    bytes.extend((size as u32).to_ne_bytes());
    for record in records {
        bytes.extend(record.ttl.to_ne_bytes());
        bytes.extend((record.data.len() as u16).to_ne_bytes());
        bytes.extend_from_slice(&record.data);
    }
}

#[inline]
pub(super) fn unpack(mut bytes: &[u8]) -> impl Iterator<Item = Rrset<'_>> {
    iter::from_fn(move || {
        let (record_type, rest) = bytes.split_first_chunk()?;
        let (size, rest) = rest.split_first_chunk()?;
        let (packed, rest) = rest.split_at_checked(u32::from_ne_bytes(*size) as usize)?;
        bytes = rest;
        Some(Rrset { record_type: RecordType(u16::from_ne_bytes(*record_type)), packed })
    })
}

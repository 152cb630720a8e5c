//! Writes the records of a reply into a buffer, whole RRsets or nothing, with names compressed.

use std::net::IpAddr;

use arrayvec::ArrayVec;

use super::wire::{HEADER_LENGTH, POINTER, class};
use crate::zone::{RecordType, name};

/// More than the labels of a UDP reply tend to be. Later names are still compressed, but are not pointed to.
const MAX_TARGETS: usize = 96;
/// A pointer has 14 bits.
const POINTER_REACH: usize = 1 << 14;
const QUESTION_POINTER: [u8; 2] = [POINTER, HEADER_LENGTH as u8];

/// They must be written in this order.
#[derive(Clone, Copy)]
pub(super) enum Section {
    Answer,
    Authority,
    Additional,
}

/// There is no room for what was to be written.
pub(super) struct Full;

/// The name of an RRset.
#[derive(Clone, Copy)]
pub(super) enum Owner<'a> {
    Question,
    Name(&'a [u8]),
}

pub(super) struct Writer<'a> {
    /// Ends where the records must end.
    buffer: &'a mut [u8],
    /// Where the records start.
    start: usize,
    length: usize,
    counts: [u16; 3],
    /// The question's name, until the first other name needs it among the targets. A steered reply never does.
    unlisted_question: Option<&'a [u8]>,
    targets: ArrayVec<Target, MAX_TARGETS>,
}

/// How much had been written at one moment.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    length: usize,
    counts: [u16; 3],
}

/// A name in the buffer that a later one may point to.
#[derive(Clone, Copy)]
struct Target {
    offset: u16,
    /// Uncompressed.
    length: u8,
}

impl<'a> Writer<'a> {
    /// Continues a message of `length` bytes that asks about `question_name`.
    #[inline]
    pub fn new(buffer: &'a mut [u8], length: usize, question_name: &'a [u8]) -> Self {
        Self {
            buffer,
            start: length,
            length,
            counts: [0; 3],
            unlisted_question: Some(question_name),
            targets: ArrayVec::new(),
        }
    }

    pub fn length(&self) -> usize {
        self.length
    }

    /// The records in each [`Section`].
    pub fn counts(&self) -> [u16; 3] {
        self.counts
    }

    #[inline]
    pub fn mark(&self) -> Mark {
        Mark { length: self.length, counts: self.counts }
    }

    /// Takes back the records that were written since.
    pub fn rewind(&mut self, Mark { length, counts }: Mark) {
        (self.length, self.counts) = (length, counts);
        self.targets.retain(|target| usize::from(target.offset) < length);
    }

    /// Takes back every record.
    pub fn clear(&mut self) {
        self.rewind(Mark { length: self.start, counts: [0; 3] });
    }

    /// Writes records given as TTL and uncompressed data.
    pub fn rrset<'d>(
        &mut self,
        section: Section,
        owner: Owner,
        record_type: RecordType,
        records: impl IntoIterator<Item = (u32, &'d [u8])>,
    ) -> Result<(), Full> {
        self.whole(section, records, |writer, (ttl, data)| {
            writer.record_head(owner, record_type, ttl, 0)?;
            let start = writer.length;
            writer.data(record_type, data)?;
            let size = (writer.length - start) as u16;
            writer.buffer[start - 2..start].copy_from_slice(&size.to_be_bytes());
            Ok(())
        })
    }

    /// Writes an answer of addresses, all of one family.
    #[inline]
    pub fn addresses(&mut self, owner: Owner, ttl: u32, addresses: &[IpAddr]) -> Result<(), Full> {
        self.whole(Section::Answer, addresses, |writer, address| match address {
            IpAddr::V4(address) => {
                writer.record_head(owner, RecordType::A, ttl, 4).and_then(|()| writer.put(&address.octets()))
            }
            IpAddr::V6(address) => {
                writer.record_head(owner, RecordType::AAAA, ttl, 16).and_then(|()| writer.put(&address.octets()))
            }
        })
    }

    #[inline]
    fn whole<T>(
        &mut self,
        section: Section,
        records: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T) -> Result<(), Full>,
    ) -> Result<(), Full> {
        let start = self.length;
        let mut count = 0;
        for record in records {
            if write(self, record).is_err() {
                self.rewind(Mark { length: start, counts: self.counts });
                return Err(Full);
            }
            count += 1;
        }
        self.counts[section as usize] += count;
        Ok(())
    }

    #[inline]
    fn record_head(&mut self, owner: Owner, record_type: RecordType, ttl: u32, size: u16) -> Result<(), Full> {
        match owner {
            Owner::Question => self.put(&QUESTION_POINTER)?,
            Owner::Name(name) => self.name(name)?,
        }
        let mut head = [0; 10];
        head[..2].copy_from_slice(&record_type.0.to_be_bytes());
        head[2..4].copy_from_slice(&class::INTERNET.to_be_bytes());
        head[4..8].copy_from_slice(&ttl.to_be_bytes());
        head[8..].copy_from_slice(&size.to_be_bytes());
        self.put(&head)
    }

    /// Only the types of RFC 1035 may have the names in their data compressed (RFC 3597 §4).
    fn data(&mut self, record_type: RecordType, data: &[u8]) -> Result<(), Full> {
        let (before, names) = match record_type {
            RecordType::NS | RecordType::CNAME | RecordType::PTR => (0, 1),
            RecordType::SOA => (0, 2),
            RecordType::MX => (2, 1),
            _ => return self.put(data),
        };
        let (head, mut rest) = data.split_at(before.min(data.len()));
        self.put(head)?;
        for _ in 0..names {
            let Some((name, after)) = name::split_name(rest) else { break };
            self.name(name)?;
            rest = after;
        }
        self.put(rest)
    }

    fn name(&mut self, name: &[u8]) -> Result<(), Full> {
        if let Some(question) = self.unlisted_question.take() {
            self.list(question, question.len(), HEADER_LENGTH);
        }
        let start = self.length;
        let mut suffixes = name::suffixes(name).take_while(|suffix| suffix.len() > 1);
        let Some((suffix, offset)) = suffixes.find_map(|suffix| Some((suffix, self.offset_of(suffix)?))) else {
            self.put(name)?;
            self.list(name, name.len(), start);
            return Ok(());
        };
        let spelt = name.len() - suffix.len();
        self.put(&name[..spelt])?;
        self.put(&(u16::from(POINTER) << 8 | offset).to_be_bytes())?;
        self.list(name, spelt, start);
        Ok(())
    }

    /// Makes targets of the labels in the first `spelt` bytes of `name`, which stands at `start`.
    fn list(&mut self, name: &[u8], spelt: usize, start: usize) {
        for suffix in name::suffixes(name) {
            let skipped = name.len() - suffix.len();
            if skipped >= spelt || suffix.len() <= 1 || start + skipped >= POINTER_REACH || self.targets.is_full() {
                break;
            }
            self.targets.push(Target { offset: (start + skipped) as u16, length: suffix.len() as u8 });
        }
    }

    fn offset_of(&self, name: &[u8]) -> Option<u16> {
        let candidates = self.targets.iter().filter(|target| usize::from(target.length) == name.len());
        candidates.map(|target| target.offset).find(|offset| self.holds(usize::from(*offset), name))
    }

    /// Whether the name at `offset` is `name`. Our own pointers lead back and to a label, so this ends.
    fn holds(&self, mut offset: usize, mut name: &[u8]) -> bool {
        loop {
            match self.buffer.get(offset..self.length) {
                Some([0, ..]) => return name == [0],
                Some([high @ POINTER..=u8::MAX, low, ..]) => {
                    offset = usize::from(u16::from_be_bytes([high - POINTER, *low]))
                }
                Some(written @ [length, ..]) => {
                    let size = 1 + usize::from(*length);
                    match (written.get(..size), name.split_off(..size)) {
                        (Some(written), Some(label)) if written.eq_ignore_ascii_case(label) => offset += size,
                        _ => return false,
                    }
                }
                _ => return false,
            }
        }
    }

    #[inline]
    fn put(&mut self, bytes: &[u8]) -> Result<(), Full> {
        self.buffer.get_mut(self.length..self.length + bytes.len()).ok_or(Full)?.copy_from_slice(bytes);
        self.length += bytes.len();
        Ok(())
    }
}

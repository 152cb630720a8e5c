//! The names of one zone, and the search of RFC 1034 §4.3.2 among them.
//!
//! Every name that exists, empty non-terminals included, is in one hash table. A search costs a probe for each label
//! below the apex, whatever the size of the zone.

use std::hash::BuildHasher;

use arrayvec::ArrayVec;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::name::{self, MAX_NAME_LENGTH, WireName};
use super::record::{Record, RecordType};
use super::rrset::{self, Rrset};
use super::serial::SerialLabel;
use crate::config::{Serial, ServiceId};

const WILDCARD_LABEL: &[u8] = b"\x01*";

pub struct Zone {
    /// Names and packed RRsets, starting with the origin.
    bytes: Vec<u8>,
    apex: Entry,
    below_apex: HashTable<Entry>,
    hasher: RandomState,
    /// The patterns among the children of one name each.
    serial_labels: Vec<Vec<SerialLabel>>,
    /// Of its records and its steered names.
    pub longest_ttl: u32,
}

/// Where a search ends.
#[derive(Clone, Copy)]
pub enum Found<'a> {
    /// The name exists, or a wildcard stands for it.
    Name(Node<'a>),
    /// The name is at or below this delegation.
    Cut(Node<'a>),
    /// The name is below this owner of a DNAME.
    Dname(Node<'a>),
    Nothing,
}

/// What one name holds.
#[derive(Clone, Copy, Default)]
pub struct Node<'a> {
    /// As the zone holds it: a wildcard keeps its `*`, and a name that only a pattern makes has none.
    pub name: &'a [u8],
    pub steering: Option<(ServiceId, Option<Serial>)>,
    packed: &'a [u8],
}

impl<'a> Node<'a> {
    /// In the order of their type numbers.
    pub fn rrsets(self) -> impl Iterator<Item = Rrset<'a>> {
        rrset::unpack(self.packed)
    }

    #[inline]
    pub fn rrset(self, record_type: RecordType) -> Option<Rrset<'a>> {
        self.rrsets().find(|rrset| rrset.record_type == record_type)
    }
}

/// A name in the table. Its numbers are positions in the zone's lists.
#[derive(Clone, Copy, Default)]
struct Entry {
    name_start: u32,
    name_length: u8,
    rrsets_start: u32,
    rrsets_end: u32,
    is_cut: bool,
    has_dname: bool,
    has_wildcard: bool,
    service: Option<ServiceId>,
    serial_labels: Option<u32>,
}

impl Entry {
    #[inline]
    fn name<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.name_start as usize..][..usize::from(self.name_length)]
    }
}

impl Zone {
    pub fn origin(&self) -> &[u8] {
        self.apex.name(&self.bytes)
    }

    pub fn apex(&self) -> Node<'_> {
        self.node(&self.apex)
    }

    /// Searches for `name`, which is in lower case and within the zone.
    pub fn find(&self, name: &[u8]) -> Found<'_> {
        let mut starts = ArrayVec::<u8, { MAX_NAME_LENGTH / 2 }>::new();
        for suffix in name::suffixes(name).take_while(|suffix| suffix.len() > usize::from(self.apex.name_length)) {
            if starts.try_push((name.len() - suffix.len()) as u8).is_err() {
                return Found::Nothing;
            }
        }
        let mut encloser = &self.apex;
        let mut by_pattern = None;
        while let Some(start) = starts.pop() {
            if encloser.has_dname {
                return Found::Dname(self.node(encloser));
            }
            let child = &name[usize::from(start)..];
            by_pattern = self.match_serial(encloser, name::first_label(child));
            match self.entry_below_apex(child) {
                Some(entry) if entry.is_cut => return Found::Cut(self.node(entry)),
                Some(entry) => encloser = entry,
                None if by_pattern.is_none() => return self.wildcard_of(encloser),
                // A serial's name exists, so no wildcard above it stands for the names below it.
                None if !starts.is_empty() => return Found::Nothing,
                None => return Found::Name(Node { name: &[], steering: by_pattern, packed: &[] }),
            }
        }
        let node = self.node(encloser);
        Found::Name(Node { steering: node.steering.or(by_pattern), ..node })
    }

    /// The records written for exactly `name`, even below a cut, where glue is.
    pub fn written(&self, name: &[u8]) -> Option<Node<'_>> {
        let entry = if name == self.origin() { Some(&self.apex) } else { self.entry_below_apex(name) };
        entry.map(|entry| self.node(entry))
    }

    #[inline]
    fn match_serial(&self, parent: &Entry, label: &[u8]) -> Option<(ServiceId, Option<Serial>)> {
        let patterns = &self.serial_labels[parent.serial_labels? as usize];
        patterns.iter().find_map(|pattern| Some((pattern.service, Some(pattern.serial_of(label)?))))
    }

    fn wildcard_of(&self, encloser: &Entry) -> Found<'_> {
        if !encloser.has_wildcard {
            return Found::Nothing;
        }
        WireName::join(WILDCARD_LABEL, encloser.name(&self.bytes))
            .and_then(|wildcard| self.entry_below_apex(&wildcard))
            .map_or(Found::Nothing, |entry| Found::Name(self.node(entry)))
    }

    #[inline]
    fn entry_below_apex(&self, name: &[u8]) -> Option<&Entry> {
        self.below_apex.find(self.hasher.hash_one(name), |entry| entry.name(&self.bytes) == name)
    }

    #[inline]
    fn node(&self, entry: &Entry) -> Node<'_> {
        Node {
            name: entry.name(&self.bytes),
            steering: entry.service.map(|service| (service, None)),
            packed: &self.bytes[entry.rrsets_start as usize..entry.rrsets_end as usize],
        }
    }
}

/// Filling a zone. Every name given is in lower case and within the zone.
impl Zone {
    /// Twice the records that a zone file may hold: a deep name brings an empty non-terminal for each label.
    pub(super) const MAX_NAMES: usize = 10_000_000;
    /// Half of what an entry's positions reach, which leaves room for the name that passes the limit.
    pub(super) const MAX_BYTES: usize = 1 << 31;

    pub(super) fn new(origin: &[u8], expected_names: usize) -> Self {
        Self {
            bytes: origin.to_vec(),
            apex: Entry { name_length: origin.len() as u8, ..Entry::default() },
            below_apex: HashTable::with_capacity(expected_names),
            hasher: RandomState::default(),
            serial_labels: Vec::new(),
            longest_ttl: 0,
        }
    }

    pub(super) fn is_overfull(&self) -> bool {
        self.below_apex.len() > Self::MAX_NAMES || self.bytes.len() > Self::MAX_BYTES
    }

    /// Adds all the records of one name, sorted by type.
    pub(super) fn add_records(&mut self, name: &[u8], records: &[Record]) {
        // Made first, so that the name lies just before its records and shares their cache line.
        self.entry_mut(name);
        let start = self.bytes.len() as u32;
        for records in records.chunk_by(|a, b| a.record_type == b.record_type) {
            rrset::pack(records, &mut self.bytes);
        }
        let end = self.bytes.len() as u32;
        let has = |record_type| records.iter().any(|record| record.record_type == record_type);
        let is_cut = has(RecordType::NS) && name != self.origin();
        let entry = self.entry_mut(name);
        *entry = Entry { rrsets_start: start, rrsets_end: end, is_cut, has_dname: has(RecordType::DNAME), ..*entry };
    }

    pub(super) fn steer(&mut self, name: &[u8], service: ServiceId) {
        self.entry_mut(name).service = Some(service);
    }

    pub(super) fn steer_children(&mut self, parent: &[u8], label: SerialLabel) {
        let next = self.serial_labels.len() as u32;
        let position = *self.entry_mut(parent).serial_labels.get_or_insert(next);
        if position == next {
            self.serial_labels.push(Vec::new());
        }
        let labels = &mut self.serial_labels[position as usize];
        labels.insert(labels.partition_point(|other| other.width() <= label.width()), label);
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
    }

    /// Makes the name and its ancestors exist, if they do not yet.
    fn entry_mut(&mut self, name: &[u8]) -> &mut Entry {
        if name.len() <= self.origin().len() {
            return &mut self.apex;
        }
        if self.entry_below_apex(name).is_none() {
            self.bytes.extend_from_slice(name);
            self.add_suffix(name, self.bytes.len());
        }
        let found = self.below_apex.find_mut(self.hasher.hash_one(name), |entry| entry.name(&self.bytes) == name);
        found.expect("the name has just been added")
    }

    /// Adds a new name whose bytes end at `end`. Its new ancestors share those bytes.
    fn add_suffix(&mut self, name: &[u8], end: usize) {
        let entry = Entry { name_start: (end - name.len()) as u32, name_length: name.len() as u8, ..Entry::default() };
        let rehash = |entry: &Entry| self.hasher.hash_one(entry.name(&self.bytes));
        self.below_apex.insert_unique(self.hasher.hash_one(name), entry, rehash);
        let Some(parent) = name::parent(name) else { return };
        if self.written(parent).is_none() {
            self.add_suffix(parent, end);
        }
        if name.starts_with(WILDCARD_LABEL) {
            self.entry_mut(parent).has_wildcard = true;
        }
    }
}

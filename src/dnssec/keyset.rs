//! The keys of one zone, with what each does.

use std::sync::Arc;

use super::key::Key;
use crate::zone::RecordType;

/// Every key is in the DNSKEY RRset, whatever its duties.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Duties {
    /// It signs the DNSKEY, CDS and CDNSKEY RRsets.
    pub signs_keys: bool,
    /// It signs all others.
    pub signs_data: bool,
    /// CDS and CDNSKEY ask the parent to point to it.
    pub is_for_parent: bool,
}

pub struct Keyset {
    keys: Vec<(Arc<Key>, Duties)>,
    /// In the order of [`Self::TYPES`].
    records: [Vec<Box<[u8]>>; 3],
}

impl Keyset {
    /// What it adds to the apex, in rising order.
    pub const TYPES: [RecordType; 3] = [RecordType::DNSKEY, RecordType::CDS, RecordType::CDNSKEY];

    /// Of those records, in seconds. A roll has to wait for it, and a resolver asks again after it.
    pub const TTL: u32 = 3600;

    pub fn new(origin: &[u8], keys: Vec<(Arc<Key>, Duties)>) -> Self {
        let for_parent = || keys.iter().filter(|(_, duties)| duties.is_for_parent).map(|(key, _)| key);
        let records = [
            keys.iter().map(|(key, _)| key.dnskey().into()).collect(),
            for_parent().map(|key| key.ds(origin)).collect(),
            for_parent().map(|key| key.dnskey().into()).collect(),
        ];
        Self { keys, records }
    }

    /// Has CDS and CDNSKEY ask the parent to remove its DS (RFC 8078 §4).
    pub fn going_insecure(mut self) -> Self {
        self.records[1] = vec![[0, 0, 0, 0, 0].into()];
        self.records[2] = vec![[0, 0, 3, 0, 0].into()];
        self
    }

    /// The data of the apex's records of this type.
    pub fn records(&self, record_type: RecordType) -> &[Box<[u8]>] {
        Self::TYPES.iter().position(|&it| it == record_type).map_or(&[], |at| &self.records[at])
    }

    pub(super) fn signing(&self, record_type: RecordType) -> impl Iterator<Item = &Key> {
        let is_of_keys = Self::TYPES.contains(&record_type);
        let signs = move |duties: &Duties| if is_of_keys { duties.signs_keys } else { duties.signs_data };
        self.keys.iter().filter(move |(_, duties)| signs(duties)).map(|(key, _)| &**key)
    }
}

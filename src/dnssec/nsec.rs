//! The data of an NSEC record that covers nothing but its own name (RFC 9824).

use arrayvec::ArrayVec;

use crate::zone::{MAX_NAME_LENGTH, RecordType, WireName, name};

const MAX_LABEL_LENGTH: usize = 63;

/// A window's number and length, and a bit for each of its 256 types (RFC 4034 §4.1.2).
const MAX_WINDOW_BYTES: usize = 2 + 32;

pub struct Nsec {
    data: ArrayVec<u8, { MAX_NAME_LENGTH + 256 * MAX_WINDOW_BYTES }>,
    /// Where the windows start.
    bitmap: usize,
}

impl Nsec {
    /// It lists RRSIG and NSEC. The names are in lower case. Nothing below a cut is the zone's to speak of.
    pub fn new(owner: &[u8], origin: &[u8], is_cut: bool) -> Self {
        let below = WireName::join(b"\x01\0", owner).filter(|_| !is_cut);
        let next = below.unwrap_or_else(|| next_beside(owner, origin));
        let mut nsec = Self { data: next.iter().copied().collect(), bitmap: next.len() };
        nsec.add(RecordType::RRSIG);
        nsec.add(RecordType::NSEC);
        nsec
    }

    pub fn add(&mut self, record_type: RecordType) {
        let [window, low] = record_type.0.to_be_bytes();
        let mut at = self.bitmap;
        while self.data.get(at).is_some_and(|&number| number < window) {
            at += 2 + usize::from(self.data[at + 1]);
        }
        if self.data.get(at) != Some(&window) {
            self.data.insert(at, 0);
            self.data.insert(at, window);
        }
        while self.data[at + 1] <= low / 8 {
            self.data.insert(at + 2 + usize::from(self.data[at + 1]), 0);
            self.data[at + 1] += 1;
        }
        self.data[at + 2 + usize::from(low / 8)] |= 0x80 >> (low % 8);
    }

    pub fn data(&self) -> &[u8] {
        &self.data
    }
}

/// The first name after `owner` and all below it, in the order of RFC 4034 §6.1. After the last comes the apex.
fn next_beside(owner: &[u8], origin: &[u8]) -> WireName {
    let after = |name: &[u8]| {
        let mut label: ArrayVec<u8, { 1 + MAX_LABEL_LENGTH }> = name.get(..=usize::from(name[0]))?.try_into().ok()?;
        if name.len() == MAX_NAME_LENGTH || label.try_push(0).is_err() {
            let last = label[1..].iter().rposition(|&byte| byte != u8::MAX)? + 1;
            label.truncate(last + 1);
            // Capitals are ordered as small letters.
            label[last] = if label[last] + 1 == b'A' { b'Z' + 1 } else { label[last] + 1 };
        }
        label[0] = label.len() as u8 - 1;
        WireName::join(&label, name::parent(name)?)
    };
    let mut within = name::suffixes(owner).take_while(|name| name.len() > origin.len());
    within.find_map(after).or_else(|| WireName::new(origin)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wire(labels: &[&[u8]]) -> Vec<u8> {
        let labels = labels.iter().copied().chain([&b"example"[..], b""]);
        labels.flat_map(|label| [&[label.len() as u8], label].concat()).collect()
    }

    fn next(labels: &[&[u8]], is_cut: bool) -> Vec<u8> {
        let nsec = Nsec::new(&wire(labels), &wire(&[]), is_cut);
        nsec.data[..nsec.bitmap].to_vec()
    }

    #[test]
    fn next_name_is_the_very_next_also_where_no_label_can_be_added() {
        assert_eq!(next(&[b"a"], false), wire(&[b"\0", b"a"]));
        assert_eq!(next(&[b"sub"], true), wire(&[b"sub\0"]));

        // With these, a first label of 53 bytes makes a name of 255.
        let (long, top) = ([b'x'; 63], [u8::MAX; 63]);
        let label = |length: usize, end: &[u8]| [&long[..length - end.len()], end].concat();
        let deep = |first: &[u8]| next(&[first, &long, &long, &long], false);
        assert_eq!(deep(&long[..51]), wire(&[b"\0", &long[..51], &long, &long, &long]));
        for (first, expected) in [
            (label(52, b""), label(53, b"\0")),
            (label(53, b"a"), label(53, b"b")),
            (label(53, b"@"), label(53, b"[")),
            (label(53, b"a\xff\xff"), label(51, b"b")),
        ] {
            assert_eq!(deep(&first), wire(&[&expected, &long, &long, &long]));
        }
        assert_eq!(deep(&top[..53]), wire(&[&label(63, b"y"), &long, &long]));
        assert_eq!(next(&[&top[..53], &top, &top, &top], false), wire(&[]));
    }

    #[test]
    fn bitmap_is_that_of_rfc_4034() {
        let mut nsec = Nsec::new(&wire(&[]), &wire(&[]), false);
        [1234, 1, 15, 15].into_iter().for_each(|number| nsec.add(RecordType(number)));
        let expected = [&[0, 6, 0x40, 1, 0, 0, 0, 3, 4, 0x1b][..], &[0; 26], &[0x20]].concat();
        assert_eq!(nsec.data[nsec.bitmap..], expected);
    }
}

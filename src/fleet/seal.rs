//! What starts every message and every value in the store: a checksum and a version. See `docs/formats.md`.
//!
//! ```text
//! checksum (8 bytes, little-endian) | version (1) | content
//! ```
//!
//! The checksum is XXH3 of all that follows it, seeded by the topic or key. It covers the version, so damage is never
//! taken for the work of a later release. It is no signature.

use bytes::Bytes;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

const CHECKSUM_BYTES: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("is cut off or damaged")]
    Damaged,
    #[error("has version {found}, from a later release of usher; this one reads up to version {known}")]
    Newer { found: u8, known: u8 },
}

/// `name` is the topic or the key.
pub fn seal(name: &str, version: u8, content: &[u8]) -> Bytes {
    let mut sealed = [&[0; CHECKSUM_BYTES][..], &[version], content].concat();
    let (sum, checked) = sealed.split_at_mut(CHECKSUM_BYTES);
    sum.copy_from_slice(&checksum(name, checked));
    sealed.into()
}

/// `known` is the latest version that the caller reads.
pub fn unseal<'a>(name: &str, known: u8, sealed: &'a [u8]) -> Result<&'a [u8], Unreadable> {
    let whole = sealed.split_first_chunk().filter(|(sum, checked)| **sum == checksum(name, checked));
    match whole.and_then(|(_, checked)| checked.split_first()) {
        None | Some((0, _)) => Err(Unreadable::Damaged),
        Some((&found, _)) if found > known => Err(Unreadable::Newer { found, known }),
        Some((_, content)) => Ok(content),
    }
}

fn checksum(name: &str, checked: &[u8]) -> [u8; CHECKSUM_BYTES] {
    xxh3_64_with_seed(checked, xxh3_64(name.as_bytes())).to_le_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_flipped_bit_every_cut_and_another_name_are_damage() {
        let sealed = seal("beat", 1, b"hello");
        assert_eq!(unseal("beat", 1, &sealed), Ok(&b"hello"[..]));
        for bit in 0..sealed.len() * 8 {
            let mut flipped = sealed.to_vec();
            flipped[bit / 8] ^= 1 << (bit % 8);
            for damaged in [&flipped, &sealed[..bit / 8]] {
                assert_eq!(unseal("beat", 1, damaged), Err(Unreadable::Damaged));
            }
        }
        assert_eq!(unseal("tally", 1, &sealed), Err(Unreadable::Damaged));
    }

    #[test]
    fn earlier_version_is_read_and_a_later_one_is_told_from_damage() {
        assert_eq!(unseal("beat", 2, &seal("beat", 1, b"old")), Ok(&b"old"[..]));
        assert_eq!(unseal("beat", 2, &seal("beat", 3, b"new")), Err(Unreadable::Newer { found: 3, known: 2 }));
    }
}

//! A ledger as a value in the fleet's store: a checksum, a format version, and deflated JSON.
//!
//! The checksum covers the version, so damage is never taken for the work of a later release.

use miniz_oxide::deflate::compress_to_vec;
use miniz_oxide::inflate::decompress_to_vec_with_limit;
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

/// Rises when an older release could no longer read a ledger, or would drop a part of it.
const VERSION: u8 = 1;

/// The usual balance of time and size.
const COMPRESSION_LEVEL: u8 = 6;

/// The most drains with the longest names and reasons, twice over.
const MAX_UNPACKED_BYTES: usize = 32 << 20;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Unreadable {
    Damaged,
    Newer(u8),
}

/// `None` if no node would unpack it, for its size.
pub(super) fn pack(ledger: &impl Serialize) -> Option<Vec<u8>> {
    let json = serde_json::to_vec(ledger).ok().filter(|json| json.len() <= MAX_UNPACKED_BYTES)?;
    Some(seal(VERSION, &compress_to_vec(&json, COMPRESSION_LEVEL)))
}

pub(super) fn unpack<T: DeserializeOwned>(value: &[u8]) -> Result<T, Unreadable> {
    let whole = value.split_first_chunk().filter(|(checksum, rest)| **checksum == xxh3_64(rest).to_be_bytes());
    match whole.and_then(|(_, rest)| rest.split_first()) {
        Some((&VERSION, deflated)) => {
            let json = decompress_to_vec_with_limit(deflated, MAX_UNPACKED_BYTES).map_err(|_| Unreadable::Damaged)?;
            serde_json::from_slice(&json).map_err(|_| Unreadable::Damaged)
        }
        Some((&version, _)) if version > VERSION => Err(Unreadable::Newer(version)),
        _ => Err(Unreadable::Damaged),
    }
}

fn seal(version: u8, deflated: &[u8]) -> Vec<u8> {
    let checked = [&[version], deflated].concat();
    [&xxh3_64(&checked).to_be_bytes()[..], &checked].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_flipped_bit_and_every_cut_is_damage() {
        let value = pack(&["fra", "ams"]).unwrap();
        assert_eq!(unpack(&value), Ok(["fra".to_owned(), "ams".to_owned()]));
        for bit in 0..value.len() * 8 {
            let mut flipped = value.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            for damaged in [&flipped, &value[..bit / 8]] {
                assert_eq!(unpack::<Vec<String>>(damaged), Err(Unreadable::Damaged));
            }
        }
    }

    #[test]
    fn later_format_is_told_from_damage() {
        assert_eq!(unpack::<u8>(&seal(VERSION + 1, b"anything")), Err(Unreadable::Newer(VERSION + 1)));
    }
}

//! A ledger as a value in the fleet's store: deflated JSON, under a seal.

use bytes::Bytes;
use miniz_oxide::deflate::compress_to_vec;
use miniz_oxide::inflate::decompress_to_vec_with_limit;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::fleet::{Unreadable, seal, unseal};

/// Rises only when an earlier release would misread a ledger.
const VERSION: u8 = 1;

/// The usual balance of time and size.
const COMPRESSION_LEVEL: u8 = 6;

/// The most drains with the longest names and reasons, twice over.
const MAX_UNPACKED_BYTES: usize = 32 << 20;

/// Why a value that is whole must be left alone.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Newer {
    #[error(transparent)]
    Version(Unreadable),
    #[error("holds what only a later release of usher reads")]
    Contents,
}

/// `None` if no node would unpack it, for its size.
pub(super) fn pack(key: &str, ledger: &impl Serialize) -> Option<Bytes> {
    let json = serde_json::to_vec(ledger).ok().filter(|json| json.len() <= MAX_UNPACKED_BYTES)?;
    Some(seal(key, VERSION, &compress_to_vec(&json, COMPRESSION_LEVEL)))
}

/// `None` if the value is damaged. One with the right checksum is as some node wrote it, and so never counts as that.
pub(super) fn unpack<T: DeserializeOwned>(key: &str, value: &[u8]) -> Result<Option<T>, Newer> {
    let deflated = match unseal(key, VERSION, value) {
        Err(Unreadable::Damaged) => return Ok(None),
        unsealed => unsealed.map_err(Newer::Version)?,
    };
    let json = decompress_to_vec_with_limit(deflated, MAX_UNPACKED_BYTES).map_err(|_| Newer::Contents)?;
    serde_json::from_slice(&json).map(Some).map_err(|_| Newer::Contents)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::state::DrainLedger;

    #[test]
    fn value_is_read_only_under_its_own_key() {
        let value = pack("drains", &["fra", "ams"]).unwrap();
        assert_eq!(unpack("drains", &value), Ok(Some(["fra".to_owned(), "ams".to_owned()])));
        assert_eq!(unpack::<Vec<String>>("joined", &value), Ok(None));
    }

    #[test]
    fn work_of_a_later_release_is_not_taken_for_damage() {
        let error = unpack::<DrainLedger>("drains", &seal("drains", 2, b"anything")).unwrap_err();
        assert!(error.to_string().starts_with("has version 2, from a later release"), "{error}");

        let unpacked = |drain| {
            let ledger = json!({"fra": {"stamp": {"ms": 1, "node": "ns1"}, "value": drain}});
            unpack::<DrainLedger>("drains", &pack("drains", &ledger).unwrap()).map(|ledger| ledger.is_some())
        };
        assert_eq!(unpacked(json!({"since_ms": 1})), Ok(true));
        assert_eq!(unpacked(json!({"since_ms": 1, "added": 1})), Err(Newer::Contents));
    }
}

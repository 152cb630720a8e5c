//! The form of a message on the wire: who sent it, deflated where that pays, in parts that NATS will carry.
//!
//! ```text
//! seal | header (postcard) | a stretch of the packed body
//! ```

use std::sync::Arc;

use bytes::Bytes;
use miniz_oxide::{deflate, inflate};
use serde::{Deserialize, Serialize};

use super::body::encode;
use super::seal::{Unreadable, seal, unseal};
use crate::config::read::parse_name;

/// Of the header and of all bodies. Nodes that differ in it do not hear each other, so add a field or a topic instead.
pub const VERSION: u8 = 1;
/// Over ten bytes for each of 20 million units.
pub const MAX_BODY_BYTES: usize = 256 << 20;
/// The seal, and a header with the longest name and the largest numbers.
const MAX_OVERHEAD: usize = 128;
/// Other topics and the lease wait for one part at most: a tenth of a second at 10 Mbit/s.
const MAX_PART_BYTES: usize = 128 << 10;
/// Setting up the compressor costs more than a shorter body can save.
const MIN_DEFLATED_BYTES: usize = 512;
/// The fastest; each round sends anew.
const LEVEL: u8 = 1;
/// Inflating this takes about a millisecond, so more belongs on a thread that may block.
pub const LARGE_BYTES: usize = 64 << 10;

const DAMAGED: Fault = Fault::Unreadable(Unreadable::Damaged);

/// One process of one node. During an upgrade a node has two.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "(String, u64)", try_from = "(String, u64)")]
pub struct Sender {
    pub node: Arc<str>,
    pub instance: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("it {0}")]
    Unreadable(#[from] Unreadable),
    #[error("it is larger than {} MiB", MAX_BODY_BYTES >> 20)]
    TooLarge,
}

/// A whole body, as it travels.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packed {
    /// Deflated if they are fewer than `length`.
    pub bytes: Bytes,
    pub length: usize,
}

/// One message of NATS.
#[derive(Debug, Clone)]
pub struct Part {
    pub header: Header,
    pub bytes: Bytes,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    pub from: Sender,
    /// Tells the sender's messages on one topic apart.
    pub number: u64,
    pub length: usize,
    pub packed_length: usize,
    /// Of this part, in the packed body.
    pub offset: usize,
}

impl Packed {
    pub fn new(body: Bytes) -> Self {
        let length = body.len();
        let deflated = (length >= MIN_DEFLATED_BYTES).then(|| deflate::compress_to_vec(&body, LEVEL));
        // Every receiver has to inflate it, which a saving of a few percent is not worth.
        let deflated = deflated.filter(|deflated| deflated.len() < length - length / 16);
        Self { bytes: deflated.map_or(body, Bytes::from), length }
    }

    /// At least one, and none longer than `max_payload` if that leaves room for a header.
    pub fn parts(&self, topic: &str, from: &Sender, number: u64, max_payload: usize) -> impl Iterator<Item = Bytes> {
        let room = max_payload.min(MAX_PART_BYTES).saturating_sub(MAX_OVERHEAD).max(1);
        let (length, packed_length) = (self.length, self.bytes.len());
        (0..packed_length.max(1)).step_by(room).map(move |offset| {
            let header = encode(&Header { from: from.clone(), number, length, packed_length, offset });
            seal(topic, VERSION, &[&header[..], &self.bytes[offset..packed_length.min(offset + room)]].concat())
        })
    }

    /// Never makes more than the header announced.
    pub fn unpack(self) -> Result<Bytes, Fault> {
        if self.bytes.len() == self.length {
            return Ok(self.bytes);
        }
        let body = inflate::decompress_to_vec_with_limit(&self.bytes, self.length + 1).ok();
        body.filter(|body| body.len() == self.length).map(Bytes::from).ok_or(DAMAGED)
    }
}

impl Part {
    pub fn parse(topic: &str, payload: &Bytes) -> Result<Self, Fault> {
        let content = unseal(topic, VERSION, payload)?;
        let (header, bytes) = postcard::take_from_bytes::<Header>(content).map_err(|_| DAMAGED)?;
        if header.length > MAX_BODY_BYTES {
            return Err(Fault::TooLarge);
        }
        if header.packed_length > header.length || header.offset.saturating_add(bytes.len()) > header.packed_length {
            return Err(DAMAGED);
        }
        Ok(Self { header, bytes: payload.slice_ref(bytes) })
    }
}

impl From<Sender> for (String, u64) {
    fn from(sender: Sender) -> Self {
        (sender.node.to_string(), sender.instance)
    }
}

/// The name goes on into logs, labels and pages.
impl TryFrom<(String, u64)> for Sender {
    type Error = String;

    fn try_from((node, instance): (String, u64)) -> Result<Self, String> {
        Ok(Self { node: parse_name(&node)?.into(), instance })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ns1() -> Sender {
        Sender { node: "ns1".into(), instance: 300 }
    }

    fn forged(length: usize, packed_length: usize, offset: usize, bytes: &[u8]) -> Result<Part, Fault> {
        let header = encode(&Header { from: ns1(), number: 1, length, packed_length, offset });
        Part::parse("beat", &seal("beat", VERSION, &[&header[..], bytes].concat()))
    }

    #[test]
    fn header_that_contradicts_itself_is_refused() {
        assert!(forged(9, 5, 2, b"abc").is_ok());
        for (length, packed_length, offset) in [(9, 5, 3), (4, 5, 0), (9, 5, usize::MAX)] {
            assert_eq!(forged(length, packed_length, offset, b"abc").unwrap_err(), DAMAGED);
        }
        assert_eq!(forged(MAX_BODY_BYTES + 1, 5, 0, b"abc").unwrap_err(), Fault::TooLarge);
    }

    #[test]
    fn sender_with_an_unsafe_name_is_refused() {
        assert_eq!(postcard::from_bytes(&encode(&("ns1", 300_u64))), Ok(ns1()));
        assert!(postcard::from_bytes::<Sender>(&encode(&("<b>\n", 300_u64))).is_err());
    }

    #[test]
    fn body_inflates_to_the_announced_length_or_not_at_all() {
        let Packed { bytes, length } = Packed::new(vec![0; 1 << 20].into());
        assert!(bytes.len() < 10_000);
        for wrong in [20_000, length - 1, length + 1] {
            assert_eq!(Packed { bytes: bytes.clone(), length: wrong }.unpack(), Err(DAMAGED));
        }
        assert_eq!(Packed { bytes, length }.unpack().unwrap(), vec![0; 1 << 20]);
    }

    #[test]
    fn longest_header_fits_its_allowance() {
        let from = Sender { node: "n".repeat(63).into(), instance: u64::MAX };
        let most = MAX_BODY_BYTES;
        let header = Header { from, number: u64::MAX, length: most, packed_length: most, offset: most };
        assert!(seal("beat", VERSION, &encode(&header)).len() <= MAX_OVERHEAD);
    }
}

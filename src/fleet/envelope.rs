//! The form of a message on the wire: who sent it, deflated where that pays, in parts that NATS will carry.
//!
//! ```text
//! format (1 byte) | checksum (8, little-endian) | header (postcard) | a stretch of the packed body
//! ```
//!
//! The checksum is XXH3 of all that follows it, seeded by the topic. It finds damage, and is no signature.

use std::sync::Arc;

use bytes::Bytes;
use miniz_oxide::{deflate, inflate};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::config::read::parse_name;

const FORMAT: u8 = 1;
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

/// One process of one node. During an upgrade a node has two.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "(String, u64)", try_from = "(String, u64)")]
pub struct Sender {
    pub node: Arc<str>,
    pub instance: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("it is cut off or damaged")]
    Damaged,
    #[error("it has format {0}, and this release reads format {FORMAT}")]
    Format(u8),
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

/// The body of a message. A later release may add fields at the end of the outermost struct.
pub fn encode(value: &impl Serialize) -> Bytes {
    let encoded = postcard::to_allocvec(value);
    encoded.inspect_err(|error| tracing::error!(%error, "cannot encode a message")).unwrap_or_default().into()
}

/// Puts the format and the checksum before `content`.
pub fn seal(topic: &str, content: &[u8]) -> Bytes {
    [&[FORMAT][..], &checksum(topic, content), content].concat().into()
}

pub fn unseal<'a>(topic: &str, sealed: &'a [u8]) -> Result<&'a [u8], Fault> {
    let (&format, rest) = sealed.split_first().ok_or(Fault::Damaged)?;
    if format != FORMAT {
        return Err(Fault::Format(format));
    }
    let (sum, content) = rest.split_first_chunk().ok_or(Fault::Damaged)?;
    if *sum == checksum(topic, content) { Ok(content) } else { Err(Fault::Damaged) }
}

fn checksum(topic: &str, content: &[u8]) -> [u8; 8] {
    xxh3_64_with_seed(content, xxh3_64(topic.as_bytes())).to_le_bytes()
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
            seal(topic, &[&header[..], &self.bytes[offset..packed_length.min(offset + room)]].concat())
        })
    }

    /// Never makes more than the header announced.
    pub fn unpack(self) -> Result<Bytes, Fault> {
        if self.bytes.len() == self.length {
            return Ok(self.bytes);
        }
        let body = inflate::decompress_to_vec_with_limit(&self.bytes, self.length + 1).ok();
        body.filter(|body| body.len() == self.length).map(Bytes::from).ok_or(Fault::Damaged)
    }
}

impl Part {
    pub fn parse(topic: &str, payload: &Bytes) -> Result<Self, Fault> {
        let (header, bytes) =
            postcard::take_from_bytes::<Header>(unseal(topic, payload)?).map_err(|_| Fault::Damaged)?;
        if header.length > MAX_BODY_BYTES {
            return Err(Fault::TooLarge);
        }
        if header.packed_length > header.length || header.offset.saturating_add(bytes.len()) > header.packed_length {
            return Err(Fault::Damaged);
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
        Part::parse("beat", &seal("beat", &[&header[..], bytes].concat()))
    }

    /// The header is written out by hand, and the checksum is from the xxHash reference library.
    fn pinned() -> Vec<u8> {
        let checksum = [0x96, 0x58, 0xf0, 0xf8, 0xd1, 0xbb, 0xf7, 0xb9];
        [&[1][..], &checksum, b"\x03ns1\xac\x02\x07\x05\x05\x00hello"].concat()
    }

    #[test]
    fn format_1_stays_as_it_is() {
        assert_eq!(Packed::new("hello".into()).parts("beat", &ns1(), 7, 1000).collect::<Vec<_>>(), [pinned()]);
        let Part { header, bytes } = Part::parse("beat", &pinned().into()).unwrap();
        assert_eq!((header.from, header.number, &bytes[..]), (ns1(), 7, &b"hello"[..]));
    }

    #[test]
    fn every_flipped_bit_every_cut_and_another_topic_are_refused() {
        let good = pinned();
        for at in 0..good.len() {
            assert!(Part::parse("beat", &good[..at].to_vec().into()).is_err());
            for bit in 0..8 {
                let mut flipped = good.clone();
                flipped[at] ^= 1 << bit;
                assert!(Part::parse("beat", &flipped.into()).is_err());
            }
        }
        assert_eq!(Part::parse("round", &good.into()).unwrap_err(), Fault::Damaged);
        assert_eq!(Part::parse("beat", &vec![2; 40].into()).unwrap_err(), Fault::Format(2));
    }

    #[test]
    fn header_that_contradicts_itself_is_refused() {
        assert!(forged(9, 5, 2, b"abc").is_ok());
        for (length, packed_length, offset) in [(9, 5, 3), (4, 5, 0), (9, 5, usize::MAX)] {
            assert_eq!(forged(length, packed_length, offset, b"abc").unwrap_err(), Fault::Damaged);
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
            assert_eq!(Packed { bytes: bytes.clone(), length: wrong }.unpack(), Err(Fault::Damaged));
        }
        assert_eq!(Packed { bytes, length }.unpack().unwrap(), vec![0; 1 << 20]);
    }

    #[test]
    fn longest_header_fits_its_allowance() {
        let from = Sender { node: "n".repeat(63).into(), instance: u64::MAX };
        let most = MAX_BODY_BYTES;
        let header = Header { from, number: u64::MAX, length: most, packed_length: most, offset: most };
        assert!(seal("beat", &encode(&header)).len() <= MAX_OVERHEAD);
    }
}

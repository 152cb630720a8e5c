//! One private key, and its records.

use hickory_proto::dnssec::crypto::Digest;
use hickory_proto::dnssec::rdata::DNSKEY;
use hickory_proto::dnssec::{Algorithm, DigestType, DnsSecError, PublicKey, SigningKey, TBS};
use xxhash_rust::xxh3::xxh3_128;

/// Of both ECDSA P-256 and Ed25519.
pub(super) type Signature = [u8; 64];

/// RFC 4034 §2.1.2.
const PROTOCOL: u8 = 3;

pub struct Key {
    private: Box<dyn SigningKey>,
    /// The data of its DNSKEY record.
    record: Box<[u8]>,
    tag: u16,
    /// Tells keys apart, which a tag does not.
    identity: u128,
}

impl Key {
    /// The flags of a key that a DS may point to.
    pub const ENTRY_POINT: u16 = 257;

    /// `flags` are those of its DNSKEY record.
    pub fn new(private: Box<dyn SigningKey>, flags: u16) -> Result<Self, DnsSecError> {
        let algorithm = private.algorithm();
        if !matches!(algorithm, Algorithm::ECDSAP256SHA256 | Algorithm::ED25519) {
            return Err("only ECDSA P-256 and Ed25519 keys can sign".into());
        }
        let head = [flags.to_be_bytes(), [PROTOCOL, algorithm.into()]];
        let record: Box<[u8]> = [head.as_flattened(), private.to_public_key()?.public_bytes()].concat().into();
        Ok(Self { private, tag: DNSKEY::calculate_key_tag_internal(&record), identity: xxh3_128(&record), record })
    }

    pub fn algorithm(&self) -> Algorithm {
        self.private.algorithm()
    }

    pub fn tag(&self) -> u16 {
        self.tag
    }

    pub fn identity(&self) -> u128 {
        self.identity
    }

    /// The data of its DNSKEY record.
    pub fn dnskey(&self) -> &[u8] {
        &self.record
    }

    /// The data of its DS record, with SHA-256. `origin` is in lower case.
    pub fn ds(&self, origin: &[u8]) -> Box<[u8]> {
        let digest = Digest::from_iter([origin, &self.record], DigestType::SHA256).expect("SHA-256 is built in");
        let head = [self.tag.to_be_bytes(), [self.algorithm().into(), DigestType::SHA256.into()]];
        [head.as_flattened(), digest.as_ref()].concat().into()
    }

    #[inline]
    pub(super) fn algorithm_number(&self) -> u8 {
        self.record[3]
    }

    pub(super) fn sign(&self, bytes: &[u8]) -> Option<Signature> {
        self.private.sign(&TBS::from(bytes)).ok()?.try_into().ok()
    }
}

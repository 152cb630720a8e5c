//! Signs the zone `example` so that a query always gets the same bytes, and verifies replies from it.

use std::sync::{Arc, LazyLock};

use hickory_proto::dnssec::crypto::Ed25519SigningKey;
use hickory_proto::dnssec::rdata::{DNSKEY, DNSSECRData};
use hickory_proto::dnssec::{SigningKey, Verifier};
use hickory_proto::op::Message;
use hickory_proto::rr::{DNSClass, RData, RecordType};
use usher::unstable::{Authority, Challenges, Duties, Key, Keyset, SigningLimits, ZoneKeys};

use crate::server::NOW;

const ORIGIN: &[u8] = b"\x07example\0";

/// In PKCS #8 (RFC 8410 §7): a head, a private key that is no secret, another head, and its public key.
const KEY: [&[u8]; 5] = [
    b"\x30\x51\x02\x01\x01\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20",
    &[7; 32],
    b"\x81\x21\x00",
    b"\xea\x4a\x6c\x63\xe2\x9c\x52\x0a\xbe\xf5\x50\x7b\x13\x2e\xc5\xf9",
    b"\x95\x47\x76\xae\xbe\xbe\x7b\x92\x42\x1e\xea\x69\x14\x46\xd2\x2c",
];

/// The cache is small, so that signatures replace each other. A budget would make a reply depend on earlier ones.
const LIMITS: SigningLimits = SigningLimits { cache: 64, budget: u32::MAX };

static PUBLIC: LazyLock<DNSKEY> = LazyLock::new(|| DNSKEY::from_key(&private().to_public_key().unwrap()));

/// Ed25519, as its signatures take no random number.
fn private() -> Ed25519SigningKey {
    Ed25519SigningKey::from_pkcs8(&KEY.concat().into()).unwrap()
}

pub fn with_keys_and_tokens(authority: Authority) -> Authority {
    let key = Arc::new(Key::new(Box::new(private()), Key::ENTRY_POINT).unwrap());
    let keyset = Keyset::new(ORIGIN, vec![(key, Duties { signs_keys: true, signs_data: true, is_for_parent: true })]);
    authority.additions.signing.install([(ORIGIN.into(), ZoneKeys::Ready(keyset))].into_iter().collect(), LIMITS);

    // Below a name, a missing name, a wildcard, a wildcard alias and a cut. The last has expired.
    let mut challenges = Challenges::default();
    for (parent, seconds) in [(b'n', 9), (b'n', 8), (b'u', 9), (b'w', 9), (b'x', 9), (b'k', 9), (b's', 0)] {
        let name = [b"\x0f", Challenges::LABEL, &[1, parent], ORIGIN].concat();
        challenges.add(&name, &[b'0' + seconds; 43], NOW + u32::from(seconds));
    }
    authority.additions.challenges.store(Arc::new(challenges));
    authority
}

/// Every signature is good, and whoever asks for signatures gets one with each answer that must have it.
pub fn verify(reply: &Message) {
    // Those signatures come without what they sign.
    if reply.queries.first().is_some_and(|question| question.query_type() == RecordType::RRSIG) {
        return;
    }
    let mut signed = Vec::new();
    for section in [&reply.answers, &reply.authorities, &reply.additionals] {
        for record in section {
            if let RData::DNSSEC(DNSSECRData::RRSIG(rrsig)) = &record.data {
                let verified = PUBLIC.verify_rrsig(&record.name, DNSClass::IN, rrsig, section.iter());
                verified.unwrap_or_else(|error| panic!("{error}: {reply}"));
                signed.push((&record.name, rrsig.input().type_covered));
            }
        }
    }
    if reply.edns.as_ref().is_some_and(|edns| edns.flags().dnssec_ok) {
        // Neither a CNAME that a DNAME makes nor the NS of a cut is signed.
        let has_dname = reply.answers.iter().any(|record| u16::from(record.record_type()) == 39);
        let answers = reply.answers.iter().filter(|record| !has_dname || record.record_type() != RecordType::CNAME);
        let authorities = reply.authorities.iter().filter(|record| record.record_type() != RecordType::NS);
        for record in answers.chain(authorities).filter(|record| record.record_type() != RecordType::RRSIG) {
            assert!(signed.contains(&(&record.name, record.record_type())), "{record} is not signed: {reply}");
        }
    }
}

//! A resolver that keeps its cache, and trusts only the parent zone, validates at every moment of a key roll.

use std::collections::BTreeSet;
use std::thread;

use data_encoding::HEXUPPER;
use hickory_proto::dnssec::rdata::DNSSECRData;
use hickory_proto::dnssec::{DigestType, Verifier};
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RData;
use hickory_proto::rr::RecordType::{A, DNSKEY, DS, TXT};

use super::*;
use crate::support::wait_until;
use crate::unbound::Unbound;

const PARENT: &str = "example";

/// The resolver's limit on every TTL, in seconds. It stands in for the hours that `--force` skips.
const LONGEST_TTL: u64 = 2;

/// Steered, static, wildcard, NODATA and missing, and the keys.
const QUESTIONS: [(&str, RecordType); 6] = [
    ("a7.g.cdn.example", A),
    ("ns1.cdn.example", A),
    ("x.img.cdn.example", A),
    ("ns1.cdn.example", TXT),
    ("nowhere.cdn.example", A),
    (ORIGIN, DNSKEY),
];

struct Chain {
    parent: Router,
    child: Router,
    anchor: Ds,
    unbound: Unbound,
}

impl Chain {
    fn start(algorithm: &str) -> Self {
        let child = serve(&format!("{SERVICE}{CLUSTER}"), &[(ORIGIN, &signed_with(algorithm), "")]);
        let parent = serve("", &[(PARENT, "dnssec = true", &delegation(&Ds::of(&child, ORIGIN)))]);
        let (anchor, zones) = (Ds::of(&parent, PARENT), [(PARENT, parent.dns), (ORIGIN, child.dns)]);
        Self { unbound: Unbound::validating(&zones, &anchor.record(), LONGEST_TTL), parent, child, anchor }
    }

    fn step(&self, command: &str) {
        self.child.folder.run(&["dnssec", command, ORIGIN, "--force"]).success();
    }

    /// Changes the parent's DS, and waits until the resolver has it.
    fn point_to(&self, ds: &Ds) {
        self.parent.folder.write(PARENT, format!("{ZONE}{}", delegation(ds)));
        assert_eq!(self.parent.post("/api/v1/reload", "").status, 200);
        wait_until("the resolver to have the DS", || {
            let is_it = |data: &RData| matches!(data, RData::DNSSEC(DNSSECRData::DS(it)) if it.key_tag() == ds.tag());
            resolve(self.unbound.address, ORIGIN, DS).message.answers.iter().any(|record| is_it(&record.data))
        });
    }

    /// The tags of the keys that signed the resolver's reply, which must be valid.
    fn signers(&self, (name, record_type): (&str, RecordType)) -> BTreeSet<u16> {
        let reply = resolve(self.unbound.address, name, record_type).message;
        assert!(reply.response_code == ResponseCode::NoError && reply.authentic_data, "{reply}");
        let tag = |data: &RData| match data {
            RData::DNSSEC(DNSSECRData::RRSIG(rrsig)) => Some(rrsig.input().key_tag),
            _ => None,
        };
        reply.all_sections().filter_map(|record| tag(&record.data)).collect()
    }

    /// Waits until the resolver's cache holds only what these keys have signed, and then asks `delv` too.
    fn settles_on(&self, keys: &[&Ds]) {
        let tags: BTreeSet<_> = keys.iter().map(|key| key.tag()).collect();
        wait_until("the keys' signatures", || QUESTIONS.into_iter().all(|question| self.signers(question) == tags));
        for (name, record_type) in QUESTIONS {
            let printed = self.anchor.delv(self.unbound.address, name, record_type);
            assert!(is_validated(&printed), "{name} {record_type}: {printed}");
        }
    }

    /// Made from the zone's other DNSKEY, as `usher dnssec ds` keeps it back for as long as real TTLs take.
    fn ds_beside(&self, old: &Ds) -> Ds {
        let keys = Question::new(ORIGIN, DNSKEY).udp(self.child.dns).message.answers;
        let mut records = keys.iter().map(|record| {
            let RData::DNSSEC(DNSSECRData::DNSKEY(key)) = &record.data else { panic!("not a key: {record}") };
            let digest = key.to_digest(&record.name, DigestType::SHA256).unwrap();
            let numbers = format!("{} {} 2", key.calculate_key_tag().unwrap(), u8::from(key.algorithm()));
            Ds { zone: old.zone.clone(), numbers, digest: HEXUPPER.encode(digest.as_ref()) }
        });
        records.find(|ds| ds != old).expect("a second key")
    }

    fn roll(&self, old: &Ds) {
        self.settles_on(&[old]);
        self.step("roll");
        let new = self.ds_beside(old);
        self.settles_on(&[old, &new]);
        self.point_to(&new);
        self.step("confirm");
        self.settles_on(&[old, &new]);
        self.step("retire");
        self.settles_on(&[&new]);
        assert_eq!(Ds::of(&self.child, ORIGIN), new);
    }
}

fn delegation(ds: &Ds) -> String {
    format!("cdn NS ns1.cdn\nns1.cdn A 127.0.0.1\n{}\n", ds.record())
}

fn every_reply_validates_through_a_roll(algorithm: &str) {
    let chain = Chain::start(algorithm);
    let old = Ds::of(&chain.child, ORIGIN);
    thread::scope(|scope| {
        let (rolling, mut round) = (scope.spawn(|| chain.roll(&old)), 0);
        wait_until("the end of the roll", || {
            // A new name is never cached, so its fresh signatures meet whichever keys the resolver holds.
            round += 1;
            let new_name = format!("n{round}.img.{ORIGIN}");
            QUESTIONS.into_iter().chain([(&*new_name, A)]).for_each(|question| drop(chain.signers(question)));
            rolling.is_finished()
        });
    });
    assert_eq!(chain.unbound.failures(), [""; 0]);

    // The same resolver does notice a roll that the parent has not followed.
    chain.point_to(&old);
    let (name, record_type) = QUESTIONS[0];
    wait_until("a failure", || resolve(chain.unbound.address, name, record_type).code() == ResponseCode::ServFail);
    assert!(!chain.unbound.failures().is_empty());
}

#[test]
fn every_reply_validates_through_a_roll_of_an_ecdsa_key() {
    every_reply_validates_through_a_roll(ALGORITHMS[0]);
}

#[test]
fn every_reply_validates_through_a_roll_of_an_ed25519_key() {
    every_reply_validates_through_a_roll(ALGORITHMS[1]);
}

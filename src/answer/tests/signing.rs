//! Replies from a signed zone. hickory verifies every signature.

use std::cell::Cell;
use std::time::Duration;

use hickory_proto::dnssec::crypto::{EcdsaSigningKey, Ed25519SigningKey};
use hickory_proto::dnssec::rdata::{DNSKEY, DNSSECRData};
use hickory_proto::dnssec::{Algorithm, SigningKey, Verifier};
use hickory_proto::rr::{DNSClass, RData};

use super::*;
use crate::dnssec::{Duties, Key, Keyset, Limits, ZoneKeys};

const ORIGIN: &[u8] = b"\x07example\0";
const DNSSEC_OK: u16 = 0x8000;
const COMPACT_OK: u16 = 0x4000;
const DAY: u32 = 86_400;
const ALL_DUTIES: Duties = Duties { signs_keys: true, signs_data: true, is_for_parent: true };

const ZONE: &str = "@ MX 20 MAIL\n@ MX 10 z.other.\nmail A 192.0.2.25\nwww CNAME a7.g\ngone CNAME nowhere
a.b.c TXT deep\n*.wild TXT any\n*.alias CNAME mail\nold DNAME c\n_acme-challenge.mail TXT written
shop CNAME shop.img\ntop CNAME @\n*.far CNAME @\nplain NS ns.plain\nplain A 192.0.2.66\nns.plain A 192.0.2.53
safe NS ns.other.\nsafe DS 1 13 2 0000000000000000000000000000000000000000000000000000000000000000";

thread_local! {
    static CLOCK: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

pub(super) fn clock() -> Duration {
    CLOCK.get()
}

struct Signed {
    server: Server,
    keys: Vec<(Arc<Key>, DNSKEY)>,
}

/// With each RRset as `name type`, and a `+` for each of its signatures. An NSEC is shown whole.
struct Proved {
    reply: Reply,
    sections: [Vec<String>; 3],
}

fn key(algorithm: Algorithm) -> (Arc<Key>, DNSKEY) {
    let private: Box<dyn SigningKey> = if algorithm == Algorithm::ED25519 {
        Box::new(Ed25519SigningKey::from_pkcs8(&Ed25519SigningKey::generate_pkcs8().unwrap()).unwrap())
    } else {
        Box::new(EcdsaSigningKey::from_pkcs8(&EcdsaSigningKey::generate_pkcs8(algorithm).unwrap(), algorithm).unwrap())
    };
    let public = DNSKEY::from_key(&private.to_public_key().unwrap());
    (Arc::new(Key::new(private, Key::ENTRY_POINT).unwrap()), public)
}

impl Signed {
    fn new() -> Self {
        let signed = Self { server: Server::new(ZONE), keys: vec![key(Algorithm::ECDSAP256SHA256)] };
        signed.install(&[ALL_DUTIES], 2000);
        signed
    }

    fn install(&self, duties: &[Duties], budget: u32) {
        let keys = self.keys.iter().zip(duties).map(|(key, &duties)| (Arc::clone(&key.0), duties));
        self.install_as(ZoneKeys::Ready(Keyset::new(ORIGIN, keys.collect())), budget);
    }

    fn install_as(&self, keys: ZoneKeys, budget: u32) {
        let zones = [(ORIGIN.into(), keys)].into_iter().collect();
        self.server.authority.additions.signing.install(zones, Limits { cache: 1000, budget });
    }

    fn made(&self) -> [u64; 2] {
        self.server.authority.additions.signing.counts().made
    }

    fn ask(&mut self, name: &str, record_type: &str) -> Proved {
        self.ask_with(name, record_type, DNSSEC_OK)
    }

    fn ask_with(&mut self, name: &str, record_type: &str, flags: u16) -> Proved {
        let reply = self.server.send(&with_opt(query(name, record_type), 1232, 0, flags, &[]));
        let Message { answers, authorities, additionals, .. } = &reply.message;
        let sections = [answers, authorities, additionals].map(|records| self.verify(records));
        Proved { reply, sections }
    }

    fn verify(&self, records: &[Record]) -> Vec<String> {
        let mut shown = Vec::<String>::new();
        for record in records {
            let name = record.name.to_lowercase().to_string().replace(".example.", "");
            let mut text = format!("{name} {}", RecordType(record.record_type().into()));
            match &record.data {
                RData::DNSSEC(DNSSECRData::RRSIG(rrsig)) if !shown.is_empty() => {
                    let input = rrsig.input();
                    let key = self.keys.iter().find(|key| key.1.calculate_key_tag().unwrap() == input.key_tag).unwrap();
                    key.1.verify_rrsig(&record.name, DNSClass::IN, rrsig, records.iter()).unwrap();
                    assert_eq!((input.num_labels, input.original_ttl), (record.name.num_labels(), record.ttl));
                    let (now, from, to) = (self.server.now, input.sig_inception.get(), input.sig_expiration.get());
                    assert!(from + DAY - 60 <= now && now + 3 * DAY <= to, "{from} {now} {to}");
                    shown.last_mut().unwrap().push('+');
                    continue;
                }
                RData::DNSSEC(DNSSECRData::NSEC(nsec)) => {
                    let mut types: Vec<_> = nsec.type_bit_maps().map(|it| RecordType(it.into())).collect();
                    types.sort();
                    types.iter().for_each(|record_type| text += &format!(" {record_type}"));
                }
                _ => {}
            }
            if shown.last() != Some(&text) {
                shown.push(text);
            }
        }
        shown
    }
}

impl Proved {
    #[track_caller]
    fn is(&self, status: &str, answer: &[&str], authority: &[&str]) {
        assert_eq!(self.reply.status, status);
        assert_eq!(self.sections[0], answer);
        assert_eq!(self.sections[1], authority);
    }

    #[track_caller]
    fn answers(&self, answer: &[&str]) {
        self.is("NOERROR aa", answer, &[]);
    }

    #[track_caller]
    fn denies(&self, nsec: &str) {
        self.is("NOERROR aa", &[], &["example. SOA+", nsec]);
    }
}

#[test]
fn answers_are_signed_under_the_name_that_was_asked() {
    let mut signed = Signed::new();
    signed.ask("A7.g.Example", "A").answers(&["a7.g A+"]);
    signed.ask("x.img.example", "AAAA").answers(&["x.img AAAA+"]);
    signed.ask("www.example", "A").answers(&["www CNAME+", "a7.g A+"]);
    signed.ask("x.y.wild.example", "TXT").answers(&["x.y.wild TXT+"]);
    signed.ask("*.wild.example", "TXT").answers(&["*.wild TXT+"]);
    signed.ask("x.alias.example", "A").answers(&["x.alias CNAME+", "mail A+"]);
    signed.ask("a.b.old.example", "TXT").answers(&["old DNAME+", "a.b.old CNAME", "a.b.c TXT+"]);
    let mail = signed.ask("example", "MX");
    mail.answers(&["example. MX+"]);
    assert_eq!(mail.sections[2], ["mail A+"]);
}

#[test]
fn denial_lists_exactly_the_types_that_the_name_has() {
    let mut signed = Signed::new();
    signed.server.steer.v6 = Steered::NoSuchFamily;
    signed.ask("a7.g.example", "AAAA").denies("a7.g NSEC A RRSIG NSEC+");
    signed.ask("b.c.example", "A").denies("b.c NSEC RRSIG NSEC+");
    signed.ask("x.wild.example", "A").denies("x.wild NSEC TXT RRSIG NSEC+");
    signed.ask("example", "DS").denies("example. NSEC NS SOA MX RRSIG NSEC DNSKEY CDS CDNSKEY+");
    signed.ask("mail.example", "DNSKEY").denies("mail NSEC A RRSIG NSEC+");
    signed.ask("www.example", "NSEC").answers(&["www NSEC CNAME RRSIG NSEC+"]);
    signed.ask("www.example", "RRSIG").answers(&["www RRSIG"]);
}

#[test]
fn missing_name_is_nxdomain_only_to_those_who_get_no_proof_or_understand_it() {
    let (mut signed, proof) = (Signed::new(), ["example. SOA+", "nowhere NSEC RRSIG NSEC NXNAME+"]);
    signed.ask("nowhere.example", "A").is("NOERROR aa", &[], &proof);
    signed.ask("gone.example", "A").is("NOERROR aa", &["gone CNAME+"], &proof);
    signed.ask("nowhere.example", "NSEC").answers(&proof[1..]);
    signed.ask_with("nowhere.example", "A", 0).is("NXDOMAIN aa", &[], &["example. SOA"]);
    let compact = signed.ask_with("nowhere.example", "A", DNSSEC_OK | COMPACT_OK);
    compact.is("NXDOMAIN aa", &[], &proof);
    assert_eq!(compact.reply.bytes[compact.reply.bytes.len() - 4], 0xc0, "both flags come back");
    signed.ask("mail.example", "TYPE128").is("FORMERR", &[], &[]);

    let longest = format!("{0}.{0}.{0}.{1}", "x".repeat(63), "y".repeat(53));
    signed.ask(&format!("{longest}.example"), "A").denies(&format!("{longest} NSEC RRSIG NSEC NXNAME+"));
}

#[test]
fn referral_has_the_ds_or_proof_of_none_and_signs_nothing_of_the_child() {
    let mut signed = Signed::new();
    signed.ask("x.safe.example", "A").is("NOERROR", &[], &["safe NS", "safe DS+"]);
    signed.ask("safe.example", "DS").answers(&["safe DS+"]);
    let referral = signed.ask("x.plain.example", "A");
    referral.is("NOERROR", &[], &["plain NS", "plain NSEC NS RRSIG NSEC+"]);
    assert_eq!(referral.sections[2], ["ns.plain A"]);
    signed.ask("plain.example", "DS").denies("plain NSEC NS RRSIG NSEC+");
}

#[test]
fn alias_of_the_apex_leaves_its_ds_to_the_parent() {
    Signed::new().ask("top.example", "DS").answers(&["top CNAME+"]);
}

#[test]
fn at_every_size_a_reply_is_truncated_or_each_rrset_has_all_its_signatures() {
    let mut signed = Signed::new();
    signed.keys.push(key(Algorithm::ED25519));
    signed.install(&[ALL_DUTIES; 2], 2000);
    let name = format!("{}.far.example", "x".repeat(60));
    let mut seen = Vec::new();
    for size in (512..900).step_by(10) {
        let reply = signed.server.send(&with_opt(query(&name, "MX"), size, 0, DNSSEC_OK, &[]));
        let whole = [&reply.message.answers[..], &reply.message.additionals].concat();
        seen.push(if reply.message.truncation { "truncated".into() } else { signed.verify(&whole)[1..].join(", ") });
    }
    seen.dedup();
    assert_eq!(seen, ["truncated", "example. MX++", "example. MX++, mail A++"]);
}

#[test]
fn each_key_signs_what_its_duties_say() {
    let mut signed = Signed::new();
    signed.keys.push(key(Algorithm::ED25519));
    signed.install(&[ALL_DUTIES, Duties { is_for_parent: false, ..ALL_DUTIES }], 2000);
    signed.ask("a7.g.example", "A").answers(&["a7.g A++"]);
    let counts = ["DNSKEY", "CDS", "CDNSKEY"].map(|it| signed.ask_with("example", it, 0).reply.answer.len());
    assert_eq!(counts, [2, 1, 1]);

    let for_data = Duties { signs_keys: false, signs_data: true, is_for_parent: false };
    signed.install(&[Duties { signs_data: false, ..ALL_DUTIES }, for_data], 2000);
    for (record_type, key) in [("DNSKEY", 0), ("CDS", 0), ("SOA", 1)] {
        let proved = signed.ask("example", record_type);
        proved.answers(&[&format!("example. {record_type}+")]);
        assert!(proved.reply.answer.last().unwrap().contains(&format!(" {} ", signed.keys[key].0.tag())));
    }
    let cds = &signed.ask("example", "CDS").reply.message.answers[0].data;
    let digest = signed.keys[0].1.to_digest(&"example.".parse().unwrap(), hickory_proto::dnssec::DigestType::SHA256);
    assert!(matches!(cds, RData::DNSSEC(DNSSECRData::CDS(cds)) if cds.digest() == digest.unwrap().as_ref()));

    signed.install_as(ZoneKeys::Refused, 2000);
    signed.ask_with("mail.example", "A", 0).is("SERVFAIL", &[], &[]);
}

#[test]
fn signature_serves_every_shuffle_and_is_renewed_within_a_day() {
    let mut signed = Signed::new();
    signed.server.steer.more = vec![[192, 0, 2, 200].into(), [192, 0, 2, 1].into()];
    for (later, made) in [(0, 1), (DAY / 2 - 1, 1), (DAY / 2 + 1, 2), (u32::MAX - 2 * DAY, 3)] {
        signed.server.now = signed.server.now.wrapping_add(later);
        signed.server.steer.more.reverse();
        signed.ask("a7.g.example", "A").answers(&["a7.g A+"]);
        assert_eq!(signed.made(), [made, 0]);
    }
}

#[test]
fn flood_of_names_spends_only_its_own_budget() {
    let mut signed = Signed::new();
    signed.install(&[ALL_DUTIES], 100);
    let statuses: Vec<_> = (0..20).map(|it| signed.ask(&format!("{it}.example"), "A").reply.status).collect();
    assert_eq!(statuses, [["NOERROR aa"; 16].as_slice(), &["NOERROR aa tc"; 4]].concat());
    signed.ask("new.img.example", "A").is("NOERROR aa tc", &[], &[]);
    signed.ask("3.example", "A").denies("3 NSEC RRSIG NSEC NXNAME+");
    signed.ask("a9.g.example", "A").answers(&["a9.g A+"]);
    signed.ask("shop.example", "A").answers(&["shop CNAME+", "shop.img A+"]);
    signed.ask("new.old.example", "A").is("NOERROR aa tc", &[], &[]);
    signed.ask("a9.g.example", "HTTPS").denies("a9.g NSEC A AAAA RRSIG NSEC+");
    signed.server.transport = Transport::Tcp;
    signed.ask("new.img.example", "A").is("SERVFAIL", &[], &[]);

    // A signature that is due for renewal is better than none.
    signed.server.now += 2 * DAY;
    signed.ask("3.example", "A").denies("3 NSEC RRSIG NSEC NXNAME+");
    CLOCK.set(Duration::from_secs(1));
    signed.ask("new.img.example", "A").answers(&["new.img A+"]);
    assert_eq!(signed.server.authority.additions.signing.counts().withheld, [0, 7]);
}

#[test]
fn tokens_are_signed_make_their_parents_exist_and_leave_wildcards_alone() {
    let (mut signed, mut challenges) = (Signed::new(), Challenges::default());
    let expiry = signed.server.now + 60;
    for (parent, token) in [("\x03new", "a"), ("\x03new", "b"), ("\x01x\x03img", "c"), ("\x04mail", "d")] {
        challenges.add(format!("\x0f_acme-challenge{parent}\x07example\0").as_bytes(), token.as_bytes(), expiry);
    }
    signed.server.authority.additions.challenges.store(Arc::new(challenges));
    for (parent, count) in [("new", 2), ("x.img", 1), ("mail", 2)] {
        let proved = signed.ask(&format!("_ACME-challenge.{parent}.example"), "TXT");
        proved.answers(&[&format!("_acme-challenge.{parent} TXT+")]);
        assert_eq!(proved.reply.answer.len(), count + 1);
    }
    signed.ask("new.example", "A").denies("new NSEC RRSIG NSEC+");
    signed.ask("_acme-challenge.new.example", "A").denies("_acme-challenge.new NSEC TXT RRSIG NSEC+");
    signed.ask("x.img.example", "A").answers(&["x.img A+"]);

    signed.server.now = expiry;
    let expired = signed.ask("_acme-challenge.new.example", "TXT");
    expired.denies("_acme-challenge.new NSEC RRSIG NSEC+");
    assert!(expired.reply.message.authorities.iter().all(|record| record.ttl == 1));
}

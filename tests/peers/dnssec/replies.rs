//! Every kind of reply validates, under the right trust anchor only.

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType::{self, *};

use super::*;
use crate::support::{Edge, wait_until};
use crate::unbound::Unbound;

const RECORDS: &str = r#"
@ MX 20 MAIL
@ MX 10 Z.Other.Example.
mail A 192.0.2.25
www CNAME A7.G
gone CNAME nowhere
top CNAME @
a.b.c TXT "Deep"
*.wild TXT "Any"
*.alias CNAME Mail
old DNAME C
$GENERATE 1-100 many A 192.0.2.$
Odd SRV 0 0 443 Mail
Odd SRV 0 0 443 a.B.c
Odd NAPTR 1 1 "S" "SIP+D2U" "" _Sip._Udp
Odd RP Admin.Mail A.b.C
Odd AFSDB 1 Mail
Odd KX 1 Mail
Odd RT 1 Mail
Odd PX 1 Mail A.b.C
Odd MINFO Mail A.b.C
Odd PTR Mail
Odd HINFO "Big" "Iron"
Odd HTTPS 1 Mail alpn=h2
Odd CAA 0 issue "Ca.Example"
Odd TYPE65280 \# 3 014100
safe NS ns1.safe
ns1.safe A 127.0.0.1
plain NS ns1.plain
ns1.plain A 127.0.0.1
"#;

const SAFE: &str = "safe.cdn.example";
const PLAIN: &str = "plain.cdn.example";

/// Each name and type, and how many records besides signatures answer it.
fn cases() -> Vec<(String, RecordType, usize)> {
    // With the origin, 255 bytes.
    let longest = |first: &str, end: &str| format!("{0}.{1}.{1}.{1}{end}.", first, "x".repeat(63));
    let (missing, wild) = (longest(&"y".repeat(49), ""), longest(&"y".repeat(44), ".wild"));
    let cases = [
        ("A7.g.", A, 2),
        ("a7.g.", AAAA, 0),
        ("mail.", A, 1),
        ("mail.", TXT, 0),
        ("mail.", DS, 0),
        ("", MX, 2),
        ("", CDS, 1),
        ("", CDNSKEY, 1),
        ("", TXT, 0),
        ("many.", A, 100),
        ("x.y.wild.", TXT, 1),
        ("*.wild.", TXT, 1),
        ("x.wild.", A, 0),
        ("x.y.img.", A, 2),
        ("x.img.", TXT, 0),
        ("www.", A, 3),
        ("x.alias.", A, 2),
        ("gone.", A, 1),
        ("a.b.old.", TXT, 3),
        ("old.", A, 0),
        ("b.c.", A, 0),
        ("g.", A, 0),
        ("nowhere.", A, 0),
        ("x.y.nowhere.", A, 0),
        ("*.nowhere.", A, 0),
        (&missing, A, 0),
        (&wild, TXT, 1),
        (&wild, A, 0),
        ("safe.", DS, 1),
        ("plain.", DS, 0),
        ("oDD.", SRV, 2),
        ("odd.", A, 0),
    ];
    // NAPTR, RP, AFSDB, KX, RT, PX, MINFO, PTR, HINFO, HTTPS, CAA and a private one.
    let unusual = [35, 17, 18, 36, 21, 26, 14, 12, 13, 65, 257, 65280].map(|number| ("oDD.", number.into(), 1));
    cases.into_iter().chain(unusual).map(|(name, kind, count)| (format!("{name}{ORIGIN}"), kind, count)).collect()
}

/// The zone, and another router for its two children.
struct Family {
    parent: Router,
    children: Router,
    anchor: Ds,
}

impl Family {
    fn start(algorithm: &str) -> Self {
        let children = serve("", &[(SAFE, "dnssec = true", ""), (PLAIN, "", "")]);
        let records = format!("{RECORDS}{}", Ds::of(&children, SAFE).record());
        let parent = serve(&format!("{SERVICE}{CLUSTER}"), &[(ORIGIN, &signed_with(algorithm), &records)]);
        Self { anchor: Ds::of(&parent, ORIGIN), parent, children }
    }

    /// A referral cannot name a port, so the children are stubs. Their DS records still come from the parent.
    fn resolver(&self) -> Unbound {
        let zones = [(ORIGIN, self.parent.dns), (SAFE, self.children.dns), (PLAIN, self.children.dns)];
        Unbound::validating(&zones, &self.anchor.record(), 3600)
    }
}

fn every_reply_validates(algorithm: &str, number: &str) {
    let family = Family::start(algorithm);
    assert_eq!(family.anchor.numbers.split(' ').nth(1), Some(number));
    let unbound = family.resolver();
    for (name, record_type, count) in cases() {
        let reply = resolve(unbound.address, &name, record_type).message;
        let found = reply.answers.iter().filter(|record| record.record_type() != RRSIG).count();
        assert_eq!((reply.response_code, reply.authentic_data, found), (ResponseCode::NoError, true, count), "{reply}");
        let printed = family.anchor.delv(family.parent.dns, &name, record_type);
        assert!(is_validated(&printed), "{name} {record_type}: {printed}");
    }
    for (child, is_signed) in [(SAFE, true), (PLAIN, false)] {
        let name = format!("ns1.{child}");
        let reply = resolve(unbound.address, &name, A);
        assert_eq!((reply.addresses().len(), reply.message.authentic_data), (1, is_signed), "{}", reply.message);
        let printed = family.anchor.delv(unbound.address, &name, A);
        assert!(printed.contains(if is_signed { "; fully validated" } else { "; unsigned answer" }), "{printed}");
    }
    let for_subnet = Question::a("www.cdn.example").recursive().dnssec_ok().subnet("198.51.100.0/24");
    assert!(for_subnet.udp(unbound.address).message.authentic_data);
    assert_eq!(unbound.failures(), [""; 0]);
}

#[test]
fn every_reply_validates_with_ecdsa() {
    every_reply_validates(ALGORITHMS[0], "13");
}

#[test]
fn every_reply_validates_with_ed25519() {
    every_reply_validates(ALGORITHMS[1], "15");
}

#[test]
fn no_reply_validates_under_a_wrong_trust_anchor() {
    let mut family = Family::start(ALGORITHMS[0]);
    // It gives `delv` all that the right anchor would validate.
    let sound = family.resolver();
    family.anchor.digest = family.anchor.digest.chars().rev().collect();
    let unbound = family.resolver();
    let children = [SAFE, PLAIN].map(|child| (format!("ns1.{child}"), A, 1));
    for (name, record_type, _) in cases().into_iter().chain(children) {
        assert_eq!(resolve(unbound.address, &name, record_type).code(), ResponseCode::ServFail, "{name} {record_type}");
        let printed = family.anchor.delv(sound.address, &name, record_type);
        assert!(!is_validated(&printed) && printed.contains("broken trust chain"), "{name} {record_type}: {printed}");
    }
    assert!(!unbound.failures().is_empty());
}

#[test]
fn steered_answers_validate_through_a_failover_and_back() {
    const NAME: &str = "a7.g.cdn.example";
    let [mut near, far] = Edge::group();
    let config = format!(
        "{SERVICE}[check.edge]\nkind = 'http'\nport = {}\ninterval = '300ms'\nrise = 1\nfall = 2
        [[rule]]\nmatch = ['default']\nprefer = ['fra', 'ams']
        [cluster.fra]\ncheck = 'edge'\nservers = ['{}']\n[cluster.ams]\ncheck = 'edge'\nservers = ['{}']",
        near.port(),
        near.ip(),
        far.ip()
    );
    let router = serve(&config, &[(ORIGIN, "dnssec = true", "")]);
    let anchor = Ds::of(&router, ORIGIN);
    let unbound = Unbound::validating(&[(ORIGIN, router.dns)], &anchor.record(), 3600);
    let arrives_at = |edge: &Edge| {
        wait_until("Unbound to give the edge", || {
            let reply = resolve(unbound.address, NAME, A);
            assert!(reply.message.authentic_data, "{}", reply.message);
            reply.addresses() == [edge.ip()]
        });
        wait_until("delv to give the edge", || {
            let printed = anchor.delv(router.dns, NAME, A);
            assert!(is_validated(&printed), "{printed}");
            printed.contains(&edge.ip().to_string())
        });
    };
    arrives_at(&near);
    near.kill();
    arrives_at(&far);
    near.revive();
    arrives_at(&near);
    assert_eq!(unbound.failures(), [""; 0]);
}

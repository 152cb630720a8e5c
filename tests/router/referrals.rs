//! Referrals to the nearest nodes, and the HTTPS records of steered names.

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::{Record, RecordType};

use crate::support::{Folder, Question, Router, ZONE, wait_until};

/// Nothing probes them.
const SITES: &str = "[map]\nnetworks = 'networks.csv'
[cluster.fra]\nlocation = [50.1, 8.7]\nservers = [{ name = 'ns1', ipv4 = '192.0.2.1', ipv6 = '2001:db8::1' }]
[cluster.ams]\nlocation = [52.4, 4.9]\nservers = ['192.0.2.2']
[cluster.syd]\nlocation = [-33.9, 151.2]\nservers = ['192.0.2.3']\n";
const LOWER: &str = "[service.lower]\nnames = 'g.cdn.example'\nrefer = { hosts = 'nodes.cdn.example' }\n";
const WEB: &str = "[service.web]\nnames = ['w{serial}.cdn.example', '*.img.cdn.example', 'cdn.example']
https = { alpn = ['h3', 'h2'], port = 8443, ech = 'AAP+DQA=' }\n";

fn folder(services: &str, records: &str) -> Folder {
    let folder = Folder::with_config(&format!("{SITES}{services}"));
    folder.write("networks.csv", "127.0.0.0/8,50.1,8.7\n198.51.100.0/24,-33.9,151.2\n");
    folder.write("cdn.example.zone", format!("{ZONE}{records}\n"));
    folder
}

fn data(records: &[Record]) -> Vec<String> {
    records.iter().map(|record| record.data.to_string()).collect()
}

#[test]
fn resolver_is_referred_to_its_two_nearest_sites_whatever_the_subnet() {
    let folder = folder(LOWER, &format!("g DS 1 13 2 {}", "ab".repeat(32)));
    folder.write("usher.toml", folder.read("usher.toml") + "dnssec = true\n");
    let router = Router::start(folder);
    let reply = router.resolve("a1.g.cdn.example", "198.51.100.0/24");
    assert_eq!(data(&reply.message.authorities), ["ns1.fra.nodes.cdn.example.", "192-0-2-2.ams.nodes.cdn.example."]);
    assert_eq!(data(&reply.message.additionals), ["192.0.2.1", "2001:db8::1", "192.0.2.2"]);
    assert_eq!((reply.scope(), reply.message.authorities[0].ttl), (Some(0), 3600));
    assert!(!reply.message.metadata.authoritative);
    assert_eq!(data(&Question::aaaa("ns1.fra.nodes.cdn.example").udp(router.dns).message.answers), ["2001:db8::1"]);
    assert_eq!(Question::new("g.cdn.example", RecordType::DS).udp(router.dns).message.answers.len(), 1);
    let metrics = router.metrics();
    assert_eq!(["usher_dns_referrals_total", "usher_dns_steered_total"].map(|name| metrics.sum(name, &[])), [1.0, 0.0]);

    let signed = Question::a("a1.g.cdn.example").dnssec_ok().tcp(router.dns).message.authorities;
    let types: Vec<_> = signed.iter().map(Record::record_type).collect();
    assert_eq!(types, [RecordType::NS, RecordType::NS, RecordType::DS, RecordType::RRSIG]);

    let text = router.folder.run(&["explain", "a1.g.cdn.example", "--client", "198.51.100.1", "--offline"]).success();
    assert!(text.contains("Referral 192-0-2-3.syd.nodes.cdn.example. at 192.0.2.3 (syd)\nReferral "), "{text}");

    assert!(router.send(&router.token(), "PUT", "/api/v1/drains/ams", "").status < 300);
    wait_until("a referral without the drained site", || {
        let hosts = data(&Question::a("g.cdn.example").udp(router.dns).message.authorities);
        hosts == ["ns1.fra.nodes.cdn.example.", "192-0-2-3.syd.nodes.cdn.example."]
    });
}

#[test]
fn every_name_of_a_service_has_its_https_record() {
    let router = Router::start(folder(&format!("{WEB}[service.bare]\nnames = 'bare.cdn.example'\n"), ""));
    for name in ["w7.cdn.example", "x.y.img.cdn.example", "cdn.example"] {
        let reply = Question::new(name, RecordType::HTTPS).subnet("198.51.100.0/24").udp(router.dns);
        // RFC 9460 §2.2, by hand.
        let wire = b"\0\x01\0\0\x01\0\x06\x02h3\x02h2\0\x03\0\x02\x20\xfb\0\x05\0\x05\0\x03\xfe\x0d\0";
        assert!(reply.bytes.windows(wire.len()).any(|window| window == wire), "{reply:?}");
        assert_eq!((reply.message.answers.len(), reply.scope()), (1, Some(0)));
    }
    let bare = Question::new("bare.cdn.example", RecordType::HTTPS).udp(router.dns);
    assert_eq!((bare.code(), bare.message.answers.len()), (ResponseCode::NoError, 0));
    assert_eq!(Question::new("w0.cdn.example", RecordType::HTTPS).udp(router.dns).code(), ResponseCode::NXDomain);
    assert_eq!(router.metrics().sum("usher_dns_https_records_total", &[]), 3.0);
    let explained = router.get("/api/v1/explain?name=w7.cdn.example&client=198.51.100.1").json();
    assert_eq!(explained["https"], "1 . alpn=h3,h2 port=8443 ech=AAP+DQA=");
}

#[test]
fn check_refuses_what_cannot_stand_beside_a_referral_or_an_https_record() {
    for (services, records, cause) in [
        (LOWER.to_owned(), "g NS ns1", "is referred, but g.cdn.example. has a static NS record"),
        (LOWER.to_owned(), "x.g TXT x", "is referred, but x.g.cdn.example. has a static TXT record"),
        (LOWER.to_owned(), "ns1.fra.nodes A 192.0.2.9", "also has a static A record"),
        (LOWER.to_owned(), "nodes NS ns1", "is hidden by the delegation of nodes.cdn.example."),
        (LOWER.replace("nodes.cdn", "g.cdn"), "", "is hidden by the delegation of g.cdn.example."),
        (LOWER.replace("nodes.cdn", "nodes.other"), "", "is outside the zone cdn.example."),
        (LOWER.replace("'g.cdn", "'cdn"), "", "is a zone of this router"),
        (LOWER.replace("'g.cdn", "'*.cdn"), "", "cannot be delegated"),
        (format!("{LOWER}https = {{}}"), "", "takes no https"),
        (format!("{LOWER}answers = 9"), "", "at most 16 nodes"),
        (format!("{LOWER}when_down = ['192.0.2.9']"), "", "cannot hold bare addresses"),
        (format!("{LOWER}[service.edge]\nnames = 'a.g.cdn.example'"), "", "hidden by the delegation"),
        (WEB.to_owned(), "w7 HTTPS 1 .", "w7.cdn.example. also has a static HTTPS record"),
        (WEB.to_owned(), "*.img HTTPS 1 .", "also has a static HTTPS record"),
        (WEB.replace("AAP+DQA=", "AAT+DQA="), "", "ECHConfigList"),
        (WEB.replace("'h3'", "'h3,h2'"), "", "one protocol in each string"),
    ] {
        let errors = folder(&services, records).run(&["check"]).failure();
        assert!(errors.contains(cause), "{cause} in {errors}");
    }
}

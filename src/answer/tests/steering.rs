use std::net::Ipv6Addr;

use super::*;
use crate::config::{Serial, ServiceId};

const SUBNET: [u8; 7] = [0, 1, 24, 0, 198, 51, 100];

fn ask_for(server: &mut Server, name: &str, record_type: &str, subnet: &[u8]) -> Reply {
    server.send(&with_options(query(name, record_type), &[(8, subnet)]))
}

/// The scope of a reply that echoes `subnet`.
#[track_caller]
fn scope(reply: &Reply, subnet: &[u8]) -> u8 {
    let mut echoed = reply.option(8).unwrap();
    let scope = std::mem::take(&mut echoed[3]);
    assert_eq!(echoed, subnet);
    scope
}

fn ipv6_subnet(address: &str, length: u8) -> Vec<u8> {
    let octets = address.parse::<Ipv6Addr>().unwrap().octets();
    [&[0, 2, length, 0], &octets[..usize::from(length.div_ceil(8))]].concat()
}

#[test]
fn steered_name_is_answered_for_the_client_subnet() {
    let mut server = Server::new("");
    server.peer = "::ffff:203.0.113.53".parse().unwrap();
    let reply = ask_for(&mut server, "a212.g.example", "AAAA", &SUBNET);
    reply.is("NOERROR aa", &["a212.g.example. 20 AAAA 2001:db8::9"], &[]);
    assert_eq!(scope(&reply, &SUBNET), 21);
    assert!(reply.outcome.steered && reply.outcome.had_subnet);
    let (resolver, subnet) = ("203.0.113.53".parse().unwrap(), "198.51.100.0".parse().ok());
    let ask = Ask { service: ServiceId(0), serial: Some(Serial(212)), family: Family::V6, resolver, subnet };
    assert_eq!(server.steer.asks, [ask]);
}

#[test]
fn subnet_is_never_sent_unasked() {
    let reply = Server::new("").send(&with_options(query("x.y.img.example", "A"), &[]));
    reply.is("NOERROR aa", &["x.y.img.example. 20 A 192.0.2.9"], &[]);
    assert_eq!(reply.option(8), None);
}

#[test]
fn replies_that_are_the_same_for_all_have_scope_zero() {
    let mut server = Server::new("www A 192.0.2.1\nsub NS ns.other.\nedge TXT x");
    server.steer.v6 = Steered::NoSuchFamily;
    for (name, record_type, status, answers) in [
        ("www.example", "A", "NOERROR aa", 1),
        ("edge.example", "TXT", "NOERROR aa", 1),
        ("edge.example", "MX", "NOERROR aa", 0),
        ("edge.example", "AAAA", "NOERROR aa", 0),
        ("g.example", "A", "NOERROR aa", 0),
        ("img.example", "A", "NOERROR aa", 0),
        ("a0.g.example", "A", "NXDOMAIN aa", 0),
        ("a01.g.example", "A", "NXDOMAIN aa", 0),
        ("a2049.g.example", "A", "NXDOMAIN aa", 0),
        ("x.sub.example", "A", "NOERROR", 0),
        ("other", "A", "REFUSED", 0),
    ] {
        let reply = ask_for(&mut server, name, record_type, &SUBNET);
        assert_eq!((reply.status.as_str(), reply.answer.len(), scope(&reply, &SUBNET)), (status, answers, 0), "{name}");
    }
}

#[test]
fn serials_are_names_like_any_other_beside_static_ones() {
    let mut server = Server::new("*.g A 192.0.2.1\n_acme-challenge.a7.g TXT x");
    server.ask("a7.g.example", "A").is("NOERROR aa", &["a7.g.example. 20 A 192.0.2.9"], &[]);
    let brief = NEGATIVE[0].replacen("60", "1", 1);
    server.ask("_acme-challenge.a7.g.example", "A").is("NOERROR aa", &[], &[&brief]);
    server.ask("x.a8.g.example", "A").is("NXDOMAIN aa", &[], &NEGATIVE);
    server.ask("a9999.g.example", "A").is("NOERROR aa", &["a9999.g.example. 300 A 192.0.2.1"], &[]);
}

#[test]
fn malformed_subnet_is_formerr_with_the_question_and_opt() {
    let faulty: [&[&[u8]]; 9] = [
        &[&[0, 3, 0, 0]],
        &[&[0, 0, 0, 0]],
        &[&[0, 1, 24, 0, 198, 51]],
        &[&[0, 1, 24, 0, 198, 51, 100, 0]],
        &[&[0, 1, 23, 0, 198, 51, 101]],
        &[&[0, 1, 33, 0, 198, 51, 100, 0, 0]],
        &[&[0, 1, 24, 24, 198, 51, 100]],
        &[&[0, 1]],
        &[&SUBNET, &SUBNET],
    ];
    for subnets in faulty {
        let options: Vec<_> = subnets.iter().map(|subnet| (8, *subnet)).collect();
        let reply = Server::new("").send(&with_options(query("edge.example", "A"), &options));
        assert_eq!((reply.status.as_str(), reply.message.queries.len()), ("FORMERR", 1), "{subnets:?}");
        assert!(reply.message.edns.is_some() && reply.option(8).is_none());
    }
}

#[test]
fn scope_counts_in_the_family_of_the_query() {
    for (subnet, client, expected) in [
        (vec![0, 1, 0, 0], None, 0),
        (vec![0, 2, 0, 0], None, 0),
        (ipv6_subnet("2001:db8:1::", 56), Some("2001:db8:1::"), 21),
        (ipv6_subnet("::ffff:198.51.100.0", 120), Some("198.51.100.0"), 96 + 21),
        (ipv6_subnet("::ffff:0.0.0.0", 96), None, 96),
        // ::/80 holds the mapped block, which is steered otherwise.
        (ipv6_subnet("::1", 128), Some("::1"), 81),
    ] {
        let mut server = Server::new("");
        assert_eq!(scope(&ask_for(&mut server, "edge.example", "A", &subnet), &subnet), expected, "{subnet:?}");
        assert_eq!(server.steer.asks[0].subnet, client.map(|client| client.parse().unwrap()));
    }
}

#[test]
fn cname_to_a_steered_name_is_followed_or_sent_alone() {
    let mut server = Server::new("www CNAME a1.g");
    let chain = ["www.example. 300 CNAME a1.g.example.", "a1.g.example. 20 A 192.0.2.9"];
    for (follow, records, expected) in [(true, 2, 21), (false, 1, 0)] {
        server.authority.follow_steered_cname = follow;
        let reply = ask_for(&mut server, "www.example", "A", &SUBNET);
        reply.is("NOERROR aa", &chain[..records], &[]);
        assert_eq!(scope(&reply, &SUBNET), expected);
    }
    assert_eq!(server.steer.asks.len(), 1);
}

#[test]
fn failure_to_steer_is_servfail_for_that_scope_only() {
    let mut server = Server::new("");
    server.steer.v4 = Steered::Failed { scope: 16 };
    let reply = ask_for(&mut server, "edge.example", "A", &SUBNET);
    reply.is("SERVFAIL", &[], &[]);
    assert_eq!(scope(&reply, &SUBNET), 16);
}

#[test]
fn any_gets_the_first_family_that_the_service_has() {
    let mut server = Server::new("");
    assert_eq!(server.ask("edge.example", "ANY").answer, ["edge.example. 20 A 192.0.2.9"]);
    server.steer.v4 = Steered::NoSuchFamily;
    assert_eq!(server.ask("edge.example", "ANY").answer, ["edge.example. 20 AAAA 2001:db8::9"]);
}

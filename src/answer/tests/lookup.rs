use super::*;

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|number| line(number) + "\n").collect()
}

/// RFC 4592 §2.2.1.
#[test]
fn wildcards_follow_the_examples_of_their_rfc() {
    let body = "* TXT wild\n* MX 10 host1\nsub.* TXT tame\nhost1 A 192.0.2.1\n_ssh._tcp.host1 SRV 0 0 22 host1\n\
        _ssh._tcp.host2 SRV 0 0 22 host1\nsubdel NS ns.example.com.\nsubdel NS ns.example.net.";
    let mut server = Server::new(body);
    server.ask("host3.example", "MX").is("NOERROR aa", &["host3.example. 300 MX 10 host1.example."], &[]);
    server.ask("host3.example", "A").is("NOERROR aa", &[], &NEGATIVE);
    server.ask("foo.bar.example", "TXT").is("NOERROR aa", &["foo.bar.example. 300 TXT wild"], &[]);
    server.ask("host1.example", "MX").is("NOERROR aa", &[], &NEGATIVE);
    server.ask("sub.*.example", "MX").is("NOERROR aa", &[], &NEGATIVE);
    server.ask("_telnet._tcp.host1.example", "SRV").is("NXDOMAIN aa", &[], &NEGATIVE);
    let servers = ["subdel.example. 300 NS ns.example.com.", "subdel.example. 300 NS ns.example.net."];
    server.ask("host.subdel.example", "A").is("NOERROR", &[], &servers);
    server.ask("ghost.*.example", "MX").is("NXDOMAIN aa", &[], &NEGATIVE);
    // §3.3.2.
    server.ask("_dns._udp.host2.example", "TXT").is("NXDOMAIN aa", &[], &NEGATIVE);
    assert_eq!(server.ask("_telnet._tcp.host3.example", "TXT").answer.len(), 1);
    assert_eq!(server.ask("_chat._udp.host3.example", "TXT").answer.len(), 1);
}

#[test]
fn wildcard_that_is_an_empty_non_terminal_gives_nodata() {
    Server::new("sub.*.w TXT x").ask("x.w.example", "TXT").is("NOERROR aa", &[], &NEGATIVE);
}

#[test]
fn names_match_in_any_case_and_the_question_returns_as_sent() {
    let sent = query("wWw.ExAmPlE", "A");
    let reply = Server::new("WwW A 192.0.2.1").send(&sent);
    assert_eq!(reply.bytes[..2], sent[..2]);
    assert_eq!(reply.bytes[12..], [&sent[12..], &[0xc0, 12, 0, 1, 0, 1, 0, 0, 1, 44, 0, 4, 192, 0, 2, 1]].concat());
}

#[test]
fn cname_chain_takes_the_status_of_its_end() {
    let mut server = Server::new("a CNAME b\nb CNAME c\nc A 192.0.2.1\nd CNAME gone\ne CNAME x.other.");
    let chain = ["a.example. 300 CNAME b.example.", "b.example. 300 CNAME c.example.", "c.example. 300 A 192.0.2.1"];
    server.ask("a.example", "A").is("NOERROR aa", &chain, &[]);
    server.ask("a.example", "MX").is("NOERROR aa", &chain[..2], &NEGATIVE);
    server.ask("a.example", "CNAME").is("NOERROR aa", &chain[..1], &[]);
    server.ask("d.example", "A").is("NXDOMAIN aa", &["d.example. 300 CNAME gone.example."], &NEGATIVE);
    server.ask("e.example", "A").is("NOERROR aa", &["e.example. 300 CNAME x.other."], &[]);
}

#[test]
fn loops_and_long_chains_end_with_each_record_once() {
    let mut server = Server::new(&format!("a CNAME b\nb CNAME a\n{}", lines(40, |n| format!("c{n} CNAME c{}", n + 1))));
    let cycle = ["a.example. 300 CNAME b.example.", "b.example. 300 CNAME a.example."];
    server.ask("a.example", "A").is("NOERROR aa", &cycle, &[]);
    let reply = server.ask("c0.example", "A");
    assert_eq!((reply.status.as_str(), reply.answer.len()), ("NOERROR aa", 5));
}

#[test]
fn dname_rewrites_the_names_below_it_only() {
    let label = "x".repeat(63);
    let mut server = Server::new(&format!("old 90 DNAME new\nwww.new A 192.0.2.1\nlong DNAME {label}.{label}.{label}"));
    let chain = [
        "old.example. 90 DNAME new.example.",
        "www.old.example. 90 CNAME www.new.example.",
        "www.new.example. 300 A 192.0.2.1",
    ];
    server.ask("www.old.example", "A").is("NOERROR aa", &chain, &[]);
    server.ask("www.old.example", "CNAME").is("NOERROR aa", &chain[..2], &[]);
    server.ask("old.example", "A").is("NOERROR aa", &[], &NEGATIVE);
    let reply = server.ask(&format!("{label}.long.example"), "A");
    assert_eq!((reply.status.as_str(), reply.answer.len()), ("YXDOMAIN aa", 1));
}

#[test]
fn referral_carries_glue_and_hides_what_is_below_the_cut() {
    let mut server = Server::new("sub NS ns.sub\nsub NS ns\nns.sub A 192.0.2.1\nns AAAA 2001:db8::1\nin CNAME x.sub");
    let servers = ["sub.example. 300 NS ns.sub.example.", "sub.example. 300 NS ns.example."];
    let reply = server.ask("ns.sub.example", "A");
    reply.is("NOERROR", &[], &servers);
    assert_eq!(reply.additional, ["ns.sub.example. 300 A 192.0.2.1", "ns.example. 300 AAAA 2001:db8::1"]);
    server.ask("in.example", "A").is("NOERROR aa", &["in.example. 300 CNAME x.sub.example."], &servers);
}

#[test]
fn only_missing_in_domain_glue_truncates() {
    let addresses = |host: &str| lines(40, |n| format!("{host} A 192.0.2.{n}"));
    let mut server =
        Server::new(&format!("a NS ns.a\nb NS ns.a\n@ MX 1 mail\n{}{}", addresses("ns.a"), addresses("mail")));
    assert_eq!(server.ask("a.example", "A").status, "NOERROR tc");
    assert_eq!(server.ask("b.example", "A").status, "NOERROR");
    server.ask("example", "MX").is("NOERROR aa", &["example. 300 MX 1 mail.example."], &[]);
}

#[test]
fn ds_is_answered_by_the_parent() {
    let parent = format!("{HEAD}sub NS ns.other.\nbare NS ns.other.\nsub DS 1 13 2 {}\n", "ab".repeat(32));
    let mut server = Server::of_zones(&[("example", &parent), ("sub.example", HEAD)], "");
    let reply = server.ask("sub.example", "DS");
    assert_eq!((reply.status.as_str(), reply.answer.len()), ("NOERROR aa", 1));
    server.ask("bare.example", "DS").is("NOERROR aa", &[], &NEGATIVE);
    server.ask("example", "DS").is("NOERROR aa", &[], &NEGATIVE);
    server.ask("sub.example", "NS").is("NOERROR aa", &["sub.example. 300 NS ns.other."], &[]);
}

#[test]
fn hosts_get_their_static_addresses_once() {
    let mut server = Server::new("@ MX 1 m\n@ MX 2 M\n@ MX 3 edge\nm A 192.0.2.1\nm HTTPS 1 .\ns SRV 0 0 1 m");
    for (name, record_type) in [("example", "MX"), ("m.example", "HTTPS"), ("s.example", "SRV")] {
        assert_eq!(server.ask(name, record_type).additional, ["m.example. 300 A 192.0.2.1"], "{record_type}");
    }
    assert_eq!(server.steer.asks, []);
}

#[test]
fn service_binding_brings_that_of_its_target() {
    let reply = Server::new("@ HTTPS 0 svc\nsvc HTTPS 1 .\nsvc A 192.0.2.1").ask("example", "HTTPS");
    assert_eq!(reply.additional, ["svc.example. 300 A 192.0.2.1", "svc.example. 300 HTTPS 1 ."]);
}

#[test]
fn any_gets_one_rrset() {
    let reply = Server::new("x TXT a\nx A 192.0.2.1\nx A 192.0.2.2").ask("x.example", "ANY");
    reply.is("NOERROR aa", &["x.example. 300 A 192.0.2.1", "x.example. 300 A 192.0.2.2"], &[]);
}

#[test]
fn names_are_compressed_only_in_the_types_of_rfc_1035() {
    let mut server = Server::new("x MX 1 y.example.\nx SRV 0 0 1 y.example.");
    assert!(server.ask("x.example", "MX").bytes.ends_with(b"\x01y\xc0\x0e"));
    assert!(server.ask("x.example", "SRV").bytes.ends_with(b"\x01y\x07example\x00"));
}

#[test]
fn reply_longer_than_a_pointer_reaches_still_decodes() {
    let pad = "x".repeat(50);
    let mut server = Server::new(&lines(500, |n| format!("big MX {n} {pad}{n}.d{}.other.", n / 2)));
    server.transport = Transport::Tcp;
    let expected: Vec<_> = (0..500).map(|n| format!("big.example. 300 MX {n} {pad}{n}.d{}.other.", n / 2)).collect();
    assert_eq!(server.ask("big.example", "MX").answer, expected);
}

use super::*;

const SOA: [&str; 1] = ["example. 300 SOA ns.other. admin.other. 1 3600 900 86400 60"];

fn with_flags(mut query: Vec<u8>, flags: u16) -> Vec<u8> {
    query[2..4].copy_from_slice(&flags.to_be_bytes());
    query
}

/// RFC 8906 §8.1.
#[test]
fn basic_queries_get_the_replies_that_resolvers_rely_on() {
    let mut server = Server::new("");
    server.ask("example", "TYPE1000").is("NOERROR aa", &[], &NEGATIVE);
    // No flag, CD, AD, the reserved bit and RD.
    for (flags, status) in [(0, ""), (0x10, ""), (0x20, ""), (0x40, ""), (0x100, " rd")] {
        let reply = server.send(&with_flags(query("example", "SOA"), flags));
        reply.is(&format!("NOERROR aa{status}"), &SOA, &[]);
        assert!(reply.message.edns.is_none());
    }
    let reply = server.send(&[0, 1, 15 << 3, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
    assert_eq!(reply.bytes, [0, 1, 0x80 | 15 << 3, 4, 0, 0, 0, 0, 0, 0, 0, 0]);
    server.transport = Transport::Tcp;
    server.ask("example", "SOA").is("NOERROR aa", &SOA, &[]);
}

/// RFC 8906 §8.2.1 to §8.2.6, §8.2.8 and §8.2.9, and their other combinations.
#[test]
fn unknown_edns_versions_are_refused_and_unknown_flags_and_options_ignored() {
    let mut server = Server::new("");
    for version in [0, 1] {
        for flags in [0, 0x40, 0x8000] {
            for options in [&[][..], &[(100, &[][..])]] {
                let reply = server.send(&with_opt(query("example", "SOA"), 4096, version, flags, options));
                let (status, answer) = if version == 0 { ("NOERROR aa", &SOA[..]) } else { ("BADVERS", &[][..]) };
                reply.is(status, answer, &[]);
                assert!(reply.bytes.ends_with(&[0, 0, 41, 4, 208, version, 0, (flags >> 8) as u8, 0, 0, 0]));
            }
        }
    }
}

/// RFC 8906 §8.2.7.
#[test]
fn truncation_drops_the_whole_rrset_and_keeps_opt() {
    let body: String = (0..4).map(|n| format!("@ DNSKEY 256 3 8 {}\n", format!("AAA{n}").repeat(64))).collect();
    let reply = Server::new(&body).send(&with_opt(query("example", "DNSKEY"), 512, 0, 0x8000, &[]));
    reply.is("NOERROR aa tc", &[], &[]);
    assert!(reply.message.edns.is_some());
}

/// RFC 8906 §8.2.10.
#[test]
fn several_options_are_answered_together() {
    let options = [(3, &[][..]), (10, &[1; 8]), (8, &[0, 1, 0, 0]), (9, &[])];
    let reply = Server::new("").send(&with_options(query("example", "SOA"), &options));
    reply.is("NOERROR aa", &SOA, &[]);
    assert_eq!(reply.option(3).unwrap(), b"ns1");
    assert_eq!(reply.option(10).unwrap().len(), 24);
    assert_eq!(reply.option(8).unwrap(), [0, 1, 0, 0]);
    assert_eq!(reply.option(9), None);
}

#[test]
fn nsid_is_sent_only_when_asked_for_and_there_is_room() {
    let mut server = Server::new("");
    assert_eq!(server.send(&with_options(query("example", "SOA"), &[])).option(3), None);
    server.authority.nsid = Some("x".repeat(2000));
    let reply = server.send(&with_options(query("example", "SOA"), &[(3, &[])]));
    assert_eq!((reply.option(3), reply.answer.len()), (None, 1));
}

#[test]
fn udp_replies_fill_but_never_pass_the_size_limit() {
    // The header, the question and one record's head take 39 bytes, and OPT 11.
    for (offered, limit) in [(None, 512), (Some(100), 512), (Some(700), 700), (Some(4096), 1232)] {
        for (extra, status) in [(0, "NOERROR aa"), (1, "NOERROR aa tc")] {
            let size = limit - 39 - offered.map_or(0, |_| 11) + extra;
            let mut server = Server::new(&format!("x TYPE65280 \\# {size} {}", "00".repeat(size)));
            let plain = query("x.example", "TYPE65280");
            let sent = offered.map_or(plain.clone(), |offered| with_opt(plain, offered, 0, 0, &[]));
            assert_eq!(server.send(&sent).status, status, "{offered:?}");
            server.transport = Transport::Tcp;
            assert_eq!(server.send(&sent).bytes.len(), limit + extra);
        }
    }
}

#[test]
fn what_is_not_served_is_refused_with_a_reason() {
    let mut chaos = query("example", "TXT");
    *chaos.last_mut().unwrap() = 3;
    for (sent, reason) in [(query("other", "A"), 20), (chaos, 21), (query("example", "IXFR"), 21)] {
        let reply = Server::new("").send(&with_options(sent, &[]));
        reply.is("REFUSED", &[], &[]);
        assert_eq!(reply.option(15).unwrap(), [0, reason]);
    }
}

#[test]
fn zone_is_never_transferred() {
    let mut server = Server::new("");
    server.ask("example", "AXFR").is("NOTIMP", &[], &[]);
    server.transport = Transport::Tcp;
    server.ask("example", "AXFR").is("REFUSED", &[], &[]);
}

#[test]
fn responses_and_scraps_get_no_reply() {
    let mut server = Server::new("");
    let sent = query("example", "SOA");
    assert_eq!(server.try_send(&sent[..11]).err(), Some(DropReason::TooShort));
    let request = Request { bytes: &sent, peer: server.peer, transport: Transport::Udp, now: 0 };
    let cramped = answer(&server.authority, &mut server.steer, request, &mut [0; 511]);
    assert_eq!(cramped, Outcome::Dropped(DropReason::NoRoom));
    assert_eq!(server.try_send(&with_flags(sent, 0x8000)).err(), Some(DropReason::Response));
}

#[test]
fn malformed_queries_are_formerr() {
    let plain = query("example", "SOA");
    let edns = with_options(plain.clone(), &[(100, &[1])]);
    let counted = |mut bytes: Vec<u8>, counts: [u8; 4]| {
        (0..4).for_each(|section| bytes[5 + 2 * section] = counts[section]);
        bytes
    };
    let label = "x".repeat(63);
    let mut faulty = vec![
        counted(plain[..12].to_vec(), [0; 4]),
        counted([&plain, &plain[12..]].concat(), [2, 0, 0, 0]),
        counted(edns.clone(), [1, 1, 0, 0]),
        with_options(edns.clone(), &[]),
        [&plain[..], &[0]].concat(),
        [&plain[..12], &[0xc0, 12, 0, 1, 0, 1]].concat(),
        [&edns[..plain.len()], b"\x01x", &edns[plain.len()..]].concat(),
        query(&"x".repeat(64), "A"),
        query(&format!("{label}.{label}.{label}.{}.example", &label[..54]), "A"),
    ];
    faulty.extend((12..edns.len()).map(|length| edns[..length].to_vec()));
    let mut server = Server::new("");
    for sent in faulty {
        assert_eq!(server.send(&sent).status, "FORMERR", "{sent:?}");
    }
    assert_eq!(server.ask(&format!("{label}.{label}.{label}.{}.example", &label[..53]), "A").status, "NXDOMAIN aa");
    assert_eq!(server.ask(&format!("{}example", "x.".repeat(123)), "A").status, "NXDOMAIN aa");
}

#[test]
fn damaged_queries_get_a_sound_reply_or_none() {
    let mut server = Server::new("www CNAME a1.g\nold DNAME @\ngrow DNAME x.grow\nsub NS ns.sub\nns.sub A 192.0.2.1");
    let options = [(8, &[0, 1, 24, 0, 198, 51, 100][..]), (10, &[1; 24]), (3, &[])];
    let names = ["www.example", "www.old.old.example", "x.grow.example", "x.sub.example", "x.img.example"];
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..20_000 {
        let mut sent = with_options(query(names[random.usize(..names.len())], "A"), &options);
        for _ in 0..random.usize(..4) {
            let at = random.usize(..sent.len());
            match random.u8(..8) {
                0 => sent.truncate(at + 1),
                1 => sent.insert(at, random.u8(..)),
                2..5 => sent[at] = random.u8(..),
                _ => sent[at] ^= 1 << random.u8(..8),
            }
        }
        match server.try_send(&sent) {
            Ok(reply) => assert!(reply.bytes.len() <= 1232 && reply.bytes[..2] == sent[..2], "{sent:?}"),
            Err(_) => assert!(sent.len() < 12 || sent[2] >= 0x80, "{sent:?}"),
        }
    }
}

//! Seeded random zones and queries get the same rcode, flags, answer and authority from usher and from Knot.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use fastrand::Rng;
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;

use crate::support::{Folder, LISTENERS, Process, Question, Router, dig_all, free_port, tool, wait_until};

const ZONES: usize = 100;
const QUERIES_A_ZONE: usize = 40;
const HELD: [&str; 11] = ["A", "A", "AAAA", "TXT", "CNAME", "CNAME", "NS", "MX", "SRV", "DNAME", "HTTPS"];
const ASKED: [&str; 12] = ["A", "A", "AAAA", "NS", "CNAME", "MX", "SRV", "DNAME", "DS", "TXT", "HTTPS", "SOA"];
const APEX: &str = "$TTL 300\n@ SOA ns.other. admin.other. 1 2 3 4 60\n@ NS ns.other.\n";

#[test]
fn random_zones_are_answered_as_by_knot() {
    let mut random = Rng::with_seed(1);
    let (mut zones, mut questions) = (Vec::new(), Vec::new());
    for origin in (0..ZONES).map(|number| format!("z{number}.example.")) {
        questions.extend((0..QUERIES_A_ZONE).map(|_| (name(&mut random, &origin), random.choice(ASKED).unwrap())));
        let text = zone(&mut random, &origin);
        zones.push((origin, text));
    }
    compare(&zones, &questions);
}

#[test]
fn long_alias_chain_ends_where_knots_does() {
    let links: String = (0..9).map(|number| format!("c{number} CNAME c{}\n", number + 1)).collect();
    let questions: Vec<_> = (0..9).map(|number| (format!("c{number}.example."), "A")).collect();
    compare(&[("example.".into(), format!("{APEX}{links}c9 A 192.0.2.1\n"))], &questions);
}

/// Few labels, so that names often meet.
fn name(random: &mut Rng, origin: &str) -> String {
    let depth = random.choice([0, 1, 1, 1, 2, 2, 3]).unwrap();
    let mut label = |index| random.choice(if index == 0 { &["a.", "b.", "c.", "*."][..] } else { &["a.", "b.", "c."] });
    (0..depth).map(|index| *label(index).unwrap()).chain([origin]).collect()
}

fn zone(random: &mut Rng, origin: &str) -> String {
    let mut held = vec![(origin.to_owned(), "NS")];
    let mut text = APEX.to_owned();
    for _ in 0..random.usize(3..16) {
        let (owner, kind) = (name(random, origin), random.choice(HELD).unwrap());
        let parent = if random.u8(..4) == 0 { "other." } else { origin };
        let target = name(random, parent).replace('*', "d");
        let data = match kind {
            "A" => format!("192.0.2.{}", random.u8(..)),
            "AAAA" => format!("2001:db8::{:x}", random.u8(..)),
            "MX" | "HTTPS" => format!("1 {target}"),
            "SRV" => format!("0 0 1 {target}"),
            _ => target,
        };
        let record = (owner, kind);
        // RFC 4592 §4.2 and §4.4 leave these wildcards undefined.
        let is_undefined = record.0.starts_with('*') && matches!(kind, "NS" | "DNAME");
        if !is_undefined && !held.iter().any(|other| excludes(other, &record) || excludes(&record, other)) {
            text += &format!("{} {kind} {data}\n", record.0);
            held.push(record);
        }
    }
    text
}

/// Whether Knot refuses a zone that has the second record as well as the first.
fn excludes((owner, kind): &(String, &str), (other, other_kind): &(String, &str)) -> bool {
    match *kind {
        "CNAME" => owner == other,
        "DNAME" => other.ends_with(&format!(".{owner}")) || owner == other && matches!(*other_kind, "NS" | "DNAME"),
        _ => false,
    }
}

fn compare(zones: &[(String, String)], questions: &[(String, &str)]) {
    let folder = Folder::empty();
    folder.write("usher.toml", format!("zone_dir = 'zones'\n{LISTENERS}"));
    for (origin, text) in zones {
        folder.write(&format!("zones/{origin}zone"), text);
    }
    let router = Router::start(folder);
    let (_knot, address) = start_knot(&router.folder, zones);
    let mut differences = Vec::new();
    for ((question, ours), mut knots) in
        questions.iter().zip(dig_all(router.dns, questions)).zip(dig_all(address, questions))
    {
        // In a loop of aliases Knot repeats records, which resolvers drop (RFC 2181 §5).
        knots.answer.dedup();
        if ours != knots {
            differences.push(format!("{question:?}\n usher: {ours:?}\n Knot:  {knots:?}\n"));
        }
    }
    assert!(differences.is_empty(), "{} differ:\n{}", differences.len(), differences.concat());
}

fn start_knot(folder: &Folder, zones: &[(String, String)]) -> (Process, SocketAddr) {
    let address = SocketAddr::from((Ipv4Addr::LOCALHOST, free_port()));
    let (path, port) = (folder.path().display(), address.port());
    let mut config = format!(
        "server:\n  rundir: {path}\n  listen: 127.0.0.1@{port}\n  udp-workers: 1\n  tcp-workers: 1\n\
         database:\n  storage: {path}\nlog:\n  - target: stderr\n    any: error\nzone:\n"
    );
    config.extend(zones.iter().map(|(name, _)| format!("  - domain: {name}\n    file: {path}/zones/{name}zone\n")));
    let process = Process::start(tool("knotd").arg("-c").arg(folder.write("knot.conf", config)));
    for (origin, _) in zones {
        wait_until(&format!("Knot to load {origin}"), || {
            let reply = Question::new(origin, RecordType::SOA).try_udp(address, Duration::from_secs(1));
            reply.is_some_and(|reply| reply.code() == ResponseCode::NoError)
        });
    }
    (process, address)
}

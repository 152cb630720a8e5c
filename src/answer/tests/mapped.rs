//! Replies made with the real map and steering.

use std::collections::HashSet;
use std::fmt::Write;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use fastrand::Rng;

use super::*;
use crate::config::{Config, Prefix};
use crate::control::{Control, Round};
use crate::input::Diagnostics;
use crate::map::Map;

const CLUSTERS: u8 = 12;
const WHOAMI: &str = "dns.whoami = 'Who.am.example'\n";

struct Mapped {
    authority: Authority,
    round: Round,
}

impl Mapped {
    /// Each row puts a prefix at the place of a cluster. Cluster `c3` has the server 192.0.2.3.
    fn new(rows: &[(Prefix, u8)], more: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("networks.csv");
        let lines = rows.iter().map(|(prefix, cluster)| format!("{prefix},10,{}\n", cluster * 10));
        std::fs::write(&path, lines.collect::<String>()).unwrap();
        let mut toml = format!("zone = [{{ name = 'example', file = 'unread' }}]\nmap.networks = [{path:?}]\n{more}\n");
        for at in 0..CLUSTERS {
            writeln!(toml, "cluster.c{at} = {{ location = [10, {}], servers = ['192.0.2.{at}'] }}", at * 10).unwrap();
        }
        let config = Config::from_toml(&(toml + SERVICES));
        let mut diagnostics = Diagnostics::default();
        let map = Map::load(&config, &mut diagnostics);
        assert_eq!(diagnostics.errors(), 0, "{diagnostics}");
        let round = Control::new(Arc::new(config), Arc::new(map), 1).step(|_, _| true, Duration::ZERO);
        let zone = format!("{HEAD}alias CNAME who.am\n");
        Self { authority: Server::of_zones(&[("example", &zone)], &format!("{WHOAMI}{SERVICES}")).authority, round }
    }

    /// Asks from 203.0.113.53, and returns the reply and its scope.
    fn ask(&self, name: &str, record_type: &str, subnet: Prefix) -> (Reply, u8) {
        let mut option = match subnet.address() {
            IpAddr::V4(address) => [&[0, 1, subnet.length(), 0][..], &address.octets()].concat(),
            IpAddr::V6(address) => [&[0, 2, subnet.length(), 0][..], &address.octets()].concat(),
        };
        option.truncate(4 + usize::from(subnet.length().div_ceil(8)));
        let bytes = &with_options(query(name, record_type), &[(8, &option)]);
        let request = Request { bytes, peer: [203, 0, 113, 53].into(), transport: Transport::Udp, now: 0 };
        let (mut random, mut buffer) = (Rng::with_seed(1), [0; MAX_UDP_PAYLOAD]);
        let outcome = answer(&self.authority, &mut self.round.steering.steerer(0, &mut random), request, &mut buffer);
        let Outcome::Replied(outcome) = outcome else { panic!("{outcome:?}") };
        let reply = Reply::decode(&buffer[..usize::from(outcome.length)], outcome);
        let scope = reply.option(8).unwrap()[3];
        (reply, scope)
    }
}

/// The `index`th of the 256 cells of a region, which is a /20 or a /48.
fn cell(region: u8, index: u8) -> Prefix {
    let (region, index) = (u32::from(region), u32::from(index));
    if region % 2 == 0 {
        Prefix::new(Ipv4Addr::from_bits(11 << 24 | region << 16 | index << 4).into(), 28).unwrap()
    } else {
        Prefix::new(Ipv6Addr::from_bits(u128::from(0x2a00_0000 | region) << 96 | u128::from(index) << 72).into(), 56)
            .unwrap()
    }
}

fn widened(prefix: Prefix, length: u8) -> Prefix {
    Prefix::new(prefix.address(), length).unwrap()
}

#[test]
fn all_addresses_in_a_scope_get_one_answer_and_the_next_wider_block_does_not() {
    const REGIONS: u8 = 16;
    let mut random = Rng::with_seed(7871);
    // Within a region each row has a cluster of its own, so the answer shows which row was used.
    let (mut rows, mut seen) = (Vec::new(), HashSet::new());
    for region in 0..REGIONS {
        for cluster in 0..CLUSTERS {
            let inside = cell(region, random.u8(..));
            let prefix = widened(inside, inside.length() - if cluster == 0 { 8 } else { random.u8(..8) });
            rows.extend(seen.insert(prefix).then_some((prefix, cluster)));
        }
    }
    let mapped = Mapped::new(&rows, "");
    for region in 0..REGIONS {
        let ask = |cell| (cell, mapped.ask("a7.g.example", "A", cell));
        let replies: Vec<_> = (0..=u8::MAX).map(|index| ask(cell(region, index))).collect();
        for (cell, (reply, scope)) in &replies {
            let around = rows.iter().filter(|(prefix, _)| prefix.contains(cell.address()));
            let (_, cluster) = around.max_by_key(|(prefix, _)| prefix.length()).unwrap();
            assert_eq!(reply.answer, [format!("a7.g.example. 20 A 192.0.2.{cluster}")], "{cell}");

            let within = |block: Prefix| replies.iter().filter(move |(other, _)| block.contains(other.address()));
            let is_alike = |(_, (other, its)): &(_, (Reply, u8))| other.answer == reply.answer && its == scope;
            assert!(within(widened(*cell, *scope)).all(is_alike), "{cell} has the scope {scope}");
            let mut wider = within(widened(*cell, scope - 1));
            assert!(wider.any(|(_, (other, _))| other.answer != reply.answer), "{cell} has the scope {scope}");
        }
    }
}

#[test]
fn whoami_tells_how_the_asker_is_seen_and_counts_no_demand() {
    let rows =
        [("11.0.0.0/16", 3), ("11.1.0.0/26", 4), ("203.0.113.0/24", 5)].map(|(at, to)| (at.parse().unwrap(), to));
    let mapped = Mapped::new(&rows, "class.video.clusters = ['c9']");
    for (subnet, shown, network, cluster, expected_scope) in [
        ("11.0.7.0/24", "11.0.7.0/24", "11.0.0.0/16", 3, 24),
        ("11.1.0.0/24", "11.1.0.0/24", "11.1.0.0/26", 4, 26),
        ("10.1.2.0/24", "10.1.2.0/24", "203.0.113.0/24", 5, 24),
        ("0.0.0.0/0", "none", "203.0.113.0/24", 5, 0),
    ] {
        let (reply, scope) = mapped.ask("who.am.example", "TXT", subnet.parse().unwrap());
        let facts = [
            "resolver=203.0.113.53".to_owned(),
            format!("subnet={shown}"),
            format!("network=(10.00, {cluster}0.00), such as {network}"),
            format!("cluster=c{cluster}"),
            "cluster.video=c9".to_owned(),
        ];
        assert_eq!(reply.answer, facts.map(|fact| format!("who.am.example. 0 TXT {fact}")));
        assert_eq!((reply.status.as_str(), scope), ("NOERROR aa", expected_scope));
    }
    let (reserved, _) = mapped.ask("who.am.example", "TXT", "240.0.0.0/24".parse().unwrap());
    assert_eq!(reserved.answer[2], "who.am.example. 0 TXT network=no known place");
    let (through_alias, scope) = mapped.ask("alias.example", "TXT", rows[0].0);
    assert_eq!((through_alias.answer.len(), scope), (6, 16));
    assert!(mapped.round.steering.tallies.take().units.is_empty());
}

#[test]
fn whoami_name_and_its_parents_exist_like_any_other() {
    let mut server = Server::of_zones(&[("example", &format!("{HEAD}* TXT wild\n"))], WHOAMI);
    server.ask("who.am.example", "A").is("NOERROR aa", &[], &NEGATIVE);
    server.ask("am.example", "TXT").is("NOERROR aa", &[], &NEGATIVE);
    server.ask("below.who.am.example", "TXT").is("NXDOMAIN aa", &[], &NEGATIVE);
}

#[test]
fn whoami_name_that_something_else_answers_for_is_refused_at_its_line() {
    for (name, records, cause) in [
        ("who.other", "", "is outside every zone"),
        ("who.example", "who TXT x", "also has a static TXT record"),
        ("who.example", "who CNAME other.", "also has a static CNAME record"),
        ("who.sub.example", "sub NS ns.other.", "is hidden by the delegation of sub.example."),
        ("who.sub.example", "sub DNAME other.", "is hidden by the DNAME at sub.example."),
        ("edge.example", "", "is also a steered name"),
        ("a7.g.example", "", "is also a steered name"),
    ] {
        let toml = format!("dns.whoami = '{name}'\n{SERVICES}");
        let (_, diagnostics) = Catalog::from_text(&[("example", &format!("{HEAD}{records}\n"))], &toml);
        let shown = diagnostics.to_string();
        assert!(diagnostics.errors() == 1 && shown.contains(cause) && shown.contains(":1:14"), "{shown}");
    }
}

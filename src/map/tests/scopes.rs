use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use serde_json::json;

use super::{Loaded, load, mmdb};
use crate::config::{ClassId, ClusterId, Prefix};
use crate::map::{RoundTrips, Sample};

fn load_networks(text: &str) -> Loaded {
    load("[map]\ngeo = 'small.mmdb'\nnetworks = ['n.csv']", &[("n.csv", text.as_bytes())]).clean()
}

#[test]
fn scope_stops_short_of_a_longer_prefix_inside() {
    let map = load_networks("1.2.0.0/20,50,8\n1.2.3.0/24,35,139").map;
    assert_eq!([0, 2, 3, 4, 8, 16].map(|third| map.locate([1, 2, third, 0].into()).scope), [23, 24, 24, 22, 21, 20]);
}

#[test]
fn private_subnet_is_steered_by_the_resolver_unless_it_is_mapped() {
    let map = load_networks("10.128.0.0/16,50,8").map;
    let resolver = [203, 0, 113, 1].into();
    let locate = |subnet: &str| {
        let located = map.locate_client(resolver, subnet.parse().ok());
        (located.network == map.locate(resolver).network, located.scope)
    };
    assert_eq!(locate("none"), (true, 0));
    assert_eq!(locate("192.168.1.0"), (true, 16));
    assert_eq!(locate("fd00::"), (true, 7));
    assert_eq!(locate("10.1.2.0"), (true, 9));
    assert_eq!(locate("10.128.2.0"), (false, 16));
    assert_eq!(locate("9.9.9.0"), (false, 7));
}

/// The same as a map, by looking at every prefix each time.
struct Model {
    /// The later wins.
    database: Vec<(Prefix, &'static str)>,
    rows: Vec<Prefix>,
    ruled: Vec<Prefix>,
    /// The first address of each prefix, and the one after its last.
    edges: Vec<IpAddr>,
}

#[derive(Debug, PartialEq)]
enum Source {
    Row(Prefix),
    Country(&'static str),
    Private,
    Unlisted,
}

const PRIVATE: &str = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.168.0.0/16 ::/127 fc00::/7 fe80::/10";

impl Model {
    fn new(random: &mut fastrand::Rng, private: &[Prefix]) -> Self {
        let anchors =
            ["10.0.0.0", "11.255.255.255", "198.51.100.77", "255.255.255.255", "2a00::", "fd00::", "ffff::ffff"];
        let anchors = [(); 2].map(|()| random.choice(anchors).unwrap().parse().unwrap());
        let mut prefixes = |most: usize| {
            let mut prefixes: Vec<_> = (0..random.usize(1..most)).map(|_| prefix_near(anchors, random)).collect();
            prefixes.sort();
            prefixes.dedup();
            prefixes
        };
        let (mut listed, rows, ruled) = (prefixes(40), prefixes(40), prefixes(4));
        listed.sort_by_key(|prefix| prefix.length());
        let edges = (listed.iter().chain(&rows).chain(&ruled).chain(private))
            .flat_map(|prefix| [prefix.address(), step(last(*prefix), 1)])
            .collect();
        let database = listed.into_iter().map(|prefix| (prefix, random.choice(["DE", "JP"]).unwrap())).collect();
        Self { database, rows, ruled, edges }
    }

    fn treatment(&self, address: IpAddr, private: &[Prefix]) -> (Source, Option<Prefix>) {
        let longest =
            |all: &[Prefix]| all.iter().copied().filter(|one| one.contains(address)).max_by_key(|one| one.length());
        let rule = longest(&self.ruled);
        let source = match (longest(&self.rows), self.database.iter().rfind(|(prefix, _)| prefix.contains(address))) {
            (Some(row), _) => Source::Row(row),
            (None, Some((_, country))) => Source::Country(country),
            (None, None) if rule.is_none() && longest(private).is_some() => Source::Private,
            (None, None) => Source::Unlisted,
        };
        (source, rule)
    }

    fn load(&self) -> Loaded {
        let records: Vec<_> = self
            .database
            .iter()
            .map(|(prefix, country)| (prefix.to_string(), json!({"country_code": country})))
            .collect();
        let rows: String = self.rows.iter().map(|prefix| format!("{prefix},50,8\n")).collect();
        let ruled: Vec<_> = self.ruled.iter().map(Prefix::to_string).collect();
        let config =
            format!("[map]\ngeo = 'geo.mmdb'\nnetworks = ['n.csv']\n[[rule]]\nmatch = {ruled:?}\nprefer = ['lax']");
        load(&config, &[("geo.mmdb", &mmdb::write(&records)), ("n.csv", rows.as_bytes())]).clean()
    }
}

#[test]
fn scope_is_the_widest_block_treated_alike() {
    let private: Vec<Prefix> = PRIVATE.split(' ').map(|prefix| prefix.parse().unwrap()).collect();
    for seed in 0..40 {
        let model = Model::new(&mut fastrand::Rng::with_seed(seed), &private);
        let map = model.load().map;
        let probes: Vec<_> = (model.edges.iter().flat_map(|&edge| [step(edge, -1), edge]))
            .map(|address| (address, model.treatment(address, &private), map.locate(address)))
            .collect();
        for (address, treatment, located) in &probes {
            // Treatment changes only at edges, so a block is alike if the probes in it are.
            let mut widest = 0;
            for (other, other_treatment, other_located) in &probes {
                assert_eq!(
                    treatment == other_treatment,
                    located.network == other_located.network,
                    "seed {seed}: {address}, {other}"
                );
                if treatment != other_treatment && address.is_ipv4() == other.is_ipv4() {
                    widest = widest.max((bits(*address) ^ bits(*other)).leading_zeros() + 1);
                }
            }
            // IPv4 has its place among IPv6, and no IPv6 scope takes it in.
            if address.is_ipv6() {
                widest = widest.max((bits(*address) ^ 0xffff_0000_0000).leading_zeros() + 1);
            }
            assert_eq!(u32::from(located.scope), widest, "seed {seed}: {address}");
        }
    }
}

#[test]
fn scopes_stay_exact_around_measured_prefixes() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let private: Vec<Prefix> = PRIVATE.split(' ').map(|prefix| prefix.parse().unwrap()).collect();
        let model = Model::new(&mut random, &private);
        let anchors = [(); 2].map(|()| random.choice(&model.rows).unwrap().address());
        // Too few to speak for a network. Each is far faster to one of the five clusters.
        let mut measured: Vec<_> = (0..15).map(|_| (prefix_near(anchors, &mut random), random.u16(..5))).collect();
        measured.retain(|(prefix, _)| prefix.length() >= 16);
        measured.sort();
        measured.dedup_by_key(|it| it.0);
        let mut round_trips = RoundTrips::new(Duration::from_secs(60));
        for &(prefix, fastest) in &measured {
            for cluster in 0..5 {
                let rtt_ms = if cluster == fastest { 10.0 } else { 200.0 };
                round_trips.record(Sample::new(prefix, ClusterId(cluster), rtt_ms, 0.0, 1.0).unwrap(), Duration::ZERO);
            }
        }
        let files = model.load().map;
        let map = round_trips.derive(&files, Duration::ZERO).0;

        let edges = measured.iter().flat_map(|&(prefix, _)| [prefix.address(), step(last(prefix), 1)]);
        let probes = edges.chain(model.edges.iter().copied()).flat_map(|edge| [step(edge, -1), edge]);
        let probes: Vec<_> = probes.map(|address| (address, map.locate(address))).collect();
        for &(address, located) in &probes {
            let others =
                probes.iter().filter(|it| it.0.is_ipv4() == address.is_ipv4() && it.1.network != located.network);
            let ipv4 = address.is_ipv6().then_some(0xffff_0000_0000);
            let apart =
                others.map(|it| bits(it.0)).chain(ipv4).map(|other| (bits(address) ^ other).leading_zeros() + 1);
            assert_eq!(u32::from(located.scope), apart.max().unwrap_or(0), "seed {seed}: {address}");

            let home = files.locate(address).network;
            let longest = measured.iter().filter(|it| it.0.contains(address)).max_by_key(|it| it.0.length());
            let expected = match longest {
                Some(&(_, fastest)) if files.rule(home, ClassId(0)).is_none() => ClusterId(fastest),
                _ => files.choices(home, ClassId(0))[0].cluster,
            };
            assert_eq!(map.choices(located.network, ClassId(0))[0].cluster, expected, "seed {seed}: {address}");
        }
    }
}

/// Close to an anchor for its size, so that prefixes nest and touch.
fn prefix_near(anchors: [IpAddr; 2], random: &mut fastrand::Rng) -> Prefix {
    let anchor = anchors[random.usize(..2)];
    let length = if anchor.is_ipv4() { random.u8(4..=32) } else { random.u8(8..=128) };
    Prefix::new(with_bits(anchor, bits(anchor) ^ random.u128(..8) << (128 - length)), length).unwrap()
}

/// From the top, for both families.
fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
        IpAddr::V6(address) => address.to_bits(),
    }
}

fn with_bits(family: IpAddr, bits: u128) -> IpAddr {
    if family.is_ipv4() { Ipv4Addr::from_bits((bits >> 96) as u32).into() } else { Ipv6Addr::from_bits(bits).into() }
}

fn last(prefix: Prefix) -> IpAddr {
    with_bits(prefix.address(), bits(prefix.address()) | u128::MAX.unbounded_shr(prefix.length().into()))
}

fn step(address: IpAddr, by: i128) -> IpAddr {
    with_bits(address, bits(address).wrapping_add_signed(if address.is_ipv4() { by << 96 } else { by }))
}

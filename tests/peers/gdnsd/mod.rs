//! An imported setup answers as Debian's gdnsd does on the original.

#[path = "../../../src/map/tests/mmdb.rs"]
mod mmdb;
mod pair;
mod world;

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;

use fastrand::Rng;
use hickory_proto::rr::RecordType;
use ipnetwork::IpNetwork;
use serde_json::json;

use self::pair::Pair;
use crate::support::{Edge, Folder, Question, path_from_env, wait_until};

#[test]
fn real_subnets_get_gdnsds_answers_drained_and_all_up() {
    let (database, mut random) = (path_from_env("USHER_TEST_CITY_DB"), Rng::with_seed(1));
    let subnets = real_subnets(&database, &mut random);
    // Blocks around some of the clients, a few of them nested.
    let block = |subnet: &String| {
        let subnet: IpNetwork = subnet.parse().unwrap();
        let length = subnet.prefix() - random.u8(..=12);
        format!("{}/{length}", IpNetwork::new(subnet.ip(), length).unwrap().network())
    };
    let nets: BTreeSet<_> = subnets.iter().step_by(8).map(block).collect();
    let folder = Folder::empty();
    world::write(&folder, &database, &Vec::from_iter(nets.iter().map(String::as_str)), &mut random);
    let others = world::NAMES[1..].iter().cycle();
    let questions = subnets.iter().zip(others).flat_map(|(subnet, &other)| [("www", &**subnet), (other, subnet)]);
    compare_drained_and_all_up(folder, &Vec::from_iter(questions));
}

/// DB-IP Lite has no region codes, so this has a database of its own.
#[test]
fn regions_are_found_in_gdnsds_order() {
    let places = [
        "NA US CA",
        "NA US DE",
        "NA US TX",
        "NA US",
        "NA CA ON",
        "NA CA QC",
        "EU DE BY",
        "EU DE BE",
        "AF NA",
        "AS SA",
        "SA BR SP",
        "AS JP 13",
        "EU GB ENG LND",
        "EU GB ENG KEN",
        "EU GB SCT EDH",
        "EU GB SCT GLG",
        "OC",
    ];
    let record = |(index, place): (usize, &&str)| {
        let codes: Vec<_> = place.split(' ').collect();
        let regions: Vec<_> = codes.iter().skip(2).map(|code| json!({"iso_code": code})).collect();
        let location = json!({"latitude": 40.5, "longitude": 20.5 * index as f64 - 170.25});
        let mut record = json!({"continent": {"code": codes[0]}, "subdivisions": regions, "location": location});
        codes.get(1).inspect(|country| record["country"] = json!({"iso_code": country}));
        (format!("1.0.{index}.0/24"), record)
    };
    let records: Vec<_> = places.iter().enumerate().map(record).collect();
    let folder = Folder::empty();
    let database = folder.write("regions.mmdb", mmdb::write(&records));
    world::write(&folder, &database, &["::3.0.0.0/104"], &mut Rng::with_seed(2));
    let subnets = records.iter().map(|(subnet, _)| subnet.as_str()).chain(["2.0.0.0/24", "3.0.0.0/24"]);
    compare_drained_and_all_up(folder, &Vec::from_iter(subnets.flat_map(|it| world::NAMES.map(|name| (name, it)))));
}

#[test]
fn zones_and_failover_by_probes_are_as_gdnsds() {
    let [mut first, second, third] = Edge::group();
    let (folder, port) = (Folder::empty(), first.port());
    let [one, two, three] = [&first, &second, &third].map(Edge::ip);
    let config = format!(
        "options => {{ $include{{options}}, zones_default_ttl => 1200 }}
        service_types => {{ web => {{ plugin => http_status, port => {port}, interval => 2, up_thresh => 1, down_thresh => 1 }} }}
        plugins => {{
          simplefo => {{ pair => {{ service_types => web, primary => {one}, secondary => {two} }} }}
          multifo => {{ service_types => web, all => [{one}, {two}, {three}] }}
          static => {{ fixed => 192.0.2.1, away => www.other.example. }}
        }}"
    );
    folder.write("gdnsd/config", config);
    folder.write("gdnsd/state/admin_state", "");
    let zone = "@ SOA ns1 admin ( 1 2H 30M 3D ; and the negative TTL\n 1D )\n NS ns1\nns1 1 A 127.0.0.1
pair 5/5 IN DYNA simplefo!pair\n MX 1 ns1.@Z\n*.all 5/5 DYNA multifo!all\nfixed DYNA static!fixed\naway 60 DYNC static!away
alias CNAME pair\n$ORIGIN sub\nown TXT one\n$INCLUDE parts/outer in\n TXT two\nlast TXT three\n";
    folder.write("gdnsd/zones/example.org", zone);
    folder.write(
        "gdnsd/zones/parts/outer",
        "$TTL 77\n$ORIGIN deep\na MX 1 @F\n$ORIGIN b.@F\n@ MX 2 @Z\n$INCLUDE inner\n",
    );
    folder.write("gdnsd/zones/parts/inner", b"c TXT \"caf\xe9\"\n");
    std::os::unix::fs::symlink("example.org", folder.path().join("gdnsd/zones/example.net")).unwrap();
    let pair = Pair::start(folder);

    let labels = "ns1. pair. x.all. fixed. away. alias. own.sub. last.sub. a.deep.in.sub. b.in.sub. c.b.in.sub. none. ";
    let names = labels.split(' ').flat_map(|label| ["org", "net"].map(|top| format!("{label}example.{top}")));
    let kinds = [RecordType::A, RecordType::AAAA, RecordType::MX, RecordType::TXT, RecordType::SOA];
    for question in names.flat_map(|name| kinds.map(|kind| Question::new(&name, kind))) {
        // On a busy machine a probe can time out, and part the two for a moment.
        wait_until(&format!("agreement on {:?}", pair.ask(&question)), || {
            let [theirs, ours] = pair.ask(&question);
            ours == theirs
        });
    }
    first.kill();
    for (name, count) in [("pair.example.org", 1), ("x.all.example.org", 2)] {
        wait_until("both to leave the dead edge out", || {
            let [theirs, ours] = pair.ask(&Question::a(name));
            ours == theirs && ours.len() == 1 + count && ours[1].ends_with(&two.to_string())
        });
    }
}

fn compare_drained_and_all_up(folder: Folder, questions: &[(&str, &str)]) {
    let pair = Pair::start(folder);
    let drained = pair.agree(questions);
    pair.undrain(&Question::a("www.example.org").subnet(world::AT_AMS));
    let all_up = pair.agree(questions);
    let moved = drained.iter().zip(&all_up).filter(|(before, after)| before != after).count();
    assert!(moved > questions.len() / 10, "the drains moved only {moved} answers");
    assert!(all_up.iter().all(|answer| answer.len() > 1) && BTreeSet::from_iter(&all_up).len() > 30);
}

/// Seeded draws from what the database places: 2,400 IPv4 /24s and 600 IPv6 /56s.
fn real_subnets(database: &Path, random: &mut Rng) -> Vec<String> {
    let reader = maxminddb::Reader::open_readfile(database).unwrap();
    let is_placed = |address: &IpAddr| reader.lookup(*address).unwrap().has_data();
    let ipv4 = std::iter::repeat_with(|| Ipv4Addr::from_bits(random.u32(1 << 24..224 << 24) & !0xff).into());
    let mut subnets: Vec<_> = ipv4.filter(is_placed).take(2400).map(|address| format!("{address}/24")).collect();
    // Where the registries have handed out the most.
    let ipv6 = std::iter::repeat_with(|| {
        let first =
            random.choice([0x2400, 0x2401, 0x2600, 0x2601, 0x2603, 0x2804, 0x2a00, 0x2a01, 0x2a02, 0x2c0f]).unwrap();
        Ipv6Addr::new(first, random.u16(..), random.u16(..), 0, 0, 0, 0, 0).into()
    });
    subnets.extend(ipv6.filter(is_placed).take(600).map(|address| format!("{address}/56")));
    subnets
}

use super::{Loaded, load};
use crate::config::{ClassId, ClusterId};
use crate::map::NetworkId;

/// Munich.
const CLIENT: &str = "10.0.0.1";

fn load_munich(more: &str, latency: &str) -> Loaded {
    let files = if latency.is_empty() { "[]" } else { "['l.csv']" };
    let config = format!("{more}\n[map]\ngeo = 'small.mmdb'\nnetworks = ['n.csv']\nlatency = {files}");
    let latency = format!("prefix,cluster,rtt_ms,loss\n{latency}");
    load(&config, &[("n.csv", b"10.0.0.0/24,48.14,11.58,DE,BY,64500"), ("l.csv", latency.as_bytes())])
}

#[test]
fn nearest_cluster_comes_first() {
    assert_eq!(load_munich("", "").clean().order(CLIENT), "fra ams nyc tyo lax");
}

#[test]
fn most_specific_rule_wins_wherever_it_stands() {
    let selectors =
        ["default", "continent:EU", "country:DE", "region:DE-Bavaria", "asn:64500", "10.0.0.0/8", "10.0.0.0/16"];
    for count in 1..=selectors.len() {
        let rule =
            |selector: &str, cluster: &str| format!("[[rule]]\nmatch = ['{selector}']\nprefer = ['{cluster}']\n");
        let losers: String = selectors[..count - 1].iter().map(|selector| rule(selector, "lax")).collect();
        let winner = rule(selectors[count - 1], "tyo");
        for rules in [format!("{winner}{losers}"), format!("{losers}{winner}")] {
            assert_eq!(load_munich(&rules, "").clean().order(CLIENT), "tyo fra ams nyc lax", "{rules}");
        }
    }
}

#[test]
fn only_rule_leaves_out_the_rest_for_its_classes() {
    let rule =
        "[class.video]\n[[rule]]\nmatch = ['country:DE']\nprefer = ['nyc', 'ams']\nonly = true\nclasses = ['default']";
    let loaded = load_munich(rule, "").clean();
    let network = loaded.map.locate(CLIENT.parse().unwrap()).network;
    assert_eq!(loaded.order(CLIENT), "nyc ams");
    assert!(loaded.map.rule(network, ClassId(0)).unwrap().only);
    assert_eq!(loaded.map.choices(network, ClassId(1)).len(), 5);
}

#[test]
fn selector_that_matches_no_address_warns() {
    let loaded = load_munich("[[rule]]\nmatch = ['country:DE', 'region:US-Calfornia']\nprefer = ['ams']", "");
    loaded.says(0, &["this matches no address", "usher.toml:14:24"]);
    assert_eq!(loaded.diagnostics.warnings(), 1);
}

#[test]
fn measurement_beats_distance_and_loss_counts() {
    assert_eq!(load_munich("", "10.0.0.0/8,fra,30\n10.0.0.0/8,ams,20").first(CLIENT), "ams");
    assert_eq!(load_munich("", "10.0.0.0/8,fra,30\n10.0.0.0/8,ams,20,2%").first(CLIENT), "fra");
    assert_eq!(load_munich("", "10.0.0.0/16,fra,10\n10.0.0.0/8,fra,30\n10.0.0.0/8,ams,20").first(CLIENT), "fra");
}

#[test]
fn slow_last_mile_does_not_favour_unmeasured_clusters() {
    assert_eq!(load_munich("", "10.0.0.0/24,fra,80").first(CLIENT), "fra");
}

#[test]
fn cluster_prefers_by_the_first_selector_that_matches() {
    let loaded =
        load_munich("zrh = { servers = ['192.0.2.9'], prefer = ['country:JP', 'asn:64500', 'country:DE'] }", "");
    let network = loaded.map.locate(CLIENT.parse().unwrap()).network;
    assert_eq!(loaded.map.cluster_preference(network, ClusterId(5)), Some(1));
    assert_eq!(loaded.map.cluster_preference(network, ClusterId(0)), None);
}

#[test]
fn short_lists_are_the_start_of_the_plain_scan() {
    for seed in 0..6 {
        let map = crowded_world(&mut fastrand::Rng::with_seed(seed)).map;
        for network in (0..map.network_count()).map(NetworkId::from_index) {
            for class in [ClassId(0), ClassId(1)] {
                let all = map.all_choices(network, class);
                let start = |count: usize| &all[..count.min(all.len())];
                assert_eq!(map.choices(network, class), start(12), "seed {seed}");
                for count in [0, 1, 13, 40, usize::MAX] {
                    assert_eq!(map.best_choices(network, class, count), start(count), "seed {seed}");
                }
            }
        }
    }
}

/// Clusters that tie, cost more or have no location; a class with a third of them; rules; and measurements.
fn crowded_world(random: &mut fastrand::Rng) -> Loaded {
    let location = |random: &mut fastrand::Rng| format!("{},{}", random.i32(-4..5) * 20 + 1, random.i32(-8..9) * 20);
    let mut config = String::new();
    let costs = random.choice([1, 3, 100]).unwrap();
    for index in 0..150 {
        let place = if index % 25 == 0 { String::new() } else { format!("location = [{}],", location(random)) };
        let (cost, capacity) = (random.u32(..costs) * 100 / costs, random.u32(1..4));
        config += &format!(
            "c{index} = {{ {place} cost = '{cost}ms', capacity = {capacity}, servers = ['2001:db8::{index}'] }}\n"
        );
    }
    let every = |step: usize| Vec::from_iter((0..150).step_by(step).map(|index| format!("c{index}")));
    config += &format!("[class.video]\nclusters = {:?}\n", every(3));
    for (block, step, only) in [(16, 50, false), (24, 7, false), (32, 9, true)] {
        config += &format!("[[rule]]\nmatch = ['10.{block}.0.0/13']\nprefer = {:?}\nonly = {only}\n", every(step));
    }
    config += "[map]\ngeo = 'small.mmdb'\nnetworks = ['n.csv']\nlatency = ['l.csv']";
    let networks: String = (0..60).map(|index| format!("10.{index}.0.0/16,{}\n", location(random))).collect();
    let row = |_| format!("10.{}.0.0/16,c{},{}\n", random.u8(..20) * 4, random.u8(..150), random.u16(1..300));
    let latency: String = (0..200).map(row).collect();
    let loaded = load(&config, &[("n.csv", networks.as_bytes()), ("l.csv", latency.as_bytes())]);
    loaded.says(0, &[]);
    loaded
}

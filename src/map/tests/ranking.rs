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
fn short_list_is_the_start_of_the_full_one() {
    let mut random = fastrand::Rng::with_seed(1);
    // Whole tens of degrees, so that some clusters tie.
    let mut location = || format!("{},{}", random.i32(-8..9) * 10 + 1, random.i32(-17..18) * 10);
    let clusters: String = (0..150)
        .map(|index| {
            let (place, cost) = (location(), index % 3 * 40);
            format!("c{index} = {{ location = [{place}], cost = '{cost}ms', servers = ['2001:db8::{index}'] }}\n")
        })
        .collect();
    let networks: String = (0..200).map(|index| format!("10.{index}.0.0/16,{}\n", location())).collect();
    let latency: String =
        (0..150).map(|index| format!("10.{}.0.0/16,c{index},{}\n", index % 20, 1 + index * 2)).collect();
    let config = format!("{clusters}[map]\ngeo = 'small.mmdb'\nnetworks = ['n.csv']\nlatency = ['l.csv']");
    let map = load(&config, &[("n.csv", networks.as_bytes()), ("l.csv", latency.as_bytes())]).clean().map;
    for network in (0..map.network_count()).map(NetworkId::from_index) {
        assert_eq!(map.choices(network, ClassId(0)), &map.all_choices(network, ClassId(0))[..12]);
    }
}

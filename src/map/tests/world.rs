use super::load;
use crate::map::Origin;

#[test]
fn built_in_table_knows_where_universities_are() {
    let loaded = load("", &[]).clean();
    for (university, address, cluster) in [
        ("Columbia", "128.59.1.1", "nyc"),
        ("UCLA", "128.97.1.1", "lax"),
        ("Amsterdam", "146.50.1.1", "ams"),
        ("Erlangen", "131.188.100.1", "fra"),
        ("Tokyo", "133.11.1.1", "tyo"),
        ("Munich", "2001:4ca0::1", "fra"),
        ("Keio", "2001:200::1", "tyo"),
    ] {
        assert_eq!(loaded.first(address), cluster, "{university}: {}", loaded.network(address));
    }
    for reserved in ["192.0.2.1", "198.51.100.1", "203.0.113.1", "240.0.0.1", "2001:db8::1", "4000::1"] {
        assert_eq!(loaded.network(reserved).origin, Origin::Unlisted, "{reserved}");
    }
    for private in ["10.0.0.1", "100.64.0.1", "127.0.0.1", "169.254.0.1", "172.16.0.1", "192.168.0.1", "::1", "fd00::1"]
    {
        assert_eq!(loaded.network(private).origin, Origin::Private, "{private}");
    }
    assert!(loaded.map.geo_build_time().is_some());
}

#[test]
fn built_in_table_serves_rules_on_regions_countries_and_continents() {
    let rules = "
        [[rule]]\nmatch = ['region:US-CA', 'region:DE-BY']\nprefer = ['tyo']
        [[rule]]\nmatch = ['country:US']\nprefer = ['fra']
        [[rule]]\nmatch = ['continent:EU']\nprefer = ['lax']";
    let loaded = load(rules, &[]).clean();
    let firsts = ["128.97.1.1", "131.188.100.1", "128.59.1.1", "146.50.1.1"].map(|address| loaded.first(address));
    assert_eq!(firsts, ["tyo", "tyo", "fra", "lax"]);
}

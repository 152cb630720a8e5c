use super::{Loaded, load};

fn load_table(key: &str, text: &str) -> Loaded {
    load(&format!("[map]\ngeo = 'small.mmdb'\n{key} = ['t.csv']"), &[("t.csv", text.as_bytes())])
}

#[test]
fn longest_prefix_wins_then_networks_then_geofeeds_then_the_database() {
    let feed = "203.0.113.0/25,US,US-NY\n203.0.113.0/27,US,US-CA\n203.0.113.64/26,US,US-CA";
    let loaded = load(
        "[map]\ngeo = 'small.mmdb'\nnetworks = ['n.csv']\ngeofeeds = ['f.csv']",
        &[("f.csv", feed.as_bytes()), ("n.csv", b"203.0.113.64/26,52.4,4.9\n203.0.113.0/28,50.1,8.7")],
    );
    let firsts = [1, 17, 33, 65, 129].map(|last| loaded.first(&format!("203.0.113.{last}")));
    assert_eq!(firsts, ["fra", "lax", "nyc", "ams", "tyo"]);
}

#[test]
fn each_networks_row_is_a_network_that_knows_its_line() {
    let loaded = load_table("networks", "prefix,lat,lon\n\n10.0.0.0/24,50,8\n# and\n10.0.1.0/24,50,8\n").clean();
    assert_eq!(loaded.map.locate([10, 0, 0, 1].into()).scope, 24);
    assert!(loaded.network("10.0.0.1").origin.to_string().ends_with("t.csv:3"));
    assert!(loaded.network("10.0.1.1").origin.to_string().ends_with("t.csv:5"));
}

#[test]
fn networks_row_may_give_a_country_or_region_alone() {
    let loaded =
        load_table("networks", "10.0.0.0/24,,,jp\n10.0.1.0/24,,,,US-CA\n10.0.2.0/24,,,US,New York,AS64500").clean();
    assert_eq!(["10.0.0.1", "10.0.1.1", "10.0.2.1"].map(|address| loaded.first(address)), ["tyo", "lax", "nyc"]);
    assert_eq!(loaded.network("10.0.2.1").asn, Some(64500));
}

#[test]
fn key_of_a_network_outlasts_other_rows() {
    let key = |text: &str| load_table("networks", text).network("10.0.1.1").key;
    assert_eq!(key("10.0.1.0/24,50,8"), key("10.0.0.0/24,1,2\n10.0.1.0/24,50,8"));
    assert_ne!(key("10.0.1.0/24,50,8"), key("10.0.0.0/23,50,8"));
}

#[test]
fn geofeed_uses_the_city_then_the_region() {
    let feed = "1.0.0.0/24,US,US-CA,Los Angeles,\n1.0.1.0/24,GB,GB-MAN,Nowhere\n203.0.113.0/24,,,,";
    let loaded = load_table("geofeeds", feed).clean();
    let at = |address: &str| loaded.network(address).place.location.unwrap();
    assert!((at("1.0.0.1").latitude - 34.05).abs() < 0.2 && (at("1.0.0.1").longitude + 118.24).abs() < 0.2);
    assert!((51.0..54.0).contains(&at("1.0.1.1").latitude));
    assert_eq!(loaded.place("203.0.113.1"), "no known place");
}

#[test]
fn geofeed_that_confirms_the_country_moves_a_prefix_only_by_a_city() {
    for (city, origin) in [("Osaka", "f.csv"), ("", "small.mmdb")] {
        let feed = format!("203.0.113.0/25,JP,,{city}");
        let loaded = load("[map]\ngeo = 'small.mmdb'\ngeofeeds = ['f.csv']", &[("f.csv", feed.as_bytes())]);
        let found = loaded.network("203.0.113.1").origin.to_string();
        assert!(found.contains(origin), "{city}: {found}");
    }
}

#[test]
fn bad_geofeed_row_is_skipped_with_a_warning() {
    let loaded = load_table("geofeeds", "1.0.0.0/24,JP\n1.0.1.0/33,JP\n1.0.2.0/24,Japan");
    loaded.says(0, &["its prefix is invalid", "t.csv:2:1", "its country is invalid", "t.csv:3:12"]);
    assert_eq!(loaded.first("1.0.0.1"), "tyo");
    load_table("geofeeds", "1.0.0.0/24,50.1,8.7").says(1, &["no row of this geofeed can be used"]);
}

#[test]
fn bad_row_is_an_error_at_its_cell() {
    for (key, text, message, place) in [
        ("networks", "0.03,50,8", "invalid prefix", "1:1"),
        ("networks", "::1,139.7,35.7", "from -90 to 90", "1:5"),
        ("networks", "::1,50", "invalid lon", "1:1"),
        ("networks", "::1,,", "this row has no place", "1:1"),
        ("networks", "::1,50,8,UK", "ISO 3166", "1:10"),
        ("networks", "::1,50,8,DE,,Telekom", "invalid asn", "1:14"),
        ("latency", "::1,frq,5", "did you mean \"fra\"?", "1:5"),
        ("latency", "::1,fra,-5", "from 0 to 60000", "1:9"),
        ("latency", "::1,fra,5,2", "a share from 0 to 1", "1:11"),
    ] {
        load_table(key, text).says(1, &[message, &format!("t.csv:{place}")]);
    }
}

#[test]
fn doubtful_networks_file_loads_with_a_warning() {
    load_table("networks", "").says(0, &["t.csv is empty"]);
    load_table("networks", "::1,50,8\n::1,35,139").says(0, &["also on line 1", "t.csv:2:1"]);
    let loaded = load_table("networks", "::1,0,0,JP");
    loaded.says(0, &["open sea"]);
    assert_eq!(loaded.first("::1"), "tyo");
}

#[test]
fn asn_may_have_letters_or_be_exported_as_a_decimal() {
    assert_eq!(load_table("networks", "::1,50,8,DE,,3320.0").clean().network("::1").asn, Some(3320));
    assert_eq!(load_table("networks", "::1,50,8,DE,,ASN 3320").clean().network("::1").asn, Some(3320));
    load_table("networks", "::1,50,8,DE,,1.10").says(1, &["invalid asn"]);
}

#[test]
fn city_is_found_however_its_accents_are_written() {
    for city in ["S\u{e3}o Paulo", "Sa\u{303}o Paulo", "Sao Paulo"] {
        let at = load_table("geofeeds", &format!("::1,BR,,{city}")).clean().network("::1").place.location.unwrap();
        assert!((at.latitude + 23.55).abs() < 0.2 && (at.longitude + 46.63).abs() < 0.2, "{city}");
    }
}

#[test]
fn unknown_region_gets_one_warning() {
    for (key, text) in [("geofeeds", "::1,US,US-XX\n::2,US,US-XX"), ("networks", "::1,,,US,Texsa")] {
        let loaded = load_table(key, text);
        loaded.says(0, &["US has no known region", "t.csv:1:"]);
        assert_eq!(loaded.diagnostics.warnings(), 1);
    }
}

#[test]
fn header_without_rows_gets_a_warning() {
    for (key, text) in [("networks", "prefix,lat,lon\n"), ("geofeeds", "prefix,country"), ("latency", "ip,pop,ms\n\n")]
    {
        load_table(key, text).says(0, &["a header but no rows"]);
    }
}

#[test]
fn units_in_the_header_or_the_cells_count() {
    let scores = |text: &str| {
        let loaded = load_table("latency", text).clean();
        let network = loaded.map.locate("::1".parse().unwrap()).network;
        format!("{:?}", loaded.map.choices(network, crate::config::ClassId(0)))
    };
    for text in ["Prefix;Site;RTT (s);Loss %\n::1;fra;0,0125;0,5", "::1\tfra\t12 500 µs\t0,5 %"] {
        assert_eq!(scores(text), scores("::1,fra,12.5,0.005"), "{text}");
    }
}

#[test]
fn geofeed_header_without_a_country_does_not_take_every_place_away() {
    load_table("geofeeds", "prefix,Land,city\n::1,DE,Berlin").says(1, &["the header lacks country"]);
}

#[test]
fn city_in_another_code_page_gets_a_warning() {
    // Łódź in Windows-1250.
    let loaded = load("[map]\ngeo = 'small.mmdb'\ngeofeeds = ['f.csv']", &[("f.csv", b"::1,PL,,\xa3\xf3d\x9f")]);
    loaded.says(0, &["not valid UTF-8", "f.csv:1:9"]);
}

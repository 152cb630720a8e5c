use serde_json::json;

use super::{Loaded, load, mmdb};

const CHICAGO: (&str, f64, f64) = ("US", 41.88, -87.63);
const MILWAUKEE: (&str, f64, f64) = ("US", 43.04, -87.91);
const DETROIT: (&str, f64, f64) = ("US", 42.33, -83.05);
const ATLANTA: (&str, f64, f64) = ("US", 33.75, -84.39);
const WINDSOR: (&str, f64, f64) = ("CA", 42.31, -83.04);

/// The database has 1.0.0.0/16 in `usual`, apart from `block`, which is in `other`.
fn load_two(usual: (&str, f64, f64), block: &str, other: (&str, f64, f64), more: &str, table: &str) -> Loaded {
    let record = |(country, lat, lon)| json!({"country_code": country, "latitude": lat, "longitude": lon});
    let database = mmdb::write(&[("1.0.0.0/16", record(usual)), (block, record(other))]);
    let files = [("geo.mmdb", &database[..]), ("t.csv", table.as_bytes())];
    load(&format!("[map]\ngeo = 'geo.mmdb'\n{more}"), &files).clean()
}

fn scope(loaded: Loaded) -> u8 {
    loaded.map.locate([1, 0, 0, 1].into()).scope
}

#[test]
fn small_block_joins_the_town_around_it() {
    let loaded = load_two(CHICAGO, "1.0.1.0/24", DETROIT, "", "");
    assert_eq!(loaded.place("1.0.1.1"), "US, NA (41.88, -87.63)");
    assert_eq!(loaded.map.network_count(), 3, "Chicago, the private addresses and the rest");
    assert_eq!(scope(loaded), 16);
}

#[test]
fn large_block_joins_only_a_town_close_by() {
    assert_eq!(scope(load_two(CHICAGO, "1.0.128.0/17", MILWAUKEE, "", "")), 16);
    assert_eq!(scope(load_two(CHICAGO, "1.0.128.0/17", DETROIT, "", "")), 17);
}

#[test]
fn block_far_away_or_abroad_stays_apart_however_small() {
    assert_eq!(scope(load_two(CHICAGO, "1.0.1.0/24", ATLANTA, "", "")), 24);
    assert_eq!(scope(load_two(DETROIT, "1.0.1.0/24", WINDSOR, "", "")), 24);
}

#[test]
fn block_with_another_nearest_cluster_in_any_class_stays_apart() {
    let cluster = |name, (_, lat, lon), host| {
        format!("[cluster.{name}]\nlocation = [{lat}, {lon}]\nservers = ['192.0.2.{host}']\n")
    };
    let clusters = cluster("chi", CHICAGO, 10) + &cluster("mke", MILWAUKEE, 11);
    let with = |video: &str| {
        let classes =
            format!("{clusters}[class.default]\nclusters = ['chi', 'nyc']\n[class.video]\nclusters = {video}");
        scope(load_two(CHICAGO, "1.0.1.0/24", MILWAUKEE, &classes, ""))
    };
    assert_eq!(with("['chi', 'lax']"), 16);
    assert_eq!(with("['chi', 'mke']"), 24);
}

#[test]
fn block_with_another_second_cluster_stays_apart_if_two_choices_are_exact() {
    // Detroit's site is the nearest to both towns. Next comes Chicago's for the one, and Cleveland's for the other.
    let clusters = "[cluster.dtw]\nlocation = [42.33, -83.05]\nservers = ['192.0.2.10']
        [cluster.chi]\nlocation = [41.88, -87.63]\nservers = ['192.0.2.11']
        [cluster.cle]\nlocation = [41.50, -81.69]\nservers = ['192.0.2.12']";
    let load = |keys: &str| load_two(DETROIT, "1.0.1.0/24", ("US", 42.32, -85.18), &format!("{keys}{clusters}"), "");
    assert!(load("").order("1.0.1.1").starts_with("dtw cle"));
    assert!(load("exact_choices = 2\n").order("1.0.1.1").starts_with("dtw chi"));
}

#[test]
fn block_that_the_operator_singles_out_stays_apart() {
    for (more, table) in [
        ("[[rule]]\nmatch = ['1.0.1.0/24']\nprefer = ['nyc']", ""),
        ("[cluster.zrh]\nservers = ['192.0.2.9']\nprefer = ['1.0.1.0/24']", ""),
        ("networks = ['t.csv']", "1.0.1.0/24,43.04,-87.91,US"),
        ("geofeeds = ['t.csv']", "1.0.1.0/24,US,US-WI,Milwaukee"),
        ("latency = ['t.csv']", "1.0.1.0/24,nyc,20"),
    ] {
        assert_eq!(scope(load_two(CHICAGO, "1.0.1.0/24", MILWAUKEE, more, table)), 24, "{more}");
    }
}

#[test]
fn merging_keeps_every_first_choice_and_moves_nobody_far() {
    let mut random = fastrand::Rng::with_seed(1);
    // A walk back and forth across the line between New York and Los Angeles, in blocks of both families.
    let (mut longitude, mut records) = (-96.0, Vec::new());
    for index in 0..1024 {
        longitude = (longitude + 4.0 * random.f64() - 2.0).clamp(-110.0, -82.0);
        let record = json!({"country_code": "US", "latitude": 0.5, "longitude": longitude});
        records.push((format!("1.{}.{}.0/24", index / 256, index % 256), record.clone()));
        records.push((format!("2a00:0:{index:x}::/48"), record));
    }
    let rows: String =
        records.iter().map(|(prefix, record)| format!("{prefix},0.5,{}\n", record["longitude"])).collect();
    let merged = load("[map]\ngeo = 'geo.mmdb'", &[("geo.mmdb", &mmdb::write(&records))]).clean();
    let exact = load("[map]\ngeo = 'small.mmdb'\nnetworks = ['n.csv']", &[("n.csv", rows.as_bytes())]).clean();
    let mut moved = 0;
    for (prefix, _) in &records {
        let address = prefix.split('/').next().unwrap();
        assert_eq!(merged.first(address), exact.first(address), "{address}");
        let longitude = |loaded: &Loaded| loaded.network(address).place.location.unwrap().longitude;
        let kilometres = 111.2 * (longitude(&merged) - longitude(&exact)).abs();
        assert!(kilometres < 750.0 + 90.0, "{address}");
        moved += usize::from(kilometres > 100.0);
    }
    assert!(moved > 100, "{moved}");
}

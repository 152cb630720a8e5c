//! Loads MaxMind's test databases and a real geofeed.

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use serde_json::Value;
use usher::unstable::{Config, Diagnostics, Map, Source};

use crate::support::path_from_env;

fn folder() -> PathBuf {
    path_from_env("USHER_OUTSIDE_DATA")
}

fn load(more: &str) -> (Map, Diagnostics) {
    let base = "zone = [{ name = 'cdn.example', file = 'z' }]\nservice.edge.names = ['cdn.example']
        cluster.fra = { location = [50.11, 8.68], servers = ['192.0.2.1'] }";
    let source = Source::new(folder().join("usher.toml"), format!("{base}\n{more}"));
    let mut diagnostics = Diagnostics::default();
    let config = Config::parse(&source, &mut diagnostics).unwrap_or_else(|| panic!("{diagnostics}"));
    (Map::load(&config, &mut diagnostics), diagnostics)
}

/// The first address of each prefix, and its record.
fn records(name: &str) -> Vec<(IpAddr, Value)> {
    let text = std::fs::read(folder().join(Path::new("mmdb").join(name).with_extension("json"))).unwrap();
    let entries: Vec<HashMap<String, Value>> = serde_json::from_slice(&text).unwrap();
    let first = |prefix: &str| prefix.split('/').next().unwrap().parse().unwrap();
    let records: Vec<_> = entries.into_iter().flatten().map(|(prefix, record)| (first(&prefix), record)).collect();
    assert!(records.len() > 200);
    records
}

#[test]
fn geo_databases_give_the_places_of_their_source() {
    for name in ["GeoLite2-City-Test", "GeoLite2-Country-Test"] {
        let (map, diagnostics) = load(&format!("map.geo = 'mmdb/{name}.mmdb'"));
        assert_eq!(diagnostics.errors(), 0, "{diagnostics}");
        for (address, record) in records(name) {
            let place = &map.network(map.locate(address).network).place;
            if let Some(country) = record["country"]["iso_code"].as_str() {
                assert_eq!(place.country.unwrap(), country.as_bytes(), "{address}");
                assert!(place.location.is_some(), "{address}");
            }
            if let Some(latitude) = record["location"]["latitude"].as_f64() {
                let (at, longitude) = (place.location.unwrap(), record["location"]["longitude"].as_f64().unwrap());
                assert!((at.latitude - latitude).abs() < 1.0 && (at.longitude - longitude).abs() < 2.0, "{address}");
            }
        }
    }
}

#[test]
fn asn_database_gives_the_numbers_of_its_source() {
    let number = |record: &Value| record["autonomous_system_number"].as_u64().map(|number| number as u32);
    let records = records("GeoLite2-ASN-Test");
    let mut named: Vec<_> = records.iter().filter_map(|(_, record)| Some(format!("asn:{}", number(record)?))).collect();
    named.sort();
    named.dedup();
    let (map, diagnostics) =
        load(&format!("map.asn = 'mmdb/GeoLite2-ASN-Test.mmdb'\nrule = [{{ match = {named:?}, prefer = ['fra'] }}]"));
    assert_eq!(diagnostics.errors(), 0, "{diagnostics}");
    for (address, record) in &records {
        assert_eq!(map.network(map.locate(*address).network).asn, number(record), "{address}");
    }
}

#[test]
fn databases_without_places_are_refused() {
    for name in
        ["GeoLite2-ASN-Test", "MaxMind-DB-no-ipv4-search-tree", "MaxMind-DB-test-ipv4-24", "MaxMind-DB-test-mixed-32"]
    {
        let messages = load(&format!("map.geo = 'mmdb/{name}.mmdb'")).1.to_string();
        assert!(messages.contains("such as GeoLite2's") && messages.contains("usher.toml:4"), "{messages}");
    }
}

#[test]
fn real_geofeed_places_its_cities() {
    let (map, diagnostics) = load("map.geofeeds = ['geofeed/tmus-geo-ip.txt']");
    assert_eq!(diagnostics.errors() + diagnostics.warnings(), 0, "{diagnostics}");
    let seattle = map.network(map.locate([208, 54, 137, 250].into()).network).place.location.unwrap();
    assert!((seattle.latitude - 47.6).abs() < 0.2 && (seattle.longitude + 122.3).abs() < 0.2, "{seattle:?}");
}

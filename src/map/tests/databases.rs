use serde_json::{Value, json};

use super::{load, mmdb};

const GEO: &str = "[map]\ngeo = 'geo.mmdb'\n";

fn city(country: &str, region: Value, latitude: f64, longitude: f64) -> Value {
    json!({
        "country": {"iso_code": country, "is_in_european_union": false},
        "subdivisions": [region],
        "location": {"latitude": latitude, "longitude": longitude},
    })
}

#[test]
fn each_vendors_layout_gives_the_same_place() {
    let database = mmdb::write(&[
        ("1.0.0.0/24", city("US", json!({"iso_code": "CA", "names": {"en": "California"}}), 37.4, -122.1)),
        ("2.0.0.0/24", city("US", json!({"names": {"en": "California"}}), 37.4, -122.1)),
        ("2001:db8::/32", json!({"country_code": "US", "state1": "California", "latitude": 37.4, "longitude": -122.1})),
        ("4.0.0.0/24", json!({"country": "US", "region": "California", "lat": "37.4", "lng": "-122.1"})),
    ]);
    for region in ["US-CA", "US-California", "us-california"] {
        let config = format!("{GEO}[[rule]]\nmatch = ['region:{region}']\nprefer = ['tyo']");
        let loaded = load(&config, &[("geo.mmdb", &database)]).clean();
        for address in ["1.0.0.1", "2.0.0.1", "2001:db8::1", "4.0.0.1"] {
            assert_eq!(loaded.place(address), "California, US, NA (37.40, -122.10)");
            assert_eq!(loaded.order(address), "tyo lax nyc ams fra");
        }
    }
}

#[test]
fn country_without_coordinates_is_at_its_centre_and_nothing_is_at_zero() {
    let zero = json!({"latitude": 0.0, "longitude": 0.0});
    let database = mmdb::write(&[
        ("1.0.0.0/24", json!({"country": {"iso_code": "DE"}})),
        ("2.0.0.0/24", json!({"country": {"iso_code": "DE"}, "location": zero})),
        ("3.0.0.0/24", json!({"registered_country": {"iso_code": "DE"}})),
        ("4.0.0.0/24", json!({"country": {"iso_code": "ZZ"}, "location": zero})),
    ]);
    let loaded = load(GEO, &[("geo.mmdb", &database)]).clean();
    for address in ["1.0.0.1", "2.0.0.1", "3.0.0.1"] {
        let at = loaded.network(address).place.location.unwrap();
        assert!((49.0..53.0).contains(&at.latitude) && (7.0..12.0).contains(&at.longitude), "{at:?}");
    }
    assert_eq!(loaded.place("4.0.0.1"), "no known place");
    assert_eq!(loaded.place("5.0.0.1"), "no known place");
}

#[test]
fn neighbouring_towns_merge_unless_a_rule_tells_them_apart() {
    let database = mmdb::write(&[
        ("1.0.0.0/24", city("US", json!({"iso_code": "NY"}), 40.75, -74.0)),
        ("1.0.1.0/24", city("US", json!({"iso_code": "NJ"}), 40.73, -74.06)),
    ]);
    let scope = |config: &str| load(config, &[("geo.mmdb", &database)]).map.locate([1, 0, 0, 1].into()).scope;
    assert_eq!(scope(GEO), 23);
    assert_eq!(scope(&format!("{GEO}[[rule]]\nmatch = ['region:US-NJ']\nprefer = ['lax']")), 24);
}

#[test]
fn asn_database_feeds_rules() {
    let asns = mmdb::write(&[
        ("203.0.113.0/25", json!({"autonomous_system_number": 64500})),
        ("203.0.113.128/26", json!({"asn": "AS64500"})),
        ("203.0.113.192/27", json!({"traits": {"autonomous_system_number": 64500, "is_anycast": true}})),
    ]);
    let config = "[map]\ngeo = 'small.mmdb'\nasn = 'asn.mmdb'\n[[rule]]\nmatch = ['asn:64500']\nprefer = ['nyc']";
    let loaded = load(config, &[("asn.mmdb", &asns)]).clean();
    assert_eq!([1, 129, 193, 225].map(|host| loaded.first(&format!("203.0.113.{host}"))), ["nyc", "nyc", "nyc", "tyo"]);
    assert_eq!(loaded.network("203.0.113.1").asn, Some(64500));
}

#[test]
fn unusable_database_is_an_error_at_its_key() {
    let places = mmdb::write(&[("1.0.0.0/24", json!({"country": {"iso_code": "DE"}}))]);
    let asns = mmdb::write(&[("1.0.0.0/24", json!({"autonomous_system_number": 64500}))]);
    for (bytes, cause) in [
        (&b""[..], "the file is empty"),
        (b"\x1f\x8b\x08\x00", "unpack it"),
        (b"<html>Forbidden</html>", "download it again"),
        (&places[..places.len() / 2], "download it again"),
        (&places[..places.len() - 3], "download it again"),
        (&asns, "it holds no places"),
    ] {
        load(GEO, &[("geo.mmdb", bytes)]).says(1, &[cause, "usher.toml:14:7"]);
    }
    load(GEO, &[]).says(1, &["cannot read", "usher.toml:14:7"]);
    load("[map]\nasn = 'small.mmdb'\ngeo = 'small.mmdb'", &[]).says(1, &["it holds no AS numbers", "usher.toml:14:7"]);
}

#[test]
fn damaged_database_loads_or_gives_one_error() {
    let whole = mmdb::write(&[("1.0.0.0/8", city("US", json!({"iso_code": "NY"}), 40.75, -74.0))]);
    let mut random = fastrand::Rng::with_seed(1);
    let mut refused = 0;
    for _ in 0..60 {
        let mut damaged = whole.clone();
        damaged[random.usize(..whole.len())] = random.u8(..);
        let errors = load(GEO, &[("geo.mmdb", &damaged)]).diagnostics.errors();
        assert!(errors <= 1);
        refused += errors;
    }
    assert!(refused > 0);
}

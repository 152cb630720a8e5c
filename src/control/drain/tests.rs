//! Drains on virtual time.

use std::time::Duration;

use fastrand::Rng;

use super::*;
use crate::config::{Config, Family, ServerId};

const CONFIG: &str = r#"
zone = [{ name = "cdn.example", file = "unread.zone" }]
rule = [{ match = ["country:DE"], prefer = ["fra"], only = true }]
cluster.fra = { location = [50.1, 8.7], servers = ["192.0.2.1", { name = "fra-2", ipv4 = "192.0.2.2" }] }
cluster.ams = { location = [52.4, 4.9], servers = [{ name = "ams-1", ipv4 = "192.0.2.3", ipv6 = "2001:db8::3" }] }
service.web.names = ["www.cdn.example"]
"#;

fn at(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

fn target(text: &str) -> DrainTarget {
    text.parse().unwrap()
}

fn terms(ramp: u64, expires_in: Option<u64>) -> Terms {
    Terms { reason: None, ramp: at(ramp), expires_in: expires_in.map(at) }
}

fn fra_drained(terms: &Terms, now: Duration) -> Result<Drains, InvalidDrain> {
    let mut drains = Drains::default();
    drains.put(target("fra"), terms, now).map(|()| drains)
}

fn percent(drains: &Drains, now: Duration) -> Option<u8> {
    drains.get(&target("fra"), now).map(|drain| drain.progress(now).0)
}

#[test]
fn ramp_rises_evenly_and_the_drain_ends_at_its_expiry() {
    let drains = fra_drained(&terms(200, Some(500)), at(1000)).unwrap();
    let found = [900, 1000, 1050, 1199, 1200, 1499].map(|now| percent(&drains, at(now)).unwrap());
    assert_eq!(found, [0, 0, 25, 99, 100, 100]);
    assert_eq!(percent(&drains, at(1500)), None);
}

#[test]
fn draining_again_gives_no_traffic_back() {
    let mut drains = fra_drained(&terms(100, None), at(0)).unwrap();
    drains.put(target("fra"), &terms(1000, None), at(60)).unwrap();
    assert_eq!([60, 560, 1060].map(|now| percent(&drains, at(now)).unwrap()), [60, 80, 100]);
    drains.put(target("fra"), &terms(0, None), at(70)).unwrap();
    drains.put(target("fra"), &terms(1000, None), at(80)).unwrap();
    assert_eq!(percent(&drains, at(80)), Some(100));
}

#[test]
fn clock_that_is_set_back_undoes_nothing_that_has_settled() {
    let mut drains = fra_drained(&terms(100, None), at(1000)).unwrap();
    drains.put(target("ams"), &terms(0, Some(50)), at(1000)).unwrap();
    assert_eq!(drains.settle(at(1100)), (vec![target("ams")], vec![target("fra")]));
    assert_eq!((percent(&drains, at(5)), drains.in_force(at(5)).count()), (Some(100), 1));
}

#[test]
fn next_change_is_the_first_millisecond_at_which_something_differs() {
    let (mut random, tick) = (Rng::with_seed(1), Duration::from_millis(1));
    for _ in 0..200 {
        let ramp = tick * random.u32(..100_000);
        let terms = Terms { reason: None, ramp, expires_in: Some(ramp + tick * random.u32(1..1000)) };
        let (drains, mut now) = (fra_drained(&terms, at(7)).unwrap(), at(7));
        while let Some(next) = drains.next_change(now) {
            assert_eq!(percent(&drains, next - tick), percent(&drains, now));
            assert_ne!(percent(&drains, next), percent(&drains, now));
            now = next;
        }
        assert_eq!(percent(&drains, now), None);
    }
}

#[test]
fn terms_have_limits_and_a_reason_stays_on_one_line() {
    let reason = |text: &str| Terms { reason: Some(text.to_owned()), ..Terms::default() };
    for (terms, error) in [
        (reason(&"é".repeat(201)), InvalidDrain::Reason),
        (terms(u64::MAX, None), InvalidDrain::Ramp),
        (terms(0, Some(u64::MAX)), InvalidDrain::Expiry),
        (terms(60, Some(60)), InvalidDrain::Expiry),
    ] {
        assert_eq!(fra_drained(&terms, at(1)), Err(error));
    }
    let drains = fra_drained(&reason(" new\nswitches\u{202e}\u{1b} "), at(1)).unwrap();
    assert_eq!(drains.get(&target("fra"), at(1)).unwrap().reason(), Some("new switches"));
}

#[test]
fn targets_read_as_they_are_written_and_a_server_is_found_by_its_address() {
    for text in ["fra", "fra/fra-2", "fra:video", "fra/2001:db8::1", "fra/::1"] {
        assert_eq!(target(text).to_string(), text);
    }
    for text in ["", "fra/", "/fra-2", "fra:", "fra/..", "fra/fra-2:video", "fra/a/b", "fra?force=true"] {
        assert!(text.parse::<DrainTarget>().is_err(), "{text}");
    }
    let config = Config::from_toml(CONFIG);
    assert_eq!(target("ams/2001:DB8:0::3").find_in(&config).unwrap(), target("ams/ams-1"));
    assert!(target("ams/192.0.2.2").find_in(&config).is_err());
}

#[test]
fn stranding_is_found_for_a_family_for_a_rule_and_beside_a_server_that_is_down() {
    let config = Config::from_toml(CONFIG);
    let stranded = |drained: &str, down: &str| {
        let healthy = |id: ServerId, _| config.servers[id.index()].name != down;
        let found = strandings(&config, healthy, &Drained::default(), &Drained::wholly(&config, [&target(drained)]));
        found.into_iter().map(|it| (it.family, it.rule)).collect::<Vec<_>>()
    };
    assert_eq!(stranded("fra/fra-2", ""), []);
    assert_eq!(stranded("fra/fra-2", "192.0.2.1"), [(Family::V4, Some(0))]);
    assert_eq!(stranded("fra:default", ""), [(Family::V4, Some(0))]);
    assert_eq!(stranded("ams", ""), [(Family::V6, None)]);
}

#[test]
fn server_named_without_its_cluster_is_not_taken_for_the_whole_cluster() {
    let config = crate::config::Config::from_toml(
        "[cluster.fra]\nlocation = [50, 8]\nservers = [{ name = 'fra-2', ipv4 = '127.0.0.2' }]",
    );
    let error = "fra-2".parse::<DrainTarget>().unwrap().find_in(&config).unwrap_err();
    assert_eq!(error.to_string(), r#"unknown cluster "fra-2"; did you mean the server "fra/fra-2"?"#);
}

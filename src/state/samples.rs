//! The state files of released versions, through the code that a router reads them with.

use std::time::Duration;

use serde_json::json;

use super::*;
use crate::answer::CookieSecrets;
use crate::config::Config;
use crate::control::Reach;
use crate::input::Diagnostics;
use crate::samples::{self, TIME, shown};

const NOW: Duration = Duration::from_secs(TIME);

fn state() -> StateDir {
    StateDir::new(&samples::path("v1/state"))
}

fn config() -> Config {
    let text = "cluster.ams = { location = [52, 5], servers = ['192.0.2.1'] }
        cluster.fra = { location = [50, 9], servers = ['192.0.2.2'] }";
    Config { state_dir: samples::path("v1/state"), ..Config::from_toml(text) }
}

#[test]
fn drains_of_version_1() {
    let copies = state().read_drains();
    assert_eq!(copies.faults().map(ToString::to_string).collect::<Vec<_>>(), [""; 0]);
    let StoredDrains { revision, drains, fleet } = copies.latest().unwrap();
    assert_eq!(revision, 9);
    let listed = Vec::from_iter(drains.listed(NOW).map(|(target, it)| (target.to_string(), it.reach(), it.reason())));
    let expected = [
        ("ams/ams-1".to_owned(), Reach::Here, Some("disk")),
        ("fra".to_owned(), Reach::All, Some("new switches in Rödelheim")),
        ("lon:video".to_owned(), Reach::Elsewhere, None),
    ];
    assert_eq!(listed, expected);
    let (fra, after) = (drains.get(&"fra".parse().unwrap(), NOW).unwrap(), |it| Some(NOW + Duration::from_mins(it)));
    assert_eq!((fra.since(), fra.ramp_end(), fra.expiry()), (NOW, after(10), after(120)));
    assert_eq!(fra.progress(NOW).share(), 0.2);

    let mut fleet = fleet.unwrap();
    assert_eq!(fleet.drains(), drains);
    fleet.absorb(&DrainLedger::default(), "ns1", NOW);
    let shared = Vec::from_iter(fleet.shared().entries().map(|(target, _)| target.to_string()));
    assert_eq!(shared, ["ams/ams-1", "fra", "lon:video"], "what it brought is shared");
}

#[test]
fn demand_of_version_1() {
    let expected = json!({
        "classes": {
            "default": {"scale": 2.5, "units": [[u64::MAX, false, 1.5, 2.25], [7, true, 0.125, null]]},
            "video": {"scale": null, "units": []}},
        "clusters": {"ams": 0.0, "fra": 40.5},
        "fleet": {"nodes": ["ns2", "ns3"], "scales": {"fra": 3.0}}});
    assert_eq!(shown(&state().read_demand(NOW + Duration::from_mins(60)).unwrap()), expected);
    assert!(state().read_demand(NOW + Duration::from_mins(61)).is_err());
}

#[test]
fn round_trips_of_version_1() {
    let restored = restore_round_trips(&config(), NOW);
    let mut rows = Vec::from_iter(restored.records().map(|it| {
        let (rtt_ms, age) = (it.round_trip.milliseconds(), (NOW - it.at).as_secs());
        format!("{} {} {rtt_ms} {} {} {age}", it.prefix, config().clusters[it.cluster.index()].name, it.loss, it.weight)
    }));
    rows.sort();
    assert_eq!(rows, ["198.51.100.0/24 fra 12.5 0.25 3 20", "2001:db8::/48 ams 80 0 1 10"]);
}

#[test]
fn joined_servers_of_version_1() {
    let expected = json!([
        {"cluster": "fra", "name": "fra-1", "has_passed": true,
            "announcement": {"ipv4": "192.0.2.1", "ipv6": "2001:db8::1", "weight": 2.5, "pool": "video"}},
        {"cluster": "ams", "name": "ams-2", "has_passed": false,
            "announcement": {"ipv4": "192.0.2.2", "ipv6": null, "weight": null, "pool": null}}]);
    assert_eq!(shown(&state().read_joined().unwrap()), expected);
}

/// The tokens of the cluster are from Python's `hmac`.
#[test]
fn secrets_of_version_1() {
    let named = NamedSecrets::read(&config(), &mut Diagnostics::default());
    let Secrets { keyring, cookies } = named.complete(&state()).unwrap();
    for (token, holder) in [
        (&*"ad".repeat(32), Holder::Admin),
        (&"ac".repeat(32), Holder::Acme),
        (&"a0".repeat(32), Holder::Acme),
        ("5b94a154882974f72fd55628b4043317cb5ba8ed89b0ae176f2aea28c2028671", Holder::Cluster("fra".into())),
        ("44d2ebf6d5353f67283dba8a218a26c152a59e1e77fa57f41924a87a3b5dd7f5", Holder::Cluster("fra".into())),
    ] {
        assert_eq!(keyring.holder(token), Some(&holder), "{token}");
    }
    let signing = CookieSecrets::new(std::array::from_fn(|at| at as u8));
    assert!(cookies == signing.accepting(Some(CookieSecrets::new([0xf0; 16]))));
}

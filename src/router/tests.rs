//! The router's own logic, without sockets.

use std::fs;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use arrayvec::ArrayVec;
use tempfile::TempDir;

use super::explanation::{ExplainError, NotSteered, Outcome};
use super::responder::{answer_batch, bare_failure};
use super::status::Condition;
use super::*;
use crate::answer::{self, Ask, Authority, CookieSecrets, DropReason, Rcode, Steer, Steered, Transport};
use crate::config::{Config, MAX_ANSWERS, Serial};
use crate::control::ClusterState;
use crate::input::Diagnostics;
use crate::transport::Exchange;

const CONFIG: &str = r#"
zone = [{ name = "cdn.example", file = "zone" }]
map.networks = ["networks.csv"]
rule = [{ match = ["203.0.113.0/24"], prefer = ["sin"], only = true }]
cluster.fra = { location = [50.1, 8.7], servers = [{ name = "fra-1", ipv4 = "192.0.2.1" }] }
cluster.sin = { location = [1.4, 104.0], servers = [{ name = "sin-1", ipv4 = "192.0.2.2" }] }
service.web.names = ["a{serial}.cdn.example"]
"#;

const ZONE: &str = "$TTL 60\n@ SOA ns.example. admin.example. 1 7200 900 1209600 60\n@ NS ns.example.\nwww CNAME a7\n";

fn folder(config: &str, zone: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let in_paris = "198.51.100.0/24,48.9,2.4\n203.0.113.0/24,48.9,2.4\n";
    for (name, text) in [("usher.toml", config), ("zone", zone), ("networks.csv", in_paris)] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

fn tables() -> Tables {
    let (folder, mut diagnostics) = (folder(CONFIG, ZONE), Diagnostics::default());
    let setup = Setup::load(&folder.path().join("usher.toml"), &mut diagnostics);
    assert!(!folder.path().join("state").exists(), "loading must create nothing");
    setup.unwrap_or_else(|| panic!("{diagnostics}")).tables
}

/// For the A records of `a<serial>.cdn.example`, with the id 0x1234 and RD set.
fn query(serial: char) -> Vec<u8> {
    format!("\x12\x34\x01\0\0\x01\0\0\0\0\0\0\x02a{serial}\x03cdn\x07example\0\0\x01\0\x01").into_bytes()
}

#[test]
fn faults_in_several_files_are_reported_together() {
    let folder = folder(&format!("{CONFIG}http.token_file = \"absent.token\""), &format!("{ZONE}bad A 0.03\n"));
    let mut diagnostics = Diagnostics::default();
    assert!(Setup::load(&folder.path().join("usher.toml"), &mut diagnostics).is_none());
    let shown = diagnostics.to_string();
    assert!(diagnostics.errors() == 2 && shown.contains("absent.token") && shown.contains("0.03"), "{shown}");
}

#[test]
fn panic_costs_one_servfail_and_spares_the_rest_of_the_batch() {
    struct Faulty;
    impl Steer for Faulty {
        fn steer(&mut self, ask: &Ask, addresses: &mut ArrayVec<IpAddr, MAX_ANSWERS>) -> Steered {
            assert_ne!(ask.serial, Some(Serial(2)), "a planted fault");
            addresses.push([192, 0, 2, 1].into());
            Steered::Addresses { ttl: 20, scope: 0 }
        }
    }
    let (catalog, cookie_secrets) = (Arc::clone(&tables().catalog), CookieSecrets::new([0; 16]));
    let authority = Authority {
        catalog,
        additions: crate::answer::Additions::new(Default::default),
        nsid: None,
        cookie_secrets,
        follow_steered_cname: true,
        rate_limiter: None,
    };
    let (queries, mut replies) = (['1', '2', '3'].map(query), [[0; 512]; 3]);
    let pairs = queries.iter().zip(&mut replies);
    let mut batch: Vec<_> =
        pairs.map(|(query, reply)| Exchange::new(query, Ipv4Addr::LOCALHOST.into(), reply)).collect();
    let counters = QueryCounters::default();

    answer_batch(&authority, &mut Faulty, &counters.add_worker(), None, Transport::Udp, &mut batch);

    assert_eq!(batch[1].reply_length, Some(queries[1].len()), "the failure holds the question and nothing else");
    assert_eq!(replies.map(|reply| reply[3] & 0xf), [0, 2, 0]);
    assert_eq!(counters.total(|worker| &worker.panics), 1);
    assert_eq!([Rcode::NoError, Rcode::ServFail].map(|rcode| counters.replies(rcode)), [2, 1]);
}

#[test]
fn last_resort_is_a_bare_header_and_never_a_reply_to_a_reply() {
    let mut reply = [0xff; 12];
    bare_failure(&query('1'), &mut reply);
    assert_eq!(reply, [0x12, 0x34, 0x81, 2, 0, 0, 0, 0, 0, 0, 0, 0]);
    assert_eq!(bare_failure(&reply, &mut [0; 12]), answer::Outcome::Dropped(DropReason::Response));
}

#[test]
fn files_alone_explain_an_answer_or_why_there_is_none() {
    let tables = tables();
    let explain = |name: &str, query_type: &str, client: &str| {
        let (name, query_type, client) = (name.parse().unwrap(), query_type.parse().unwrap(), client.parse().unwrap());
        tables.explain(
            &Question { name, query_type, client, resolver: None, why_not: None, path: None },
            &crate::control::Drains::default(),
        )
    };
    let nearest = explain("WWW.cdn.example.", "a", "198.51.100.9").unwrap();
    assert_eq!((nearest.serial, nearest.answers[0].cluster.as_deref()), (Some(7), Some("fra")));
    assert_eq!(nearest.answers[0].addresses, [IpAddr::from([192, 0, 2, 1])]);
    assert_eq!(nearest.network.scope, "198.51.100.0/24");

    let ruled = explain("a7.cdn.example", "A", "203.0.113.9").unwrap();
    assert_eq!(ruled.clusters.iter().map(|cluster| &cluster.name).collect::<Vec<_>>(), ["sin"]);
    assert_eq!(ruled.rule.unwrap().matched, "203.0.113.0/24");

    assert_eq!(explain("a7.cdn.example", "AAAA", "198.51.100.9").unwrap().outcome, Outcome::NoData);
    assert!(matches!(
        explain("cdn.example", "A", "198.51.100.9"),
        Err(ExplainError::NotSteered(NotSteered::Static(_)))
    ));
    assert!(matches!(
        explain("a7.other.example", "A", "198.51.100.9"),
        Err(ExplainError::NotSteered(NotSteered::OutsideZones(_)))
    ));
}

#[test]
fn loads_and_names_in_reports_are_checked() {
    let config = Config::from_toml(CONFIG);
    let fra = config.cluster_named("fra").unwrap();
    let measure = |load, age_seconds| {
        LoadReport { load: Some(load), age_seconds: Some(age_seconds), ..LoadReport::default() }
            .measurement(&config, fra)
    };
    for (load, age) in [(-1.0, 0.0), (f64::NAN, 0.0), (f64::INFINITY, 0.0), (2e15, 0.0), (1.0, -1.0)] {
        assert!(measure(load, age).is_err(), "{load} {age}");
    }
    assert_eq!(measure(1.0, 2.5).unwrap().unwrap().age.as_millis(), 2500);
    assert!(measure(1.0, 1e300).unwrap().is_none());
    assert_eq!(config.cluster_named("frq").unwrap_err().to_string(), r#"unknown cluster "frq"; did you mean "fra"?"#);
    assert!(config.server_named(fra, "sin-1").is_err());
}

#[test]
fn cluster_is_named_for_the_worst_that_is_true_of_it() {
    let condition = |demand, load, verdicts: [bool; 2]| {
        let state = ClusterState { capacity: Some(100.0), demand, load, ..ClusterState::default() };
        Condition::of(&state, 0.9, verdicts.into_iter())
    };
    assert_eq!(condition(80.0, None, [true, true]), Condition::Ok);
    assert_eq!(condition(89.99, None, [true, true]), Condition::Full);
    assert_eq!(condition(100.0, None, [true, false]), Condition::Degraded);
    assert_eq!(condition(10.0, Some(120.0), [true, false]), Condition::Overloaded);
    assert_eq!(condition(120.0, None, [false, false]), Condition::Down);
}

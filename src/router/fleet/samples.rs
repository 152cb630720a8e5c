//! The messages of released versions: those between nodes, and those from agents that nodes pass on.

use serde_json::{Value, json};

use super::messages::{Allocation, Beat, Message};
use super::relayed::Relayed;
use crate::config::Announcement;
use crate::control::Tally;
use crate::fleet::{decode, encode, sample_body};
use crate::health::{Ballot, Candidate, Findings};
use crate::map::Adjustments;
use crate::router::fleet_status::Role;
use crate::router::{LoadReport, PostedRoundTrip};
use crate::samples::{self, TIME, shown};

/// Also checks the other way, that the release of the sample could read what this one sends.
#[track_caller]
fn received<M: Message>() -> M {
    let body = sample_body("v1", M::TOPIC);
    let (number, message) = M::read(&body).unwrap();
    assert_eq!(number, 1000);
    assert!(encode(&(number, &message)).starts_with(&body));
    message
}

fn fingerprint() -> Value {
    json!({"config": 1, "map": 2, "numbering": 3, "local_drains": u64::MAX})
}

#[test]
fn beat_of_version_1() {
    let verdict = |name, last, is_up| (Candidate::new("fra", name, [192, 0, 2, last].into()), is_up);
    let findings = Findings::from_iter([verdict("fra-1", 1, true), verdict("fra-2", 2, false)]);
    let expected = json!({
        "is_last": false, "version": "0.1.0", "fingerprint": fingerprint(), "role": "holding",
        "lag": {"secs": 1, "nanos": 500_000_000}, "answer_rate": 9.5, "adjustments": 8,
        "ballot": findings.ballot([Ballot::default()].iter())});
    assert_eq!(shown(&received::<Beat>()), expected);
}

#[test]
fn roles_keep_their_numbers() {
    assert_eq!(*encode(&[Role::Leader, Role::Follower, Role::Holding, Role::Alone]), [0, 1, 2, 3]);
}

#[test]
fn tally_of_version_1() {
    let expected = json!({
        "numbering": 3, "seconds": 2.0, "regions": {"ams": 5.0, "fra": 300.0}, "units": [[4, 5], [200, 300]],
        "serials": [[[1, 2, 212], 30.0]], "wishes": [[[0, 300, null], 20.0]]});
    assert_eq!(shown(&received::<Tally>()), expected);
}

#[test]
fn allocation_of_version_1() {
    let Allocation { term, fingerprint: theirs, directive, adjustments, attached } = received();
    assert_eq!((term, shown(&theirs), adjustments), (TIME * 1000, fingerprint(), 8));
    let ranks = [vec![0; 600], vec![1, 254, 255]].concat();
    let expected = json!({
        "ranks": ranks, "unusual": [[true, [[0, 0.75], [1, 0.25]]]],
        "spreads": [[[1, 2, 212], 4]], "passes": [[[1, 2, 212], ["fra-2"]]], "opened": [[0, 300, null]],
        "clusters": [
            {"class_demand": [30.0], "spilled": 1.0, "unsteered": 2.0, "ceiling": 40.0},
            {"class_demand": [0.0], "spilled": 0.0, "unsteered": 0.0, "ceiling": null}]});
    assert_eq!(shown(&directive), expected);

    let attached = attached.unwrap();
    let adjustments: Adjustments = decode(&attached).unwrap();
    let expected = json!({
        "rankings": [{"network": 700, "home": 1, "measurements": [[1, 200, 0.25]],
            "lists": [[[0, 200, "Rule"], [1, 201, "Measured"], [2, 202, "Distance"], [3, 203, "Unknown"]]]}],
        "blocks": [[["198.51.100.0", 24], 700], [["2001:db8::", 48], null]],
        "busiest": [[700, [["198.51.100.0", 24]]]]});
    assert_eq!(shown(&adjustments), expected);
    assert!(encode(&adjustments).starts_with(&attached));
}

#[test]
fn relayed_reports_of_version_1() {
    let expected = json!({
        "reports": [
            {"cluster": "fra", "server": "fra-2", "load": 1.5, "classes": {"web": 0.5}, "age_seconds": 2.0,
                "healthy": false, "reason": "disk"},
            {"cluster": "ams", "server": null, "load": null, "classes": null, "age_seconds": null,
                "healthy": null, "reason": null}],
        "round_trips": [{"prefix": "198.51.100.0/24", "cluster": "fra", "rtt_ms": 12.5, "loss": 0.25, "samples": 3.0}]});
    assert_eq!(shown(&received::<Relayed>()), expected);
}

#[test]
fn requests_of_an_agent_of_version_1() {
    let report: LoadReport = serde_json::from_slice(&samples::bytes("v1/agent/report.json")).unwrap();
    let expected = json!({"cluster": "fra", "server": "fra-2", "load": 1.2e9, "classes": {"video": 1e9},
        "age_seconds": 2.5, "healthy": false, "reason": "disk"});
    assert_eq!(shown(&report), expected);

    let posted: Vec<PostedRoundTrip> = serde_json::from_slice(&samples::bytes("v1/agent/latency.json")).unwrap();
    let expected =
        json!([{"prefix": "198.51.100.0/24", "cluster": "fra", "rtt_ms": 12.5, "loss": 0.25, "samples": 3.0}]);
    assert_eq!(shown(&posted), expected);

    let joining: Announcement = serde_json::from_slice(&samples::bytes("v1/agent/announcement.json")).unwrap();
    assert_eq!(shown(&joining), json!({"ipv4": "192.0.2.1", "ipv6": "2001:db8::1", "weight": 2.5, "pool": "video"}));
}

//! The ledgers of released versions, as NATS holds them and as a node saves them.

use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::agreement::{self, Agreement};
use super::joins::{self, Joins, RENEWALS, Renewal};
use super::packing::unpack;
use super::{Replica, roll};
use crate::fleet::{decode, sample_body};
use crate::router::acme::{self, Desk};
use crate::router::draining::Keeper;
use crate::router::keying::Keying;
use crate::samples::{self, TIME, shown};
use crate::state::keys::HOLDINGS_FILE;
use crate::state::{Generated, Ledger, LedgerFile, StateDir};

fn stored<R: Replica>() -> R::Ledger {
    unpack(R::NAME, &samples::bytes(&format!("v1/store/{}.bin", R::NAME))).unwrap().unwrap()
}

/// The sample in the store, which must be the same as that in `file`.
#[track_caller]
fn stored_and_saved<R, V>(file: &'static str) -> Value
where
    R: Replica<Ledger = Ledger<String, V>>,
    V: Debug + Clone + PartialEq + Serialize + DeserializeOwned,
{
    let (_, saved) = LedgerFile::open(StateDir::new(&samples::path("v1/state")), file);
    assert_eq!(saved, stored::<R>());
    shown(&saved)
}

fn record(ms: u64, node: &str, value: Value) -> Value {
    json!({"stamp": {"ms": TIME * 1000 + ms, "node": node}, "value": value})
}

#[test]
fn drains_of_version_1() {
    let ms = TIME * 1000;
    let fra = json!({"reason": "new switches in Rödelheim", "since_ms": ms, "expires_ms": ms + 7_200_000,
        "ramp": {"from_percent": 20, "start_ms": ms, "end_ms": ms + 600_000}});
    let lon = json!({"reason": null, "since_ms": ms, "expires_ms": null, "ramp": null});
    let expected =
        json!({"fra": record(1, "ns2", fra), "lon:video": record(2, "ns2", lon), "nyc": record(3, "ns1", Value::Null)});
    assert_eq!(shown(&stored::<Keeper>()), expected);
}

#[test]
fn joined_servers_and_renewal_of_version_1() {
    let fra = json!({"ipv4": "192.0.2.1", "ipv6": "2001:db8::1", "weight": 2.5, "pool": "video"});
    let expected = json!({"ams/ams-2": record(1, "ns1", Value::Null), "fra/fra-1": record(2, "ns2", fra)});
    assert_eq!(stored_and_saved::<Joins, _>(joins::FILE), expected);
    let Renewal { key } = decode(&sample_body("v1", RENEWALS)).unwrap();
    assert_eq!([key, roll::key("fra", "fra-1")], ["fra/fra-1"; 2]);
}

#[test]
fn secrets_of_version_1() {
    let key = agreement::key;
    let (acme, cluster, cookie) = ("ac".repeat(32), "c1".repeat(32), "000102030405060708090a0b0c0d0e0f");
    let expected = json!({
        key(Generated::Acme, &acme): record(1, "ns2", json!(acme)),
        key(Generated::Cluster, &cluster): record(2, "ns2", json!(cluster)),
        key(Generated::Cookie, cookie): record(3, "ns2", json!(cookie)),
        key(Generated::Cookie, &"f0".repeat(16)): record(4, "ns2", Value::Null)});
    assert_eq!(stored_and_saved::<Agreement, _>(agreement::FILE), expected);
}

#[test]
fn holdings_of_version_1() {
    let (old, new, days_ago) = ("55648-e3f8009691187a62", "3613-446c6afd9f91b859", |days: u64| TIME - days * 86_400);
    let signer = json!({"line": {"started_over_at": days_ago(90), "since": days_ago(89), "founder": "ns2"},
        "anchors": [new], "former": [old], "held": {old: days_ago(89), new: days_ago(2)}, "renewed_at": TIME});
    let keyless = json!({"line": null, "anchors": [], "former": [], "held": {}, "renewed_at": TIME});
    let expected = json!({
        "example.com ns2": record(1, "ns2", signer),
        "example.com ns3": record(2, "ns3", keyless),
        "example.net ns2": record(3, "ns2", Value::Null)});
    assert_eq!(stored_and_saved::<Keying, _>(HOLDINGS_FILE), expected);
}

#[test]
fn acme_tokens_of_version_1() {
    let (name, token) = ("_acme-challenge.g.cdn.example", "LoqXcYV8q5ONbJQxbmR7SCTNo3tiAXDfowyjxAjEuX0");
    let key = |token: &str| acme::key(&name.parse().unwrap(), &token.parse().unwrap());
    let expected = json!({
        key(token): record(1, "ns2", json!({"name": name, "token": token, "expiry_time": TIME + 3600})),
        key("removed"): record(2, "ns1", Value::Null)});
    assert_eq!(stored_and_saved::<Desk, _>(acme::FILE), expected);
}

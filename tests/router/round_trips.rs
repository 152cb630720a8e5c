//! Posted round trips move clients, last over a restart, and change nothing if they are refused.

use serde_json::json;

use crate::sites::{self, BOSTON, MAINZ, NAME, cluster_of};
use crate::support::{Response, Router, request, wait_for, wait_until};

const LATENCY: &str = "/api/v1/latency";

/// The upper half of Mainz is faster to Amsterdam.
const UPPER: &str = "198.51.100.128/25";

fn moved() -> Router {
    let router = sites::roomy();
    let body = json!([
        {"prefix": UPPER, "cluster": "fra", "rtt_ms": 80},
        {"prefix": UPPER, "cluster": "ams", "rtt_ms": 20.5, "loss": 0.001, "samples": 12},
    ]);
    assert_eq!(router.post(LATENCY, &body.to_string()).status, 204);
    wait_until("the move", || cluster_of(&router.resolve(NAME, UPPER)) == "ams");
    router
}

fn as_cluster(router: &Router, cluster: &str, method: &str, path: &str, body: &str) -> Response {
    let authorization = format!("Bearer {}", router.folder.run(&["token", cluster]).success().trim());
    request(router.http, method, path, &[("Authorization", &authorization)], body.as_bytes())
}

#[test]
fn posted_prefix_moves_alone_and_is_explained() {
    let router = moved();
    let replies = [UPPER, "198.51.100.0/25"].map(|subnet| router.resolve(NAME, subnet));
    assert_eq!(replies.map(|reply| (cluster_of(&reply), reply.scope())), [("ams", Some(25)), ("fra", Some(25))]);

    let explanation = router.get(&format!("/api/v1/explain?name={NAME}&client=198.51.100.200")).json();
    assert_eq!(explanation["clusters"][0]["score_ms"], 21.5);
    assert_eq!(explanation["round_trips"][0]["rtt_ms"], 20.5);
    assert_eq!(explanation["network"]["scope"], UPPER);
    let metrics = router.metrics();
    assert_eq!(metrics.sum("usher_latency_measurements", &[]), 2.0);
    assert_eq!(metrics.sum("usher_latency_prefixes", &[("state", "apart")]), 1.0);
}

#[test]
fn measurements_last_over_a_restart_and_a_damaged_file_only_warns() {
    let router = Router::start(moved().stop());
    assert_eq!(cluster_of(&router.resolve(NAME, UPPER)), "ams");

    let mut folder = router.stop();
    let saved = folder.read("state/round-trips.json");
    for damaged in [&saved[..saved.len() / 2], &saved.replace(r#""version":1"#, r#""version":2"#)] {
        folder.write("state/round-trips.json", damaged);
        let router = Router::start(folder);
        assert!(router.process.log().contains("round trips will be measured anew"));
        assert_eq!(cluster_of(&router.resolve(NAME, UPPER)), "fra");
        folder = router.stop();
    }
}

#[test]
fn request_with_one_bad_measurement_is_refused_whole() {
    let router = sites::roomy();
    let good = json!({"prefix": MAINZ, "cluster": "ams", "rtt_ms": 1});
    for (key, value, status, cause) in [
        ("prefix", json!("198.51.100/24"), 422, "measurement 2: expected an address"),
        ("prefix", json!("0.0.0.0/0"), 422, "/8 or longer"),
        ("cluster", json!("frq"), 422, "did you mean \"fra\""),
        ("rtt_ms", json!(-1), 422, "rtt_ms"),
        ("rtt_ms", json!("NaN"), 400, "expected f64"),
        ("loss", json!(2), 422, "loss"),
        ("samples", json!(0), 422, "samples"),
        ("rtt", json!(1), 400, "unknown field"),
    ] {
        let mut bad = good.clone();
        bad[key] = value;
        let response = router.post(LATENCY, &json!([good, bad]).to_string());
        assert_eq!(response.status, status, "{response:?}");
        assert!(response.json()["error"].as_str().unwrap().contains(cause), "{response:?}");
    }
    assert_eq!(router.post(LATENCY, &json!(vec![&good; 10_001]).to_string()).status, 413);
    assert_eq!(request(router.http, "POST", LATENCY, &[], b"[]").status, 401);
    let both = json!([good, {"prefix": MAINZ, "cluster": "fra", "rtt_ms": 900}]).to_string();
    assert_eq!(as_cluster(&router, "ams", "POST", LATENCY, &both).status, 403);
    assert_eq!(router.metrics().sum("usher_latency_accepted_total", &[]), 0.0);

    assert_eq!(as_cluster(&router, "ams", "POST", LATENCY, &json!(vec![&good; 10_000]).to_string()).status, 204);
    assert_eq!(router.metrics().sum("usher_latency_accepted_total", &[]), 10_000.0);
}

#[test]
fn ping_targets_are_the_busiest_networks_and_never_a_client() {
    let router = sites::roomy();
    let expected = json!([{"prefix": BOSTON, "address": "203.0.113.1"}, {"prefix": MAINZ, "address": "198.51.100.1"}]);
    let client = json!([{"prefix": "203.0.113.77", "cluster": "nyc", "rtt_ms": 9}]);
    assert_eq!(router.post(LATENCY, &client.to_string()).status, 204);
    wait_until("the measurement", || router.metrics().sum("usher_latency_measurements", &[]) == 1.0);
    wait_for("both networks", || {
        for subnet in ["203.0.113.77/32", BOSTON, BOSTON, MAINZ] {
            router.resolve(NAME, subnet);
        }
        let targets = as_cluster(&router, "ams", "GET", "/api/v1/ping-targets/ams", "").json();
        (targets["targets"] == expected).then_some(())
    });
    let first = as_cluster(&router, "ams", "GET", "/api/v1/ping-targets/ams?limit=1", "").json();
    assert_eq!(first["targets"], json!([expected[0]]));
    assert_eq!(as_cluster(&router, "ams", "GET", "/api/v1/ping-targets/fra", "").status, 403);
    assert_eq!(router.get("/api/v1/ping-targets/ams").status, 401);
}

//! Servers join with their cluster's token, within its terms, and go when they leave or fall silent.

use hickory_proto::op::ResponseCode;
use serde_json::{Value, json};

use crate::sites::{MAINZ, NAME};
use crate::support::{Edge, Folder, Question, Router, wait_until};

/// Cluster `fra` has these settings. Steps are an hour apart unless something brings one forward.
fn config(settings: &str) -> String {
    format!(
        "[allocation]\ninterval = '1h'\n[service.web]\nnames = ['a{{serial}}.g.cdn.example']\n[cluster.fra]\n{settings}"
    )
}

fn start(settings: &str) -> Router {
    Router::with_config(&config(&format!("join = ['127.0.0.0/8']\n{settings}")))
}

#[track_caller]
fn join(router: &Router, name: &str, body: Value) {
    let response = router.send(&router.token(), "PUT", &format!("/api/v1/servers/fra/{name}"), &body.to_string());
    assert!(response.status == 200 && response.json()["expires_in_seconds"].is_u64(), "{response:?}");
}

fn leave(router: &Router, name: &str) {
    assert_eq!(router.send(&router.token(), "DELETE", &format!("/api/v1/servers/fra/{name}"), "").status, 204);
}

fn answer(router: &Router) -> Vec<String> {
    let mut addresses: Vec<_> = router.resolve(NAME, MAINZ).addresses().iter().map(ToString::to_string).collect();
    addresses.sort();
    addresses
}

fn fra(router: &Router) -> Value {
    router.get("/api/v1/status").json()["clusters"][0].clone()
}

#[test]
fn capacity_follows_the_servers_up_to_its_ceiling() {
    let router = start("capacity_per_weight = 100\ncapacity = 350");
    assert_eq!(fra(&router)["capacity"], 0.0);
    join(&router, "a", json!({"ipv4": "127.0.0.1"}));
    join(&router, "b", json!({"ipv4": "127.0.0.2", "weight": 2}));
    wait_until("three units of weight", || fra(&router)["capacity"] == 300.0);
    assert_eq!(fra(&router)["configured_capacity"], 300.0);
    assert_eq!(answer(&router), ["127.0.0.1", "127.0.0.2"]);
    assert_eq!(router.metrics().sum("usher_cluster_servers", &[("origin", "joined"), ("state", "up")]), 2.0);
    assert!(!router.metrics().0.contains("server=\"a\""));

    join(&router, "b", json!({"ipv4": "127.0.0.2", "weight": 3}));
    wait_until("the ceiling", || fra(&router)["capacity"] == 350.0);
    leave(&router, "b");
    wait_until("one unit of weight", || fra(&router)["capacity"] == 100.0);
    assert_eq!(answer(&router), ["127.0.0.1"]);
}

#[test]
fn configured_capacity_counts_every_server_by_weight() {
    let router = start("capacity_per_weight = 100\nservers = [{ name = 'fixed', ipv4 = '127.0.0.1', weight = 2 }]");
    join(&router, "a", json!({"ipv4": "127.0.0.2"}));
    wait_until("three units of weight", || fra(&router)["capacity"] == 300.0);
    assert_eq!(
        router.post("/api/v1/reports", r#"{"cluster": "fra", "server": "fixed", "healthy": false}"#).status,
        204
    );
    wait_until("one unit of weight", || fra(&router)["capacity"] == 100.0);
    assert_eq!(router.metrics().sum("usher_cluster_configured_capacity", &[]), 300.0);
}

#[test]
fn token_joins_only_its_own_cluster_on_its_terms() {
    let router = Router::with_config(&config(
        "join = ['127.0.1.0/24']\nmax_joined = 2\nservers = [{ name = 'fixed', ipv4 = '127.0.1.1' }]
        [cluster.nyc]\njoin = ['127.0.0.0/8']\nservers = ['127.0.1.2']\n[cluster.sin]\nservers = ['127.0.3.1']",
    ));
    let token = router.cluster_token("fra");
    for (method, path, body, status) in [
        ("PUT", "fra/a", r#"{"ipv4": "127.0.1.9"}"#, 200),
        ("PUT", "nyc/b", r#"{"ipv4": "127.0.1.8"}"#, 403),
        ("DELETE", "nyc/b", "", 403),
        ("PUT", "fra/b", r#"{"ipv4": "127.0.2.8"}"#, 403),
        ("PUT", "fra/b", r#"{"ipv4": "127.0.1.8", "ipv6": "::1"}"#, 403),
        ("PUT", "fra/b", r#"{"ipv6": "::ffff:127.0.1.1"}"#, 422),
        ("PUT", "fra/fixed", r#"{"ipv4": "127.0.1.8"}"#, 409),
        ("DELETE", "fra/fixed", "", 409),
        ("PUT", "fra/b", r#"{"ipv4": "127.0.1.1"}"#, 409),
        ("PUT", "fra/b", r#"{"ipv4": "127.0.1.2"}"#, 409),
        ("PUT", "fra/b", r#"{"ipv4": "127.0.1.9"}"#, 409),
        ("PUT", "fra/b", r#"{"ipv4": "127.0.1.8", "weight": 0}"#, 422),
        ("PUT", "fra/b", r#"{"ipv4": "127.0.1.8", "pool": "video"}"#, 422),
        ("PUT", "fra/b", r#"{"ipv4": "127.0.1.8", "probe_address": "127.0.0.1"}"#, 400),
        ("PUT", "fra/b", "{}", 422),
        ("PUT", "fra/b%0Ac", r#"{"ipv4": "127.0.1.8"}"#, 422),
        ("PUT", "fra/c", r#"{"ipv4": "127.0.1.7"}"#, 200),
        ("PUT", "fra/d", r#"{"ipv4": "127.0.1.6"}"#, 409),
        ("PUT", "fra/a", r#"{"ipv4": "127.0.1.9"}"#, 200),
    ] {
        let response = router.send(&token, method, &format!("/api/v1/servers/{path}"), body);
        assert_eq!(response.status, status, "{method} {path} {body}: {response:?}");
    }
    assert_eq!(router.send("wrong", "DELETE", "/api/v1/servers/fra/a", "").status, 401);
    assert_eq!(router.send(&router.token(), "PUT", "/api/v1/servers/sin/a", r#"{"ipv4": "127.0.3.2"}"#).status, 403);
    let names = || fra(&router)["servers"].as_array().unwrap().iter().map(|it| it["name"].clone()).collect::<Vec<_>>();
    wait_until("the two that were admitted", || names() == ["fixed", "a", "c"]);
}

#[test]
fn server_is_in_no_answer_before_it_passes_its_check() {
    let [mut edge] = Edge::group();
    edge.kill();
    let router = start(&format!(
        "check = 'port'\n[check.port]\nkind = 'tcp'\nport = {}\ninterval = '200ms'\ntimeout = '200ms'",
        edge.port()
    ));
    join(&router, "a", json!({"ipv4": edge.ip()}));
    assert_eq!(router.post("/api/v1/reports", r#"{"cluster": "fra", "server": "a", "healthy": true}"#).status, 204);
    wait_until("a failed probe", || fra(&router)["servers"][0]["addresses"][0]["unchanged_seconds"].is_f64());
    assert_eq!(fra(&router)["servers"][0]["state"], "joining");
    assert_eq!(router.resolve(NAME, MAINZ).code(), ResponseCode::ServFail);
    edge.revive();
    wait_until("its address", || answer(&router) == [edge.ip().to_string()]);
}

#[test]
fn silent_server_is_removed_while_one_that_keeps_announcing_stays() {
    let router = Router::with_config(&config("join = ['127.0.0.0/8']\njoin_expiry = '2s'").replace("1h", "100ms"));
    join(&router, "a", json!({"ipv4": "127.0.0.1"}));
    wait_until("its removal", || {
        join(&router, "b", json!({"ipv4": "127.0.0.2"}));
        router.process.log().contains("fell silent") && answer(&router) == ["127.0.0.2"]
    });
}

#[test]
fn load_stays_with_its_server_when_another_leaves() {
    let router = start("");
    for (name, address, load) in [("a", "127.0.0.1", 30), ("b", "127.0.0.2", 12)] {
        join(&router, name, json!({"ipv4": address}));
        let report = json!({"cluster": "fra", "server": name, "classes": {"default": load}});
        assert_eq!(router.post("/api/v1/reports", &report.to_string()).status, 204);
    }
    join(&router, "c", json!({"ipv4": "127.0.0.3"}));
    wait_until("both loads, and their mean for the third", || fra(&router)["load"] == 63.0);
    leave(&router, "a");
    wait_until("twice the load of the one that reports", || fra(&router)["load"] == 24.0);
}

#[test]
fn joined_servers_survive_a_restart_unless_the_config_no_longer_allows_them() {
    let router = start("");
    join(&router, "a", json!({"ipv4": "127.0.0.1"}));
    join(&router, "b", json!({"ipv4": "127.0.1.1"}));
    let folder = router.stop();
    folder.write_config(&config("join = ['127.0.0.0/24']"));
    assert_eq!(answer(&Router::start(folder)), ["127.0.0.1"]);
}

#[test]
fn unreadable_list_of_joined_servers_is_logged_and_does_not_stop_the_router() {
    for (contents, cause) in [("{\"version\": 1, \"ser", "cut off"), (r#"{"version": 2, "servers": 0}"#, "version 2")] {
        let folder = Folder::with_config(&config("join = ['127.0.0.0/8']\nservers = ['127.0.0.1']"));
        folder.write("state/joined.json", contents);
        let mut router = Router::start(folder);
        assert!(router.process.wait_for_log("joined.json").contains(cause));
        assert_eq!(answer(&router), ["127.0.0.1"]);
    }
}

#[test]
fn name_has_aaaa_if_a_server_could_join_with_one() {
    let ask = |router: &Router| Question::aaaa(NAME).udp(router.dns);
    assert_eq!(ask(&start("")).code(), ResponseCode::NoError);

    let router = Router::with_config(&config("join = ['::1/128']"));
    assert_eq!(ask(&router).code(), ResponseCode::ServFail);
    join(&router, "a", json!({"ipv6": "::1"}));
    wait_until("its address", || ask(&router).addresses().len() == 1);
}

//! What the router knows outlives an upgrade, although every id changes.

use std::thread;
use std::time::Duration;

use crate::reloading::carrying::{FIRST_CLUSTER, cluster, probing};
use crate::reloading::{addresses, edit};
use crate::sites::{self, MAINZ, NAME, cluster_of};
use crate::support::{Edge, Lineage, Router, wait_until};

fn upgrade_with_a_first_cluster(router: &Lineage) {
    edit(&router.folder, "usher.toml", "[cluster.fra]", FIRST_CLUSTER);
    router.upgrade();
}

#[test]
fn verdicts_and_joined_servers_stay_and_new_servers_are_probed_first() {
    let [down, joined, new, new_and_broken] = Edge::group();
    down.respond(503, "busy");
    new_and_broken.respond(503, "busy");
    let settings = format!("join = ['127.0.0.0/8']\nservers = ['{}']", down.ip());
    let router = Lineage::of(probing(&down, &settings));
    let body = format!(r#"{{"ipv4": "{}"}}"#, joined.ip());
    assert_eq!(router.send(&router.token(), "PUT", "/api/v1/servers/fra/one", &body).status, 200);
    wait_until("its first probe", || addresses(&router, NAME) == joined.ip().to_string());
    // A process that started afresh would take its first pass.
    down.respond(200, "ok");

    let added = format!("servers = ['{}', '{}', ", new.ip(), new_and_broken.ip());
    edit(&router.folder, "usher.toml", "servers = [", &added);
    router.upgrade();
    let mut expected = [joined.ip().to_string(), new.ip().to_string()];
    expected.sort();
    assert_eq!(addresses(&router, NAME), expected.join(" "));

    new.respond(503, "busy");
    wait_until("failover in the new process", || addresses(&router, NAME) == joined.ip().to_string());
}

#[test]
fn spill_holds_throughout() {
    // Frankfurt has room for one query a second.
    let router = Lineage::of(Router::start(sites::folder(1)));
    let is_spilling = || (0..100).any(|_| !addresses(&router, NAME).contains("192.0.2.11"));
    wait_until("a spill", is_spilling);
    thread::scope(|scope| {
        let upgrade = scope.spawn(|| upgrade_with_a_first_cluster(&router));
        while !upgrade.is_finished() {
            assert!(is_spilling());
            thread::sleep(Duration::from_millis(2));
        }
    });
    assert!(is_spilling());
}

#[test]
fn reports_alarms_and_round_trips_stay() {
    let router = Lineage::of(sites::roomy());
    let post = |path, body: &str| assert_eq!(router.post(path, body).status, 204);
    post("/api/v1/reports", r#"{"cluster": "fra", "load": 1234}"#);
    post("/api/v1/reports", r#"{"cluster": "nyc", "server": "nyc-2", "healthy": false, "reason": "disk"}"#);
    post("/api/v1/latency", &format!(r#"[{{"prefix": "{MAINZ}", "cluster": "ams", "rtt_ms": 1}}]"#));

    upgrade_with_a_first_cluster(&router);
    assert_eq!(cluster_of(&router.resolve(NAME, MAINZ)), "ams");
    assert_eq!(cluster(&router, "fra")["load"].as_f64(), Some(1234.0));
    assert_eq!(cluster(&router, "nyc")["servers"][1]["reported_down"], "disk");
    assert_eq!(cluster(&router, "aaa")["reports"], "never");
}

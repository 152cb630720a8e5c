//! What the router knows outlives a reload, although every id changes.

use serde_json::Value;

use super::{addresses, edit, reload, tiny_database};
use crate::sites::{self, MAINZ, NAME, cluster_of};
use crate::support::{Edge, Folder, Router, wait_until};

/// Sorts before all others, and lies far from every client.
pub const FIRST_CLUSTER: &str = "[cluster.aaa]\nlocation = [-33.9, 151.2]\nservers = ['192.0.2.200']\n[cluster.fra]";

pub fn cluster(router: &Router, name: &str) -> Value {
    let status = router.get("/api/v1/status").json();
    status["clusters"].as_array().unwrap().iter().find(|cluster| cluster["name"] == name).unwrap().clone()
}

fn add_first_cluster(router: &Router) {
    edit(&router.folder, "usher.toml", "[cluster.fra]", FIRST_CLUSTER);
    assert_eq!(reload(router)["map_rebuilt"], true);
}

/// Frankfurt has `settings`. A server that is down needs a hundred passes to come up, but a new one only its first.
pub fn probing(edge: &Edge, settings: &str) -> Router {
    let folder = Folder::with_config(&format!(
        "[map]\ngeo = 'geo.mmdb'\n[service.web]\nnames = ['{NAME}']\nanswers = {{ min = 4, max = 4 }}
        [check.web]\nkind = 'http'\nport = {}\ninterval = '100ms'\ntimeout = '20s'\nrise = 100
        [cluster.fra]\nlocation = [50.1, 8.7]\ncheck = 'web'\n{settings}",
        edge.port()
    ));
    folder.write("geo.mmdb", tiny_database());
    Router::start(folder)
}

#[test]
fn verdicts_stay_new_servers_are_probed_first_and_removed_ones_no_more() {
    let [removed, down, new, new_and_broken] = Edge::group();
    down.respond(503, "busy");
    new_and_broken.respond(503, "busy");
    let router = probing(&removed, &format!("servers = ['{}', '{}']", removed.ip(), down.ip()));
    down.respond(200, "ok");

    edit(
        &router.folder,
        "usher.toml",
        &format!("'{}'", removed.ip()),
        &format!("'{}', '{}'", new.ip(), new_and_broken.ip()),
    );
    reload(&router);
    assert_eq!(addresses(&router, NAME), new.ip().to_string());

    let await_probes = |count| {
        let goal = new.requests().len() + count;
        wait_until("more probes", || new.requests().len() >= goal);
    };
    wait_until("the removed server to be left alone", || {
        let before = removed.requests().len();
        await_probes(3);
        removed.requests().len() == before
    });
}

#[test]
fn joined_server_stays_while_the_config_allows_it() {
    let [edge] = Edge::group();
    let mut router = probing(&edge, "join = ['127.0.0.0/8']");
    let joined =
        router.send(&router.token(), "PUT", "/api/v1/servers/fra/one", &format!(r#"{{"ipv4": "{}"}}"#, edge.ip()));
    assert_eq!(joined.status, 200);
    wait_until("its first probe", || addresses(&router, NAME) == edge.ip().to_string());

    edit(&router.folder, "usher.toml", "rise = 100", "rise = 100\npath = '/other'");
    add_first_cluster(&router);
    assert_eq!(cluster(&router, "fra")["servers"][0]["state"], "up");
    assert!(edge.requests().iter().any(|request| request.contains("/other")), "the new check applies to it");

    edit(&router.folder, "usher.toml", "127.0.0.0/8", "127.255.255.0/24");
    reload(&router);
    assert!(router.process.wait_for_log("no longer allowed").contains("outside the join prefixes"));
    assert_eq!(cluster(&router, "fra")["servers"], serde_json::json!([]));
}

#[test]
fn demand_reports_alarms_round_trips_and_counts_stay() {
    let router = sites::roomy();
    let post = |path, body: &str| assert_eq!(router.post(path, body).status, 204);
    post("/api/v1/reports", r#"{"cluster": "ams", "load": 1234}"#);
    post("/api/v1/reports", r#"{"cluster": "ams", "server": "ams-2", "healthy": false, "reason": "disk"}"#);
    post("/api/v1/latency", &format!(r#"[{{"prefix": "{MAINZ}", "cluster": "nyc", "rtt_ms": 1}}]"#));
    let mut from_nyc = 0;
    wait_until("demand at the measured cluster", || {
        from_nyc += (0..10).filter(|_| cluster_of(&router.resolve(NAME, MAINZ)) == "nyc").count();
        cluster(&router, "nyc")["demand"].as_f64() > Some(0.0)
    });

    add_first_cluster(&router);
    let (ams, nyc) = (cluster(&router, "ams"), cluster(&router, "nyc"));
    assert!(nyc["demand"].as_f64() > Some(0.0), "{nyc}");
    assert_eq!(nyc["answers"], from_nyc);
    assert_eq!((ams["load"].as_f64(), ams["servers"][1]["reported_down"].as_str()), (Some(1234.0), Some("disk")));
    assert_eq!(cluster_of(&router.resolve(NAME, MAINZ)), "nyc");
    assert_eq!(router.metrics().sum("usher_latency_accepted_total", &[]), 1.0);
    assert_eq!(cluster(&router, "aaa")["reports"], "never");
}

//! What the page is told, and that other sites' pages are told nothing.

use serde_json::{Value, json};

use crate::sites::{self, BOSTON, MAINZ, NAME};
use crate::support::{Edge, Router, request, wait_for, wait_until};

const OVERVIEW: &str = "/api/v1/overview";

fn list<'a>(reply: &'a Value, field: &str) -> impl Iterator<Item = &'a Value> {
    reply[field].as_array().unwrap_or_else(|| panic!("no {field} in {reply}")).iter()
}

fn event(reply: &Value, start: &str) -> Option<Value> {
    list(reply, "events").find(|event| event["text"].as_str().unwrap().starts_with(start)).cloned()
}

#[track_caller]
fn wait_for_event(router: &Router, start: &str) -> Value {
    wait_for(start, || event(&router.get(OVERVIEW).json(), start))
}

#[test]
fn surge_shows_as_a_place_a_spill_a_hot_serial_and_an_event() {
    let folder = sites::folder(1_000_000);
    folder.write("usher.toml", folder.read("usher.toml").replacen("capacity = 1000000", "capacity = 2", 1));
    let router = Router::start(folder);
    let told_spill = |reply: &Value| event(reply, "fra is full").or_else(|| event(reply, "fra is spilling"));
    let overview = wait_for("the spill to be told", || {
        (0..20).for_each(|_| drop(router.resolve(NAME, MAINZ)));
        router.resolve("a7.g.cdn.example", BOSTON);
        Some(router.get(OVERVIEW).json()).filter(|it| told_spill(it).is_some() && it["spills"] != json!([]))
    });
    let number = |value: &Value| value.as_f64().unwrap();
    let (fra, spill, place) = (&overview["clusters"][1], &overview["spills"][0], &overview["places"][0]);
    assert_eq!((&fra["name"], &fra["target"], &fra["server_counts"]["up"]), (&json!("fra"), &json!(2.0), &json!(2)));
    assert_eq!(fra["location"], json!({"latitude": 50.11, "longitude": 8.68}));
    assert_eq!((&spill["from"], &spill["to"]), (&json!("fra"), &json!("ams")));
    assert!((number(&spill["demand"]) / number(&fra["spilled"]) - 1.0).abs() < 1e-6, "{overview}");
    assert!((number(&spill["share"]) - number(&spill["demand"]) / number(&place["demand"])).abs() < 1e-6, "{overview}");
    assert!((number(&place["location"]["latitude"]) - 50.0).abs() < 0.01, "{place}");

    let explained = router.get(&format!("/api/v1/explain?name={NAME}&client={MAINZ}")).json();
    let added = number(&explained["clusters"][1]["score_ms"]) - number(&explained["clusters"][0]["score_ms"]);
    assert!((number(&spill["added_rtt_ms"]) - added).abs() < 0.1, "{spill} against {added}");
    let told = told_spill(&overview).unwrap();
    assert!(
        told["text"].as_str().unwrap().ends_with(&format!("% of its demand moved to ams (+{added:.0} ms)")),
        "{told}"
    );

    let hottest = &overview["serials"][0];
    assert_eq!((&hottest["name"], &hottest["serial"], &hottest["k"]), (&json!(NAME), &json!(212), &json!(2)));
    assert_eq!(router.get("/api/v1/clusters/ams").json()["spills"][0]["from"], "fra");
    assert_eq!(router.get("/api/v1/clusters/nyc").json()["spills"], json!([]));
}

#[test]
fn failures_and_drains_are_told_with_their_causes() {
    let edges: [Edge; 2] = Edge::group();
    let ([first, second], port) = (edges.each_ref().map(Edge::ip), edges[0].port());
    let router = Router::with_config(&format!(
        "[check.edge]\nkind = 'http'\nport = {port}\ninterval = '500ms'\nrise = 1\nfall = 3
        [cluster.fra]\ncheck = 'edge'\nservers = ['{first}', '{second}']
        [cluster.nyc]\nservers = '192.0.2.1'
        [service.web]\nnames = 'www.cdn.example'"
    ));
    edges[0].respond(503, "busy");
    let told = wait_for_event(&router, &format!("fra/{first} is down"));
    assert_eq!((&told["cluster"], &told["severity"]), (&json!("fra"), &json!("warning")));
    wait_until("the probe's error", || {
        router.get("/api/v1/clusters/fra").json()["servers"].to_string().contains("503")
    });
    edges[1].respond(503, "busy");
    assert_eq!(wait_for_event(&router, "fra is down")["severity"], "critical");
    let fra = &router.get(OVERVIEW).json()["clusters"][0];
    assert_eq!((&fra["state"], &fra["server_counts"]["down"]), (&json!("down"), &json!(2)));
    edges.iter().for_each(|edge| edge.respond(200, "ok"));
    wait_for_event(&router, "fra is back");

    let drained = router.send(&router.token(), "PUT", "/api/v1/drains/nyc?force=true", r#"{"reason": "<b>fire</b>"}"#);
    assert_eq!(drained.status, 200, "{drained:?}");
    wait_for_event(&router, "nyc is drained: <b>fire</b>");
    let overview = router.get(OVERVIEW).json();
    assert_eq!(
        (&overview["clusters"][1]["state"], &overview["drains"][0]["target"]),
        (&json!("drained"), &json!("nyc"))
    );
    router.send(&router.token(), "DELETE", "/api/v1/drains/nyc", "");
    wait_for_event(&router, "nyc is no longer drained");
    assert!(list(&router.get("/api/v1/clusters/nyc").json(), "events").map(|it| &it["kind"]).eq(["drain", "drain"]));
}

#[test]
fn history_and_events_outlive_a_reload_that_renumbers_the_clusters() {
    let cluster = |name, capacity| format!("[cluster.{name}]\ncapacity = {capacity}\nservers = '192.0.2.{capacity}'\n");
    let router = Router::with_config(&cluster("fra", 10));
    let history = |name: &str| router.get(&format!("/api/v1/clusters/{name}")).json()["history"].take();
    wait_until("the first point", || history("fra")["capacity"][0] == 10.0);
    let unknown = router.get("/api/v1/clusters/frq");
    assert!(unknown.status == 404 && unknown.body.contains("did you mean"), "{unknown:?}");

    router.folder.write_config("[cluster.fra]\ncapacty = 1");
    assert_eq!(router.post("/api/v1/reload", "").status, 422);
    wait_for_event(&router, "a reload of the config failed, and nothing changed: ");
    router.folder.write_config(&(cluster("ams", 30) + &cluster("fra", 20)));
    assert_eq!(router.post("/api/v1/reload", "").status, 200);
    wait_for_event(&router, "the config was reloaded");
    wait_until("a point after the reload", || list(&history("fra"), "capacity").last() == Some(&json!(20.0)));
    assert_eq!((&history("fra")["capacity"][0], &history("ams")["capacity"][0]), (&json!(10.0), &Value::Null));
    assert_eq!(wait_for_event(&router, "usher ")["id"], 1);
}

#[test]
fn other_origins_and_unknown_host_names_can_neither_read_nor_drain() {
    let router = sites::roomy();
    let status = |method, path, headers: &[(&str, &str)]| {
        let reply = request(router.http, method, path, headers, b"");
        assert_eq!(reply.header("Access-Control-Allow-Origin"), None);
        reply.status
    };
    let (bearer, own) = (format!("Bearer {}", router.token()), format!("http://{}", router.http));
    let (token, name, other) = (("Authorization", &*bearer), ("Host", "ops.example"), ("Origin", "http://ops.example"));
    for path in [OVERVIEW, "/api/v1/clusters/fra", "/api/v1/status", "/api/v1/demand", "/api/v1/drains"] {
        assert_eq!([&[name][..], &[other], &[name, other]].map(|headers| status("GET", path, headers)), [403; 3]);
        assert_eq!([&[("Origin", &*own)][..], &[name, token]].map(|headers| status("GET", path, headers)), [200; 2]);
    }
    let drain = "/api/v1/drains/fra";
    assert_eq!(status("PUT", drain, &[other, token]), 403);
    assert_eq!(status("PUT", drain, &[name, other]), 401);
    assert_eq!(status("OPTIONS", drain, &[other, ("Access-Control-Request-Method", "PUT")]) / 100, 4);
    assert_eq!(router.get("/api/v1/drains").json()["drains"], json!([]));
    assert_eq!(["/metrics", "/healthz", "/readyz"].map(|path| status("GET", path, &[name])), [403, 200, 200]);
    assert_eq!([&[("Host", "localhost")][..], &[name, token]].map(|it| status("GET", "/metrics", it)), [200; 2]);

    let config = router.folder.read("usher.toml").replace("[http]", "[http]\nhosts = 'Ops.Example.'");
    router.folder.write("usher.toml", config);
    assert_eq!(router.post("/api/v1/reload", "").status, 200);
    assert_eq!([OVERVIEW, "/metrics"].map(|path| status("GET", path, &[name])), [200; 2]);
    assert_eq!(status("GET", OVERVIEW, &[("Host", "other.example")]), 403);
    assert_eq!(status("PUT", drain, &[other, token]), 200, "through a proxy that rewrites Host");
}

//! Load reports move traffic, and bad ones change nothing.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::sites::{self, BOSTON, MAINZ, NAME, cluster_of};
use crate::support::{Router, request, wait_for, wait_until};

const REPORTS: &str = "/api/v1/reports";

#[test]
fn reported_overload_moves_traffic_until_it_is_over() {
    let router = sites::roomy();
    let ask = || cluster_of(&router.resolve(NAME, MAINZ));
    assert!((0..50).all(|_| ask() == "fra"));

    // Each round asks as often and reports anew: more queries after a lone report would rightly count as more load.
    let answered_from_fra = |load: f64| {
        assert_eq!(router.post(REPORTS, &format!(r#"{{"cluster": "fra", "load": {load}}}"#)).status, 204);
        (0..20).filter(|_| ask() == "fra").count()
    };
    wait_until("a spill from Frankfurt", || answered_from_fra(1.5e6) < 18 && ask() == "ams");
    assert_eq!(cluster_of(&router.resolve(NAME, BOSTON)), "nyc");

    wait_until("the return to Frankfurt", || answered_from_fra(1e5) == 20);
}

#[test]
fn three_hundred_agents_keep_their_connections() {
    let router = sites::roomy();
    let body = r#"{"cluster": "fra", "load": 1}"#;
    let (token, length) = (router.token(), body.len());
    let report =
        format!("POST {REPORTS} HTTP/1.1\r\nAuthorization: Bearer {token}\r\nContent-Length: {length}\r\n\r\n{body}");
    let agents: Vec<_> = (0..300).map(|_| TcpStream::connect(router.http).unwrap()).collect();
    for mut agent in agents.iter().rev().chain(&agents) {
        agent.write_all(report.as_bytes()).unwrap();
        let lines = BufReader::new(agent).lines().map(Result::unwrap);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        assert_eq!(head.first().map(String::as_str), Some("HTTP/1.1 204 No Content"));
    }
}

#[test]
fn reports_of_servers_add_up() {
    let router = sites::roomy();
    assert_eq!(router.post(REPORTS, r#"{"cluster": "fra", "server": "fra-1", "load": 30}"#).status, 204);
    assert_eq!(router.post(REPORTS, r#"{"cluster": "fra", "server": "fra-2", "load": 12}"#).status, 204);
    wait_until("their sum", || loads(&router) == [None, Some(42.0), None]);
}

#[test]
fn local_health_takes_out_a_server_or_a_cluster_until_it_is_good_again() {
    let router = sites::roomy();
    let report = |body| assert_eq!(router.post(REPORTS, body).status, 204);
    report(r#"{"cluster": "fra", "server": "fra-1", "healthy": false, "reason": "disk\nfull"}"#);
    wait_until("one server", || router.resolve(NAME, MAINZ).addresses().len() == 1);
    let shown = router.folder.run(&["status"]).success();
    assert!(shown.contains("REPORTED DOWN") && shown.contains("disk full"), "{shown}");
    let count = |name, state| router.metrics().sum(name, &[("cluster", "fra"), ("state", state)]);
    assert_eq!(count("usher_cluster_servers", "reported_down"), 1.0);
    assert_eq!(count("usher_cluster_reporting_servers", "fresh"), 1.0);
    assert_eq!(count("usher_cluster_reports", "never"), 1.0);

    report(r#"{"cluster": "fra", "server": "fra-1", "healthy": true}"#);
    wait_until("both servers", || router.resolve(NAME, MAINZ).addresses().len() == 2);
    report(r#"{"cluster": "fra", "healthy": false}"#);
    wait_until("Amsterdam", || cluster_of(&router.resolve(NAME, MAINZ)) == "ams");
}

#[test]
fn bad_reports_are_refused_and_change_nothing() {
    let router = sites::roomy();
    assert_eq!(router.post(REPORTS, r#"{"cluster": "fra", "load": 7}"#).status, 204);

    let oversized = format!(r#"{{"cluster": "fra", "load": 9e6{}}}"#, " ".repeat(70_000));
    for (body, status) in [
        (r#"{"cluster": "fra", "load": -1}"#, 422),
        (r#"{"cluster": "fra", "load": 1e300}"#, 422),
        (r#"{"cluster": "fra", "load": 1e999}"#, 400),
        (r#"{"cluster": "fra", "load": NaN}"#, 400),
        (r#"{"cluster": "fra", "load": "Infinity"}"#, 400),
        (r#"{"cluster": "fra", "load": null}"#, 400),
        (r#"{"cluster": "fra", "load": 9e6"#, 400),
        (r#"{"cluster": "frq", "load": 9e6}"#, 422),
        (r#"{"cluster": "fra", "server": "ams-1", "load": 9e6}"#, 422),
        (r#"{"cluster": "fra", "load": 9e6, "classes": {"video": 1}}"#, 422),
        (r#"{"cluster": "fra", "healthy": false, "classes": {"default": -1}}"#, 422),
        (r#"{"cluster": "fra", "load": 9e6, "age_seconds": -1}"#, 422),
        (&oversized, 413),
    ] {
        let response = router.post(REPORTS, body);
        assert_eq!(response.status, status, "{body:.60}: {response:?}");
        assert!(response.json()["error"].is_string());
    }
    for headers in [&[][..], &[("Authorization", "Bearer wrong")]] {
        assert_eq!(request(router.http, "POST", REPORTS, headers, br#"{"cluster": "fra", "load": 9e6}"#).status, 401);
    }

    // Once a later report shows, so would any of those.
    assert_eq!(router.post(REPORTS, r#"{"cluster": "nyc", "load": 1}"#).status, 204);
    let loads = wait_for("the last report", || Some(loads(&router)).filter(|loads| loads[2].is_some()));
    assert_eq!(loads, [None, Some(7.0), Some(1.0)]);
    assert_eq!(cluster_of(&router.resolve(NAME, MAINZ)), "fra");
}

/// Of Amsterdam, Frankfurt and New York.
fn loads(router: &Router) -> Vec<Option<f64>> {
    let status = router.get("/api/v1/status").json();
    status["clusters"].as_array().unwrap().iter().map(|cluster| &cluster["load"]).map(Value::as_f64).collect()
}

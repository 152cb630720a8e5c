//! `explain`, `status` and the metrics agree with the answers that clients get.

use std::collections::BTreeSet;
use std::net::IpAddr;

use serde_json::Value;

use crate::sites::{self, BOSTON, MAINZ, NAME};
use crate::support::{Edge, Question, Router, wait_until};

#[test]
fn explain_gives_the_real_answer_with_or_without_a_router() {
    let servers: Vec<_> = (1..=9).map(|host| format!("192.0.2.{host}")).collect();
    let router = Router::with_config(&format!(
        "[cluster.fra]\nlocation = [50.11, 8.68]\nservers = {servers:?}
        [service.web]\nnames = ['a{{serial}}.g.cdn.example']\nanswers = 2"
    ));
    for serial in 1..=3 {
        let name = format!("a{serial}.g.cdn.example");
        let answered = BTreeSet::from_iter(router.resolve(&name, MAINZ).addresses());
        for (flags, source) in [(&["--json"][..], "router"), (&["--json", "--offline"], "files")] {
            let output =
                router.folder.run(&[&["explain", &name, "--client", "198.51.100.7"], flags].concat()).success();
            let explanation: Value = serde_json::from_str(&output).unwrap();
            assert_eq!(explanation["source"], source);
            let addresses = explanation["answers"][0]["addresses"].clone();
            assert_eq!(serde_json::from_value::<BTreeSet<IpAddr>>(addresses).unwrap(), answered);
        }
    }
}

#[test]
fn explain_ranks_the_clusters_and_refuses_other_names() {
    let folder = sites::folder(100);
    let output = folder.run(&["explain", NAME, "--client", "203.0.113.9"]).success();
    let rows: Vec<_> = output.lines().filter(|line| line.contains(" ms ")).map(|line| &line[..3]).collect();
    assert_eq!(rows, ["nyc", "ams", "fra"], "{output}");
    assert!(output.contains(BOSTON) && output.contains("networks.csv"), "{output}");
    assert!(folder.run(&["explain", "ns1.cdn.example", "--client", "203.0.113.9"]).failure().contains("not steered"));
}

#[test]
fn status_and_metrics_name_a_failing_server() {
    let [good, bad] = Edge::group();
    bad.respond(503, "busy");
    let router = Router::with_config(&format!(
        "[check.edge]\nkind = 'http'\nport = {}
        [cluster.fra]\nlocation = [50.11, 8.68]\ncapacity = 100\ncheck = 'edge'
        servers = [{{ name = 'good', ipv4 = '{}' }}, {{ name = 'bad', ipv4 = '{}' }}]
        [service.web]\nnames = ['cdn.example']",
        good.port(),
        good.ip(),
        bad.ip()
    ));
    wait_until("half the capacity", || router.metrics().sum("usher_cluster_capacity", &[("cluster", "fra")]) == 50.0);
    let metrics = router.metrics();
    assert_eq!(["good", "bad"].map(|name| metrics.sum("usher_server_healthy", &[("server", name)])), [1.0, 0.0]);

    let output = router.folder.run(&["status"]).success();
    let has_row = |words: &[&str]| output.lines().any(|line| words.iter().all(|word| line.contains(word)));
    assert!(has_row(&["fra", "degraded", "1/2"]) && has_row(&["fra/bad", "DOWN", "503"]), "{output}");
    let status: Value = serde_json::from_str(&router.folder.run(&["status", "--json"]).success()).unwrap();
    assert_eq!(status["clusters"][0]["state"], "degraded");

    assert!(router.stop().run(&["status"]).failure().contains("no router is running"));
}

#[test]
fn metrics_count_each_query_once() {
    let router = sites::roomy();
    assert_eq!(router.get("/healthz").status, 200);
    for subnet in [MAINZ, MAINZ, BOSTON] {
        router.resolve(NAME, subnet);
    }
    Question::a("missing.cdn.example").tcp(router.dns);
    router.get(&format!("/api/v1/explain?name={NAME}&client=198.51.100.7"));

    wait_until("the answers of each cluster", || {
        let metrics = router.metrics();
        ["fra", "ams", "nyc"].map(|name| metrics.sum("usher_cluster_answers_total", &[("cluster", name)]))
            == [2.0, 0.0, 1.0]
    });
    let metrics = router.metrics();
    assert_eq!(metrics.sum("usher_dns_replies_total", &[]), 4.0);
    assert_eq!(metrics.sum("usher_dns_replies_total", &[("transport", "tcp"), ("rcode", "NXDOMAIN")]), 1.0);
    assert_eq!(metrics.sum("usher_dns_steered_total", &[]), 3.0);
}

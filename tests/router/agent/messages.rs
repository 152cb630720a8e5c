//! What the agent measures and sends, as a stand-in router sees it.

use std::fs;
use std::io::Write;
use std::net::{SocketAddr, TcpListener};

use serde_json::json;
use socket2::{Domain, Socket, Type};

use super::recorder::Recorder;
use super::start;
use crate::support::{Edge, Folder, wait_for, wait_until};

#[test]
fn classes_come_from_metrics_and_a_broken_source_is_not_zero() {
    let (router, [exporter]) = (Recorder::start(), Edge::group());
    exporter.respond(200, "open{site=\"video\"} 30\nother 1\nopen{site=\"web\"} 12");
    let source = format!("prometheus:http://{}/metrics#open", exporter.address);
    let video = format!("video=8*{source}{{site=\"video\"}}");
    let mut agent = start(&[router.address], "t", &["--load", &source, "--class-load", &video]);
    let report = router.report(|report| report["load"] == 42.0);
    assert_eq!((&report["cluster"], &report["classes"]), (&json!("fra"), &json!({"video": 240.0})));

    exporter.respond(503, "");
    agent.wait_for_log("503 Service Unavailable");
    router.report(|report| *report == json!({"cluster": "fra", "healthy": true}));
}

#[test]
fn kernel_counters_give_rates() {
    let router = Recorder::start();
    let _agent = start(&[router.address], "t", &["--load=interface:lo", "--class-load=web=cpu"]);
    router.report(|report| report["load"].as_f64() > Some(0.0) && report["classes"]["web"].is_number());
}

#[test]
fn clients_are_counted_and_reported_only_by_network() {
    let (router, listener) = (Recorder::start(), TcpListener::bind("127.0.0.1:0").unwrap());
    let served = listener.local_addr().unwrap();
    let connections = [5, 6].map(|host| {
        let client = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        client.bind(&SocketAddr::from(([127, 9, 8, host], 0)).into()).unwrap();
        client.connect(&served.into()).unwrap();
        (client, listener.accept().unwrap().0)
    });
    let port = format!("--port={}", served.port());
    let _agent = start(&[router.address], "t", &["--load=connections", "--rtt-interval=200ms", &port]);
    router.report(|report| report["load"] == 2.0);

    let batch = wait_for("both round trips", || {
        connections.iter().for_each(|(_, server)| (&*server).write_all(b"x").unwrap());
        router.bodies("POST /api/v1/latency").pop().filter(|batch| batch[0]["samples"] == 2)
    });
    let (rtt_ms, loss) = (&batch[0]["rtt_ms"], &batch[0]["loss"]);
    assert_eq!(
        batch,
        json!([{"prefix": "127.9.8.0/24", "cluster": "fra", "rtt_ms": rtt_ms, "loss": loss, "samples": 2}])
    );
}

#[test]
fn failing_check_and_drain_file_take_the_server_out() {
    let (router, folder, [edge]) = (Recorder::start(), Folder::empty(), Edge::group());
    let (check, drain) = (format!("--check=http://{}/up", edge.address), folder.path().join("drain"));
    let _agent = start(&[router.address], "t", &["--no-load", &check, "--drain-file", drain.to_str().unwrap()]);
    let reason = || router.report(|report| report["healthy"] == false)["reason"].to_string();
    router.report(|report| report["healthy"] == true);

    edge.respond(500, "");
    assert!(reason().contains("/up: 500"));
    edge.respond(200, "");
    router.report(|report| report["healthy"] == true);

    fs::write(&drain, "").unwrap();
    assert!(reason().contains("drained by"));
    fs::remove_file(&drain).unwrap();
    router.report(|report| report["healthy"] == true);
}

#[test]
fn server_joins_once_it_works_renews_and_leaves_despite_a_hung_router() {
    const JOIN: &str = "PUT /api/v1/servers/fra/new";
    let (router, hung, folder) = (Recorder::start(), TcpListener::bind("127.0.0.1:0").unwrap(), Folder::empty());
    let drain = folder.write("drain", "");
    let arguments = ["--no-load", "--server=new", "--join=127.0.2.1", "--drain-file", drain.to_str().unwrap()];
    let mut agent = start(&[hung.local_addr().unwrap(), router.address], "t", &arguments);
    router.report(|report| report["healthy"] == false);
    assert_eq!(router.bodies(JOIN).len(), 0);

    fs::remove_file(&drain).unwrap();
    wait_until("renewals", || router.bodies(JOIN).len() >= 3);
    assert_eq!(router.bodies(JOIN)[0], json!({"ipv4": "127.0.2.1"}));

    agent.signal("TERM");
    assert_eq!(agent.wait().code(), Some(0));
    assert_eq!(router.bodies("DELETE /api/v1/servers/fra/new").len(), 1);
}

#[test]
fn commands_do_not_get_the_token() {
    let router = Recorder::start();
    let _agent = start(&[router.address], "1", &["--load=command:echo ${USHER_TOKEN:-7}"]);
    assert_eq!(router.report(|report| report["load"].is_number())["load"], 7.0);
}

#[test]
fn wrong_flags_are_named() {
    let router = Recorder::start();
    for (arguments, code, expected) in [
        (&["--load=ngnix:x"][..], 2, "expected interface,"),
        (&["--class-load=cpu"], 2, "expected a class and its source"),
        (&["--check=/health"], 2, "tcp:HOST:PORT"),
        (&["--join=127.0.2.1"], 2, "--server"),
        (&["--ping-rate=5"], 2, "--ping-allow"),
        (&["--rtt-interval=5"], 2, "with its unit"),
        (&["--load=interface:nope0"], 1, "there is no interface \"nope0\""),
        (&["--server=a", "--join=127.0.2.1,127.0.2.2"], 1, "at most one IPv4"),
        (&["--ca-file=/dev/null"], 1, "holds no certificate"),
    ] {
        let mut agent = start(&[router.address], "t", arguments);
        assert_eq!(agent.wait().code(), Some(code), "{arguments:?}");
        assert!(agent.log().contains(expected), "{arguments:?}");
    }
}

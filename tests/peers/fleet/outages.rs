//! NATS servers die, come back, and lose their data.

use serde_json::json;

use super::nodes::{HALF, Nodes, others};
use super::sites::{COLOGNE, EVERY_SERVER, NYC_SERVERS, servers_of};
use crate::support::{Nats, NatsServer, wait_for, wait_until};

#[test]
fn nats_servers_are_killed_and_wiped() {
    let mut nats = Nats::start();
    let mut nodes = Nodes::start(&nats);
    let leader = nodes.settle("start");
    let token = nodes[leader].cluster_token("ams");

    let first = wait_for("the server that takes the writes", || nats.stream_leader());
    nodes.drain_at(leader);
    nats.servers[first].kill();
    nodes.drain_at(others(leader)[0]);
    nodes.settle("one server killed");
    nodes.wait_for_spill(HALF);

    for index in others(first) {
        nats.servers[index].kill();
    }
    serve_without_nats(&mut nodes, leader);
    nats.servers.iter_mut().for_each(NatsServer::restart);
    nodes.drain_at(leader);
    nodes.wait_on_each("word of the local drains", |node| {
        node.fleet()["nodes"].as_array().unwrap().iter().any(|it| it["differs"] == json!(["drains"]))
    });
    for server in ["ams/1", "ams/2"] {
        let path = format!("/api/v1/drains/{server}");
        wait_until("an undrain for all", || nodes[2].send(&nodes[2].token(), "DELETE", &path, "").status == 200);
    }
    nodes
        .wait_on_each("the end of the local drains", |node| node.resolve(EVERY_SERVER, COLOGNE).addresses().len() == 4);
    nodes.settle("all servers back");

    nats.servers.iter_mut().for_each(NatsServer::kill);
    nats.servers.iter_mut().for_each(NatsServer::wipe);
    nats.servers.iter_mut().for_each(NatsServer::restart);
    nodes.drain_at(others(leader)[1]);
    nodes.settle("all servers back without their data");
    for node in nodes.running() {
        let response = node.send(&token, "POST", "/api/v1/reports", r#"{"cluster": "ams", "healthy": true}"#);
        assert_eq!(response.status, 204, "{response:?}");
    }
}

fn serve_without_nats(nodes: &mut Nodes, restarted: usize) {
    nodes.wait_on_each("each node to go on alone", |node| {
        let fleet = node.fleet();
        fleet["role"] == "alone" && fleet["connected"] == false && fleet["error"].is_string()
    });
    nodes.end_stage("all servers killed");

    // If this took effect, now or later, the nodes would never again show just the acknowledged drains.
    let refusal = nodes[0].try_drain(&format!("nyc/{NYC_SERVERS}"));
    assert!(refusal.status == 503 && refusal.body.contains("NATS"), "{refusal:?}");
    let complaint = nodes[0].folder.run(&["acme", "add", "g.cdn.example", "a"]).failure();
    assert!(complaint.contains("NATS") && nodes[0].challenges("g.cdn.example").is_empty(), "{complaint}");
    let complaint = nodes[0].folder.run(&["drain", "ams/1"]).failure();
    assert!(complaint.contains("NATS") && complaint.contains("local"), "{complaint}");
    nodes[0].folder.run(&["drain", "ams/1", "--local"]).success();
    assert_eq!(nodes[1].try_drain("ams/2?local=true").status, 200);
    for (index, expected) in [(0, &[202, 203, 204][..]), (1, &[201, 203, 204]), (2, &[201, 202, 203, 204])] {
        wait_until("local drains", || servers_of(&nodes[index].resolve(EVERY_SERVER, COLOGNE)).iter().eq(expected));
    }

    nodes[restarted].end_with("TERM");
    nodes[restarted].restart();
    assert!(nodes.has_the_drains(&nodes[restarted]));
    wait_until("the restarted node to allocate", || nodes[restarted].fleet()["role"] == "alone");
    nodes.wait_for_spill(HALF);
    nodes.end_stage("a node started without NATS, and all spill");
}

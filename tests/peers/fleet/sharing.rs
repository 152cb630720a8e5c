//! What one node counts, probes or is told holds on all.

use std::collections::BTreeSet;

use hickory_proto::rr::rdata::opt::EdnsOption;
use serde_json::json;

use super::node::Node;
use super::nodes::{HALF, NAMES, Nodes, others};
use super::sites::{self, BOSTON, COLOGNE, EVERY_SERVER, MAINZ, NAME, cluster_of, servers_of};
use crate::support::{Edge, Nats, Question, wait_until};

#[test]
fn three_nodes_act_as_one() {
    let nats = Nats::start();
    let mut nodes = Nodes::start(&nats);
    let leader = nodes.settle("start");
    let [one, other] = others(leader);

    overload_is_spilled_together(&nodes);
    nodes.end_stage("spill");
    each_node_shows_the_fleet(&nodes, leader);
    round_trips_move_a_prefix_everywhere(&nodes, one);
    nodes.end_stage("round trips");
    agent_may_talk_to_any_node(&nodes, one, other);
    nodes.end_stage("reports and joins");
    cookie_of_one_node_is_valid_on_all(&nodes, one);
    acme_token_is_served_by_all(&nodes, one, other);
    drain_is_set_on_one_node_and_lifted_on_another(&nodes, one, other);
    nodes.end_stage("drain");
}

fn overload_is_spilled_together(nodes: &Nodes) {
    nodes.wait_for_spill(HALF);
    nodes.wait_on_each("the whole fleet's demand", |node| {
        let is_half = |name| (135.0..=165.0).contains(&node.cluster(name)["demand"].as_f64().unwrap());
        is_half("fra") && is_half("ams")
    });
    // The hot serial fills fra, so it needs all four servers, although one node's part of it would fit on two.
    let answers = |node: &Node| (0..40).map(|_| servers_of(&node.resolve(NAME, MAINZ))).collect::<BTreeSet<_>>();
    let first = answers(&nodes[0]);
    assert!(first.len() == 2 && first.contains(&(101..=104).collect()), "{first:?}");
    nodes.wait_on_each("the same servers for Mainz", |node| answers(node) == first);
    assert_same_answers(nodes, COLOGNE, "ams");
    assert_same_answers(nodes, BOSTON, "nyc");
}

#[track_caller]
fn assert_same_answers(nodes: &Nodes, subnet: &str, cluster: &str) {
    for serial in 1..=8 {
        let replies = [0, 1, 2].map(|index| nodes[index].resolve(&format!("a{serial}.g.cdn.example"), subnet));
        assert_eq!(replies.each_ref().map(cluster_of), [cluster; 3], "{subnet}");
        let answers = replies.map(|reply| (servers_of(&reply), reply.scope()));
        assert!(answers.iter().all(|answer| *answer == answers[0]), "{subnet}: {answers:?}");
    }
}

fn each_node_shows_the_fleet(nodes: &Nodes, leader: usize) {
    nodes.wait_on_each("all nodes in the status, with their lag", |node| {
        let fleet = node.fleet();
        let is_well = |(index, name): (usize, &&str)| {
            let node = &fleet["nodes"][index];
            node["name"] == *name
                && node["silent"] == false
                && node["differs"] == json!([])
                && node["lag_seconds"].is_f64()
        };
        fleet["connected"] == true && fleet["unseen_share"] == 0.0 && NAMES.iter().enumerate().all(is_well)
    });
    let table = nodes[others(leader)[0]].folder.run(&["status"]).success();
    assert!(NAMES.iter().all(|name| table.contains(name)) && table.contains("leader"), "{table}");
    nodes.wait_on_each("the fleet in the metrics", |node| {
        let metrics = node.metrics();
        NAMES.iter().all(|name| metrics.values("usher_fleet_node_lag_seconds", &[("node", name)]).len() == 1)
    });
}

fn round_trips_move_a_prefix_everywhere(nodes: &Nodes, follower: usize) {
    let (lower, upper) = ("203.0.113.0/25", "203.0.113.128/25");
    let body = json!([
        {"prefix": upper, "cluster": "nyc", "rtt_ms": 300},
        {"prefix": upper, "cluster": "ams", "rtt_ms": 70},
        {"prefix": upper, "cluster": "fra", "rtt_ms": 200},
    ]);
    assert_eq!(nodes[follower].post("/api/v1/latency", &body.to_string()).status, 204);
    nodes.wait_on_each("the move", |node| cluster_of(&node.resolve(NAME, upper)) == "ams");
    assert_same_answers(nodes, upper, "ams");
    assert_same_answers(nodes, lower, "nyc");
    nodes.leader();
}

fn agent_may_talk_to_any_node(nodes: &Nodes, one: usize, other: usize) {
    let token = nodes[one].cluster_token("ams");
    let send = |index: usize, method, path, body: &str| {
        let response = nodes[index].send(&token, method, path, body);
        assert!(response.status < 300, "{response:?}");
    };
    let wait_for_servers = |what, expected: &[u8]| {
        nodes.wait_on_each(what, |node| servers_of(&node.resolve(EVERY_SERVER, COLOGNE)).iter().eq(expected));
    };
    send(other, "PUT", "/api/v1/servers/ams/new", r#"{"ipv4": "192.0.2.241"}"#);
    wait_for_servers("the joined server", &[201, 202, 203, 204, 241]);
    send(one, "POST", "/api/v1/reports", r#"{"cluster": "ams", "server": "2", "healthy": false}"#);
    wait_for_servers("the server that is reported down", &[201, 203, 204, 241]);
    send(other, "POST", "/api/v1/reports", r#"{"cluster": "ams", "server": "2", "healthy": true}"#);
    send(one, "DELETE", "/api/v1/servers/ams/new", "");
    wait_for_servers("the configured servers", &[201, 202, 203, 204]);

    for (index, load) in [(0, 150.0), (1, 151.0), (2, 152.0)] {
        send(index, "POST", "/api/v1/reports", &json!({"cluster": "ams", "load": load}).to_string());
        nodes.wait_on_each("the reported load", |node| node.cluster("ams")["load"] == load);
    }
}

fn cookie_of_one_node_is_valid_on_all(nodes: &Nodes, issuer: usize) {
    /// RFC 7873 §4: the option's code, and the length of both cookies as usher makes them.
    const COOKIE: u16 = 10;
    const LENGTH: usize = 24;
    let ask = |node: &Node, cookie: &[u8]| {
        Question::a("ns1.cdn.example").option(EdnsOption::Unknown(COOKIE, cookie.into())).udp(node.dns).bytes
    };
    let reply = ask(&nodes[issuer], &[7; 8]);
    for node in nodes.running() {
        ask(node, &reply[reply.len() - LENGTH..]);
        wait_until("a valid cookie", || node.metrics().sum("usher_dns_cookies_total", &[("state", "valid")]) == 1.0);
    }
}

fn acme_token_is_served_by_all(nodes: &Nodes, one: usize, other: usize) {
    let token = nodes[one].acme_token();
    nodes.wait_on_each("one token for ACME clients", |node| node.acme_token() == token);
    for (index, method, text, served) in
        [(one, "PUT", "a", &["a"][..]), (other, "PUT", "b", &["a", "b"]), (other, "DELETE", "a", &["b"])]
    {
        let response = nodes[index].send(&token, method, &format!("/api/v1/acme/g.cdn.example/{text}"), "");
        assert_eq!(response.status, 200, "{response:?}");
        nodes.wait_on_each("the challenge's tokens", |node| node.challenges("g.cdn.example") == served);
    }
}

fn drain_is_set_on_one_node_and_lifted_on_another(nodes: &Nodes, one: usize, other: usize) {
    let is_at_fra = |node: &Node| (0..30).any(|_| cluster_of(&node.resolve(NAME, MAINZ)) == "fra");
    nodes[one].folder.run(&["drain", "fra", "--force", "--reason", "new switches"]).success();
    nodes.wait_on_each("the drain", |node| {
        node.get("/api/v1/drains").json()["drains"][0]["reason"] == "new switches" && !is_at_fra(node)
    });
    nodes[other].folder.run(&["undrain", "fra"]).success();
    nodes.wait_on_each("the end of the drain", is_at_fra);
}

#[test]
fn server_is_down_when_most_nodes_say_so() {
    // Each node reaches the two servers of syd at addresses of its own, so each path can fail alone.
    let mut paths = Edge::group::<6>();
    let nats = Nats::start();
    let mut nodes = Nodes::start_in([0, 1, 2].map(|index| {
        let [first, second] = [index, index + 3].map(|path| paths[path].ip());
        let probed = format!(
            "[check.edge]\nkind = 'tcp'\nport = {}\ninterval = '200ms'\ntimeout = '5s'
            [class.far]\nclusters = ['syd']\npool = 'far'
            [service.far]\nnames = ['far.cdn.example']\nclass = 'far'\nwhen_down = 'servfail'
            [cluster.syd]\nlocation = [-33.87, 151.21]\ncheck = 'edge'\nservers = [
                {{ name = '1', ipv4 = '192.0.2.251', probe_address = '{first}', pool = 'far' }},
                {{ name = '2', ipv4 = '192.0.2.252', probe_address = '{second}', pool = 'far' }}]",
            paths[0].port()
        );
        sites::folder(NAMES[index], &nats.urls(), &probed)
    }));
    let leader = nodes.settle("start");
    let [one, other] = others(leader);
    let hands_out =
        |node: &Node, servers: &[u8]| servers_of(&node.resolve("far.cdn.example", MAINZ)).iter().eq(servers);
    let assert_nothing_is_removed_by = |index: usize| {
        let failures = || nodes[index].get("/api/v1/status").json()["probes"]["failed"].as_u64().unwrap();
        let before = failures();
        wait_until("many more failures than `fall`", || {
            assert!(nodes.running().all(|node| hands_out(node, &[251, 252])));
            failures() > before + 15
        });
    };

    paths[leader].kill();
    assert_nothing_is_removed_by(leader);
    paths[leader + 3].kill();
    assert_nothing_is_removed_by(leader);
    nodes.wait_on_each("word that it cannot judge", |node| node.fleet()["nodes"][leader]["judges"] == false);

    paths[leader + 3].revive();
    paths[one].kill();
    nodes.wait_on_each("the server that two cannot reach to go", |node| hands_out(node, &[252]));
    paths[leader].revive();
    nodes.wait_on_each("the server that two reach to come back", |node| hands_out(node, &[251, 252]));
    paths[other].kill();
    nodes.wait_on_each("the followers to outvote the leader", |node| hands_out(node, &[252]));
    nodes.end_stage("votes");
}

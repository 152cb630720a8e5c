//! Nonsense, damaged copies and replays on every subject and in every key that the fleet uses.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::nodes::{HALF, Nodes, others};
use super::sites::{COLOGNE, EVERY_SERVER, MAINZ, servers_of};
use crate::support::{Nats, NatsClient, wait_until};

/// Of each subject's messages, this many are sent again, whole and damaged.
const SAMPLES: usize = 8;

#[test]
fn malformed_and_replayed_messages_change_nothing() {
    let nats = Nats::start();
    let listener = nats.client();
    listener.subscribe("usher.>");
    listener.subscribe("$KV.>");
    let mut nodes = Nodes::start(&nats);
    let leader = nodes.settle("start");
    let token = nodes[leader].cluster_token("ams");
    use_every_subject(&mut nodes, others(leader)[0], &token);
    nodes.wait_for_spill(HALF);
    nodes.settle("spill");

    let mut heard = BTreeMap::<_, Vec<_>>::new();
    for message in listener.heard() {
        heard.entry(message.subject).or_default().push(message.payload);
    }
    drop(listener);
    let (keys, topics): (BTreeMap<_, _>, BTreeMap<_, _>) =
        heard.into_iter().partition(|(subject, _)| subject.starts_with("$KV."));
    println!("topics {:?}, keys {:?}", topics.keys(), keys.keys());
    assert!(topics.len() >= 2 && keys.len() >= 2);

    let (sender, mut random) = (nats.client(), fastrand::Rng::with_seed(9));
    for (subject, messages) in &topics {
        for message in messages.iter().step_by(messages.len().div_ceil(SAMPLES)) {
            sender.publish(subject, message);
            damaged(message, &mut random).iter().for_each(|payload| sender.publish(subject, payload));
        }
        sender.flush();
    }
    sender.publish("usher.unknown", b"from a later release");
    nodes
        .wait_on_each("a count of malformed messages", |node| node.fleet()["messages"]["malformed"].as_u64() > Some(0));
    assert!(nodes.running().any(|node| node.fleet()["messages"]["outdated"].as_u64() > Some(0)));
    assert_unharmed(&mut nodes, &token, "messages");

    for (key, values) in &keys {
        damaged(values.last().unwrap(), &mut random).iter().for_each(|payload| store(&sender, key, payload));
    }
    assert_unharmed(&mut nodes, &token, "keys");
}

fn use_every_subject(nodes: &mut Nodes, index: usize, token: &str) {
    nodes.drain_at(index);
    for (method, path, body) in [
        ("PUT", "servers/ams/new", json!({"ipv4": "192.0.2.241"})),
        ("POST", "reports", json!({"cluster": "ams", "server": "2", "healthy": false})),
        ("POST", "latency", json!([{"prefix": MAINZ, "cluster": "ams", "rtt_ms": 30}])),
    ] {
        wait_until(path, || {
            nodes[index].send(token, method, &format!("/api/v1/{path}"), &body.to_string()).status < 300
        });
    }
    // A replay must not undo these.
    wait_for_ams(nodes, &[201, 203, 204, 241]);
    assert_eq!(nodes[index].send(token, "DELETE", "/api/v1/servers/ams/new", "").status, 204);
    assert_eq!(
        nodes[index].post("/api/v1/reports", r#"{"cluster": "ams", "server": "2", "healthy": true}"#).status,
        204
    );
    wait_for_ams(nodes, &[201, 202, 203, 204]);
}

#[track_caller]
fn wait_for_ams(nodes: &Nodes, servers: &[u8]) {
    nodes
        .wait_on_each("the servers of ams", |node| servers_of(&node.resolve(EVERY_SERVER, COLOGNE)).iter().eq(servers));
}

fn damaged(message: &[u8], random: &mut fastrand::Rng) -> Vec<Vec<u8>> {
    let mut copies = vec![Vec::new(), b"{}".to_vec(), vec![0xff; 4096], [message, b"more"].concat()];
    for _ in 0..4 {
        let at = random.usize(..message.len().max(1));
        let mut flipped = message.to_vec();
        flipped.iter_mut().skip(at).take(1).for_each(|byte| *byte ^= 1 << random.u8(..8));
        let noise = std::iter::repeat_with(|| random.u8(..)).take(64);
        copies.extend([flipped, message[..at].to_vec(), message[..at].iter().copied().chain(noise).collect()]);
    }
    copies
}

fn store(client: &NatsClient, key: &str, value: &[u8]) {
    wait_until("NATS to store the value", || {
        client
            .request(key, value)
            .is_some_and(|reply| serde_json::from_slice::<Value>(&reply).unwrap()["seq"].as_u64() > Some(0))
    });
}

#[track_caller]
fn assert_unharmed(nodes: &mut Nodes, token: &str, stage: &str) {
    for index in 0..3 {
        nodes.drain_at(index);
        let response = nodes[index].send(token, "POST", "/api/v1/reports", r#"{"cluster": "ams", "healthy": true}"#);
        assert_eq!(response.status, 204, "{response:?}");
    }
    nodes.wait_for_spill(HALF);
    for node in nodes.running() {
        assert!(servers_of(&node.resolve(EVERY_SERVER, COLOGNE)).into_iter().eq(201..=204));
        assert_eq!(node.fleet()["nodes"].as_array().unwrap().len(), 3, "{}", node.fleet());
        assert!(!node.process.log().contains("panicked"));
    }
    nodes.settle(stage);
}

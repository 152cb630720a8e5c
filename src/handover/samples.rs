//! The handovers of released versions, through the channel.

use std::io::Write;
use std::os::unix::net::UnixStream;

use serde_json::json;

use super::channel::Channel;
use super::messages::{Farewell, Offer, Progress};
use crate::router::Legacy;
use crate::samples::{self, TIME, shown};

fn channel_from(name: &str) -> Channel {
    let (mut theirs, ours) = UnixStream::pair().unwrap();
    theirs.write_all(&samples::bytes(name)).unwrap();
    Channel::new(ours).unwrap()
}

#[tokio::test]
async fn predecessor_of_version_1() {
    let mut channel = channel_from("v1/handover/predecessor.jsonl");
    let servers = json!({
        "joined": [{"cluster": "fra", "name": "fra-1", "has_passed": true,
            "announcement": {"ipv4": "192.0.2.1", "ipv6": "2001:db8::1", "weight": 2.5, "pool": "video"}}],
        "verdicts": [{"question": "Icmp", "address": "192.0.2.1", "healthy": false, "last_error": "no reply",
            "since": {"secs_since_epoch": TIME, "nanos_since_epoch": 5}, "streak": 1}]});
    let label = |it| json!({"purpose": it, "is_any_port": it == "http", "is_activated": it == "udp"});
    let sockets = Vec::from_iter((5..).zip(["udp", "tcp", "tls", "https", "quic", "http", "redirect"].map(label)));
    let offer = json!({"program": "/usr/bin/usher", "state_dir": "/var/lib/usher", "state_lock": 3, "log": 4,
        "sockets": sockets, "servers": servers});
    assert_eq!(shown(&channel.receive::<Offer>().await.unwrap()), offer);

    let legacy = json!({
        "servers": servers,
        "heard": [{"cluster": "fra", "server": "fra-1", "age": {"secs": 1, "nanos": 5}, "alarm": "disk"}],
        "control": {
            "demand": {"classes": {"default": {"scale": 2.0, "units": [[7, false, 1.5, null]]}}, "clusters": {"fra": 0.5}},
            "loads": [{"cluster": "fra", "server": null, "load": 9.0, "classes": [["default", 8.0]],
                "since_arrival": {"secs": 2, "nanos": 0}, "age": {"secs": 3, "nanos": 0}}],
            "serials": [["fra", "web", 212, 40.0, 3]],
            "wishes": [["fra", "web", null, 4.0, true]]},
        "round_trips": r#"{"version":1,"measurements":[]}"#,
        "upgrades": {"succeeded": 2, "failed": 1, "in_progress": true, "last_attempt_time": TIME as f64 + 0.5,
            "error": "it hung"}});
    assert_eq!(shown(&channel.receive::<Legacy>().await.unwrap()), legacy);
    assert!(channel.receive::<Farewell>().await.unwrap().reload);
}

#[tokio::test]
async fn successor_of_version_1() {
    let mut channel = channel_from("v1/handover/successor.jsonl");
    for expected in [
        json!({"stage": "prepared"}),
        json!({"stage": "answering", "version": "0.1.0", "process_id": 4242, "sockets_taken": [5, 6],
            "messages": "warning: one\n"}),
        json!({"stage": "failed", "summary": "1 error", "messages": "error: two\n"}),
    ] {
        assert_eq!(shown(&channel.receive::<Progress>().await.unwrap()), expected);
    }
}

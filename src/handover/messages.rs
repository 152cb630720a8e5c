//! What the two processes say to each other. They may be of different releases, so a field may be added, with a
//! default, but none may change its meaning within a version.

use std::os::fd::RawFd;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::router::KnownServers;
use crate::transport::Label;

/// Rises only when an older release would misread the messages. A release goes on taking the versions before its own.
pub const VERSION: u32 = 1;

/// Set for the successor. Its value is the version, and its standard input is the channel.
pub const VARIABLE: &str = "USHER_HANDOVER";

#[derive(Debug, Serialize, Deserialize)]
pub struct Offer {
    /// Where the next upgrade finds its binary.
    pub program: PathBuf,
    pub state_dir: PathBuf,
    pub state_lock: Option<RawFd>,
    /// To become the successor's standard error. Until then that leads to the predecessor, which so learns why a
    /// program could not even start.
    pub log: RawFd,
    pub sockets: Vec<(RawFd, Label)>,
    #[serde(default)]
    pub servers: KnownServers,
}

/// From the successor.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "stage", rename_all = "snake_case")]
pub enum Progress {
    Prepared,
    Answering { version: String, process_id: u32, sockets_taken: Vec<RawFd>, messages: String },
    Failed { summary: String, messages: String },
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Farewell {
    /// SIGHUP came, perhaps after the successor had read the files.
    pub reload: bool,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::router::Legacy;
    use crate::transport::Purpose;

    #[test]
    fn messages_of_another_release_may_have_more_fields_or_fewer() {
        let offer = r#"{"program": "/usr/bin/usher", "state_dir": "/var/lib/usher", "log": 9, "later": 1, "sockets": [
            [7, {"purpose": "udp", "is_any_port": false, "is_activated": true, "later": 1}],
            [8, {"purpose": "later", "is_any_port": false, "is_activated": false}]]}"#;
        let offer: Offer = serde_json::from_str(offer).unwrap();
        assert_eq!(Vec::from_iter(offer.sockets.iter().map(|it| it.1.purpose)), [Purpose::Udp, Purpose::Unknown]);
        assert!(matches!(serde_json::from_str(r#"{"stage": "prepared", "later": 1}"#), Ok(Progress::Prepared)));
        serde_json::from_str::<Legacy>(r#"{"later": [1], "control": {"later": 1}}"#).unwrap();
    }

    /// Releases in the field send this, so it must stay readable, and none of it may be passed over.
    #[test]
    fn legacy_of_version_1_is_read_whole() {
        let text = r#"{
            "servers": {
                "joined": [{"cluster": "fra", "name": "a", "has_passed": true,
                    "announcement": {"ipv4": "192.0.2.1", "ipv6": null, "weight": 1.0, "pool": "default"}}],
                "verdicts": [{"question": "Icmp", "address": "192.0.2.1", "healthy": false, "last_error": "no reply",
                    "since": {"secs_since_epoch": 1, "nanos_since_epoch": 0}, "streak": 1}]},
            "heard": [{"cluster": "fra", "server": "a", "age": {"secs": 1, "nanos": 0}, "alarm": "disk"}],
            "control": {
                "demand": {"classes": {"default": {"scale": 2.0, "units": [[7, false, 1.5, null]]}}, "clusters": {"fra": 0.0}},
                "loads": [{"cluster": "fra", "server": null, "load": 9.0, "classes": [["default", 9.0]],
                    "since_arrival": {"secs": 1, "nanos": 0}, "age": {"secs": 0, "nanos": 0}}],
                "serials": [["fra", "web", 212, 40.0, 3]]},
            "round_trips": "{\"version\":1,\"measurements\":[]}",
            "upgrades": {"succeeded": 1, "failed": 0, "in_progress": true, "last_attempt_time": 1.0, "error": null}}"#;
        let legacy: Legacy = serde_json::from_str(text).unwrap();
        assert_eq!(serde_json::to_value(legacy).unwrap(), serde_json::from_str::<serde_json::Value>(text).unwrap());
    }
}

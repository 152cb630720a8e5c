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
}

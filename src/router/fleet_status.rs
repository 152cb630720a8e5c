//! The fleet as one node sees it, as the API sends it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct FleetStatus {
    /// This node's name.
    pub node: String,
    pub role: Role,
    /// Whether it has a connection to NATS.
    pub connected: bool,
    /// What is wrong with NATS.
    pub error: Option<String>,
    /// The holder of the lease.
    pub leader: Option<String>,
    /// The share of the fleet's answers, from 0 to 1, that this node cannot count and allows for.
    pub unseen_share: f64,
    /// By name, with this one.
    pub nodes: Vec<Node>,
    pub messages: Messages,
}

/// Where a node's allocation comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "NodeRole")]
pub enum Role {
    /// It allocates for all.
    Leader,
    /// It applies the leader's.
    Follower,
    /// It hears no leader, and keeps the last one's.
    Holding,
    /// It allocates for itself: it has heard no leader for long, or its files differ from the leader's.
    Alone,
}

impl Role {
    pub const NAMED: [(Self, &str); 4] =
        [(Self::Leader, "leader"), (Self::Follower, "follower"), (Self::Holding, "holding"), (Self::Alone, "alone")];
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Node {
    pub name: String,
    pub role: Role,
    /// Its release of usher.
    pub version: String,
    /// It has not been heard for some seconds, and the rest is what it said last.
    pub silent: bool,
    /// Since its last message. 0 for this node.
    pub message_age_seconds: f64,
    /// The age of the leader's allocation that it answers from. `None` while it allocates alone.
    pub lag_seconds: Option<f64>,
    /// What it has that is not as the leader's, or without a leader as this node's.
    pub differs: Vec<Difference>,
    /// Whether its probes count. They do not while it alone reaches no server.
    pub judges: bool,
    pub answers_per_second: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Difference {
    /// Clusters, servers, classes, services or the target.
    Config,
    /// The networks or their rankings, which come from the geo data, the rules and the clusters' places.
    Map,
    /// Drains that hold on one node only.
    Drains,
}

impl Difference {
    pub const NAMED: [(Self, &str); 3] = [(Self::Config, "config"), (Self::Map, "map"), (Self::Drains, "drains")];
}

/// Since the start.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct Messages {
    pub sent_bytes: u64,
    pub received_bytes: u64,
    /// Not sent or not read, for want of a connection or of time.
    pub dropped: u64,
    /// Damaged, or in a format that this release does not read.
    pub malformed: u64,
    /// Ignored, as later ones had come first, or they were allocations of a deposed leader.
    pub outdated: u64,
}

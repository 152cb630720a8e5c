//! The part of the status that describes one server.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::freshness::Freshness;
use super::snapshot::Snapshot;
use crate::config::{Endpoint, Family, Origin, ServerId};
use crate::control::Progress;

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Server {
    pub name: String,
    pub state: ServerState,
    /// It announced itself, and is not in the config.
    pub joined: bool,
    pub weight: f64,
    pub pool: String,
    pub check: Option<String>,
    pub reports: Freshness,
    pub report_age_seconds: Option<f64>,
    /// The reason that its agent or its cluster's gave for taking it out.
    pub reported_down: Option<String>,
    pub addresses: Vec<Address>,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Address {
    pub address: Endpoint,
    /// It passes its probes, and no agent has taken it out.
    pub healthy: bool,
    /// How long the probes have given the same verdict; `None` if the address is not probed.
    pub unchanged_seconds: Option<f64>,
    pub last_error: Option<String>,
}

/// The first that is true of a server.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ServerState {
    /// By itself or with its cluster, and with no ramp left.
    Drained,
    ReportedDown,
    /// It has joined, and has yet to pass its check.
    Joining,
    /// Every address fails its probes.
    Down,
    Up,
}

impl ServerState {
    pub const NAMED: [(Self, &str); 5] = [
        (Self::Drained, "drained"),
        (Self::ReportedDown, "reported_down"),
        (Self::Joining, "joining"),
        (Self::Down, "down"),
        (Self::Up, "up"),
    ];

    pub(super) fn of(
        Snapshot { roster, hearing, round, .. }: &Snapshot,
        id: ServerId,
        has_healthy_address: bool,
    ) -> Self {
        let server = &roster.config.servers[id.index()];
        match (hearing.alarm(server.cluster, id), server.origin) {
            _ if round.drained.server(id) == Progress::WHOLE => Self::Drained,
            (Some(_), _) => Self::ReportedDown,
            (None, Origin::Joining) => Self::Joining,
            _ if has_healthy_address => Self::Up,
            _ => Self::Down,
        }
    }
}

impl Server {
    pub(super) fn new(snapshot: &Snapshot, id: ServerId) -> Self {
        let Snapshot { roster, hearing, .. } = snapshot;
        let server = &roster.config.servers[id.index()];
        let alarm = hearing.alarm(server.cluster, id);
        let addresses = Family::BOTH.into_iter().filter_map(|family| {
            let (address, probed) = (server.endpoint(family)?, snapshot.probed(id, family));
            let unchanged_seconds = probed.since.map(|since| since.elapsed().unwrap_or_default().as_secs_f64());
            let healthy = probed.healthy && alarm.is_none();
            Some(Address { address, healthy, unchanged_seconds, last_error: probed.last_error })
        });
        let mut addresses: Vec<_> = addresses.collect();
        // A host is the same in both families.
        addresses.dedup_by(|a, b| a.address == b.address);
        let state = ServerState::of(snapshot, id, addresses.iter().any(|address| address.healthy));
        let report_age_seconds = hearing.servers[id.index()].as_ref().map(|heard| heard.at.elapsed().as_secs_f64());
        Self {
            name: server.name.clone(),
            state,
            joined: server.origin != Origin::Configured,
            weight: server.weight,
            pool: server.pool.clone(),
            check: server.check.map(|check| roster.config.checks[check.index()].name.clone()),
            reports: Freshness::of(report_age_seconds),
            report_age_seconds,
            reported_down: alarm.map(str::to_owned),
            addresses,
        }
    }

    pub fn is_healthy(&self) -> bool {
        self.addresses.iter().all(|address| address.healthy)
    }
}

//! The state of a router, by name and not by id, as the API sends it.

use std::net::SocketAddr;
use std::time::UNIX_EPOCH;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use super::cluster_status::{Cluster, Condition};
pub(super) use super::cluster_status::{clusters, drained_classes};
use super::counters::{DROP_REASONS, QueryCounters};
use super::draining::DrainStatus;
use super::fleet_status::FleetStatus;
pub use super::freshness::Freshness;
use super::keying::DnssecStatus;
use super::reload::ReloadStatus;
pub use super::server_status::{Address, Server, ServerState};
use super::setup::Tables;
use super::snapshot::Snapshot;
use super::upgrades::UpgradeStatus;
use crate::answer::Rcode;
use crate::config::LoadUnit;
use crate::health::ProbeCounts;

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Status {
    pub version: String,
    pub process_id: u32,
    pub config: String,
    pub uptime_seconds: f64,
    pub dns_listen: Vec<SocketAddr>,
    pub load_unit: Unit,
    pub tables: TableSizes,
    pub queries: Queries,
    pub probes: Probes,
    pub allocation: Allocation,
    pub reloads: ReloadStatus,
    pub upgrades: UpgradeStatus,
    pub drains: Vec<DrainStatus>,
    /// `None` without `[fleet]`.
    pub fleet: Option<FleetStatus>,
    pub dnssec: DnssecStatus,
    pub clusters: Vec<Cluster>,
}

/// What capacity, demand and load are counted in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "LoadUnit")]
pub enum Unit {
    Plain,
    BitsPerSecond,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct TableSizes {
    pub zones: usize,
    pub records: usize,
    pub services: usize,
    pub clusters: usize,
    pub servers: usize,
    pub networks: usize,
    /// Unix seconds.
    pub geo_build_time: Option<u64>,
}

/// Totals since the start.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Queries {
    pub replies: u64,
    pub steered: u64,
    pub servfail: u64,
    pub dropped: u64,
}

/// Totals since the start.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Probes {
    pub passed: u64,
    pub failed: u64,
    pub skipped: u64,
    pub transitions: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Allocation {
    pub age_seconds: f64,
    pub duration_seconds: f64,
    pub interval_seconds: f64,
    pub target: f64,
    pub active_units: usize,
    pub succeeded: u64,
    pub failed: u64,
}

impl Unit {
    pub fn format(self, amount: f64) -> String {
        match self {
            Self::Plain => LoadUnit::Plain.format(amount),
            Self::BitsPerSecond => LoadUnit::BitsPerSecond.format(amount),
        }
    }
}

impl From<LoadUnit> for Unit {
    fn from(unit: LoadUnit) -> Self {
        match unit {
            LoadUnit::Plain => Self::Plain,
            LoadUnit::BitsPerSecond => Self::BitsPerSecond,
        }
    }
}

impl TableSizes {
    pub fn new(Tables { config, catalog, map }: &Tables) -> Self {
        let geo_build_time = map.geo_build_time().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        Self {
            zones: catalog.zone_count(),
            records: catalog.record_count(),
            services: config.services.len(),
            clusters: config.clusters.len(),
            servers: config.servers.len(),
            networks: map.network_count(),
            geo_build_time: geo_build_time.map(|time| time.as_secs()),
        }
    }
}

impl Queries {
    pub(super) fn new(counters: &QueryCounters) -> Self {
        Self {
            replies: Rcode::ALL.into_iter().map(|rcode| counters.replies(rcode)).sum(),
            steered: counters.total(|worker| &worker.steered),
            servfail: counters.replies(Rcode::ServFail),
            dropped: (0..DROP_REASONS.len()).map(|reason| counters.total(|worker| &worker.dropped[reason])).sum(),
        }
    }
}

impl From<ProbeCounts> for Probes {
    fn from(ProbeCounts { passed, failed, skipped, transitions }: ProbeCounts) -> Self {
        Self { passed, failed, skipped, transitions }
    }
}

impl Allocation {
    pub(super) fn new(snapshot: &Snapshot, failed: u64) -> Self {
        let settings = snapshot.generation.tables.config.allocation;
        Self {
            age_seconds: snapshot.decided_at.elapsed().as_secs_f64(),
            duration_seconds: snapshot.step_time.as_secs_f64(),
            interval_seconds: settings.interval.as_secs_f64(),
            target: settings.target,
            active_units: snapshot.round.active_units,
            succeeded: snapshot.steps,
            failed,
        }
    }
}

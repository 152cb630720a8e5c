//! The state of a router, by name and not by id, as the API sends it.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::UNIX_EPOCH;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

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
use crate::config::{ClassId, ClusterId, LoadUnit};
use crate::control::ClusterState;
use crate::health::ProbeCounts;

/// Demand is allocated in whole units, so a cluster that is filled to a limit may be this far to either side of it.
const ROUNDING: f64 = 0.005;

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Status {
    pub version: String,
    #[serde(default)]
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
    #[serde(default)]
    pub upgrades: UpgradeStatus,
    #[serde(default)]
    pub drains: Vec<DrainStatus>,
    /// `None` without `[fleet]`.
    pub fleet: Option<FleetStatus>,
    #[serde(default)]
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
    pub completed: u64,
    pub failed: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Cluster {
    pub name: String,
    pub state: Condition,
    /// The name that it is answered as, if it has one in place of servers.
    pub host: Option<String>,
    pub configured_capacity: Option<f64>,
    /// Less the share of the servers that are down or drained. `None` is no limit.
    pub capacity: Option<f64>,
    pub demand: f64,
    pub class_demand: BTreeMap<String, f64>,
    /// As `capacity`, for the classes that have a limit of their own.
    #[serde(default)]
    pub class_capacity: BTreeMap<String, f64>,
    /// From 0 to 1, for each class that it may carry: how far drains have taken the class away.
    #[serde(default)]
    pub drained: BTreeMap<String, f64>,
    pub spilled: f64,
    pub passed_serials: usize,
    /// Serials with their home elsewhere that it is opened for.
    #[serde(default)]
    pub opened_serials: usize,
    pub unsteered: f64,
    /// `None` without a fresh report.
    pub load: Option<f64>,
    /// Of its load, whether that comes whole or from its servers.
    pub reports: Freshness,
    pub report_age_seconds: Option<f64>,
    pub answers: u64,
    pub servers: Vec<Server>,
}

/// The worst that is true of a cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    /// Drains have taken every class away.
    Drained,
    /// No address of any server is healthy.
    Down,
    /// Its demand or its load is above its capacity.
    Overloaded,
    /// Some addresses are down.
    Degraded,
    /// Drains have taken a class away, or are on their way to it.
    Draining,
    /// It is filled to the target.
    Full,
    Ok,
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
            completed: snapshot.steps,
            failed,
        }
    }
}

impl Condition {
    pub const NAMED: [(Self, &str); 7] = [
        (Self::Drained, "drained"),
        (Self::Down, "down"),
        (Self::Overloaded, "overloaded"),
        (Self::Degraded, "degraded"),
        (Self::Draining, "draining"),
        (Self::Full, "full"),
        (Self::Ok, "ok"),
    ];

    /// `verdicts` are those of all the cluster's addresses.
    pub(super) fn of(state: &ClusterState, target: f64, mut verdicts: impl Iterator<Item = bool> + Clone) -> Self {
        if !verdicts.clone().any(|healthy| healthy) {
            Self::Down
        } else if state.is_above(1.0 + ROUNDING) {
            Self::Overloaded
        } else if verdicts.any(|healthy| !healthy) {
            Self::Degraded
        } else if state.is_above(target - ROUNDING) {
            Self::Full
        } else {
            Self::Ok
        }
    }

    pub(super) fn under(self, drained: &BTreeMap<String, f64>) -> Self {
        match self {
            _ if !drained.values().any(|&share| share > 0.0) => self,
            _ if drained.values().all(|&share| share == 1.0) => Self::Drained,
            Self::Full | Self::Ok => Self::Draining,
            worse => worse,
        }
    }
}

impl Cluster {
    pub(super) fn new(snapshot: &Snapshot, id: ClusterId) -> Self {
        let config = &snapshot.roster.config;
        let (cluster, state) = (&config.clusters[id.index()], &snapshot.round.clusters[id.index()]);
        let drained = drained_classes(snapshot, id);
        let servers: Vec<_> = cluster.servers.iter().map(|&id| Server::new(snapshot, id)).collect();
        // A drained server is expected to be down.
        let undrained = servers.iter().filter(|server| server.state != ServerState::Drained);
        let verdicts = undrained.flat_map(|server| &server.addresses).map(|address| address.healthy);
        let classes = config.declared_classes().iter().map(|class| class.name.clone());
        let limits =
            state.class_capacity.iter().map(|&(class, limit)| (config.classes[class.index()].name.clone(), limit));
        let (reports, report_age_seconds) = snapshot.reports(id);
        Self {
            name: cluster.name.clone(),
            state: Condition::of(state, config.allocation.target, verdicts).under(&drained),
            host: config.host(id).map(|host| host.name(None)),
            configured_capacity: snapshot.configured_capacity(id),
            capacity: state.capacity,
            demand: state.demand,
            class_demand: classes.zip(state.class_demand.iter().copied()).collect(),
            class_capacity: limits.collect(),
            drained,
            spilled: state.spilled,
            passed_serials: state.passed_serials,
            opened_serials: state.opened_serials,
            unsteered: state.unsteered,
            load: state.load,
            reports,
            report_age_seconds,
            answers: state.answers,
            servers,
        }
    }
}

pub(super) fn clusters(snapshot: &Snapshot) -> Vec<Cluster> {
    (0..snapshot.round.clusters.len()).map(|index| Cluster::new(snapshot, ClusterId::from_index(index))).collect()
}

pub(super) fn drained_classes(Snapshot { roster, round, .. }: &Snapshot, cluster: ClusterId) -> BTreeMap<String, f64> {
    let config = &roster.config;
    let carried = config
        .declared_classes()
        .iter()
        .enumerate()
        .filter(|(_, class)| class.clusters.binary_search(&cluster).is_ok());
    let shares = carried.map(|(index, class)| {
        let servers = config.clusters[cluster.index()].servers.iter().copied();
        let pool = servers.filter(|server| config.servers[server.index()].pool == class.pool);
        (class.name.clone(), round.drained.pool(cluster, ClassId::from_index(index), pool).share())
    });
    shares.collect()
}

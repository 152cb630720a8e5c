//! The state of a cluster, as the API sends it.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::freshness::Freshness;
use super::server_status::{Server, ServerState};
use super::snapshot::Snapshot;
use crate::config::{ClassId, ClusterId};
use crate::control::ClusterState;

/// Demand is allocated in whole units, so a cluster that is filled to a limit may be this far to either side of it.
const ROUNDING: f64 = 0.005;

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
    pub class_capacity: BTreeMap<String, f64>,
    /// From 0 to 1, for each class that it may carry: how far drains have taken the class away.
    pub drained: BTreeMap<String, f64>,
    pub spilled: f64,
    pub passed_serials: usize,
    /// Serials with their home elsewhere that it is opened for.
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

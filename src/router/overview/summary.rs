//! The whole network, in a reply that grows only with the clusters, the drains and the nodes.

use std::sync::atomic::Ordering;

use schemars::JsonSchema;
use serde::Serialize;

use super::events::Event;
use super::flows::{MAX_SPILLS, Spill};
use super::glance::Glance;
use super::places::{Coordinates, DemandPlace};
use crate::config::{ClusterId, Pattern};
use crate::router::draining::{self, DrainStatus};
use crate::router::fleet_status::FleetStatus;
use crate::router::handle::Live;
use crate::router::reload::ReloadStatus;
use crate::router::status::{Allocation, Condition, Freshness, Queries, ServerState, Unit};
use crate::steering::{Hosting, Steering};
use crate::system::unix_time;

#[derive(Debug, Serialize, JsonSchema)]
pub struct Overview {
    version: &'static str,
    /// The router's clock, in Unix seconds.
    time: f64,
    uptime_seconds: f64,
    load_unit: Unit,
    queries: Queries,
    allocation: Allocation,
    reloads: ReloadStatus,
    /// Of all clusters together, like `spilled`.
    demand: f64,
    spilled: f64,
    clusters: Vec<ClusterSummary>,
    /// Largest first.
    places: Vec<DemandPlace>,
    /// From networks without a location.
    unlocated_demand: f64,
    /// The largest, in falling order.
    spills: Vec<Spill>,
    /// The hottest, in falling order.
    serials: Vec<HotSerial>,
    /// Newest first.
    events: Vec<Event>,
    drains: Vec<DrainStatus>,
    /// `None` without `[fleet]`.
    fleet: Option<FleetStatus>,
}

/// A cluster as in the status, without its lists.
#[derive(Debug, Serialize, JsonSchema)]
struct ClusterSummary {
    name: String,
    location: Option<Coordinates>,
    state: Condition,
    configured_capacity: Option<f64>,
    capacity: Option<f64>,
    /// The amount that it is filled to before demand spills.
    target: Option<f64>,
    demand: f64,
    unsteered: f64,
    load: Option<f64>,
    spilled: f64,
    reports: Freshness,
    report_age_seconds: Option<f64>,
    server_counts: ServerCounts,
}

#[derive(Debug, Default, Serialize, JsonSchema)]
struct ServerCounts {
    up: usize,
    down: usize,
    reported_down: usize,
    joining: usize,
    drained: usize,
}

/// One serial in one cluster.
#[derive(Debug, Serialize, JsonSchema)]
struct HotSerial {
    /// The first of its service's names that fits it.
    name: String,
    service: String,
    /// `None` for a name without one.
    serial: Option<u32>,
    cluster: String,
    answers_per_second: f64,
    /// How many servers it is spread over, if the cluster has that many.
    k: u8,
}

impl Live {
    pub fn overview(&self) -> Overview {
        let (snapshot, time) = (self.snapshots.load_full(), unix_time());
        let (config, round) = (&snapshot.roster.config, &snapshot.round);
        let flows = self.chronicle.flows(round);
        let events = self.chronicle.events().latest(None);
        let glance = Glance::new(&snapshot);
        let clusters = (0..config.clusters.len()).map(|id| ClusterSummary::new(&glance, ClusterId::from_index(id)));
        Overview {
            version: env!("CARGO_PKG_VERSION"),
            time: time.as_secs_f64(),
            uptime_seconds: self.started.elapsed().as_secs_f64(),
            load_unit: config.load_unit.into(),
            queries: Queries::new(&self.queries),
            allocation: Allocation::new(&snapshot, self.failed_steps.load(Ordering::Relaxed)),
            reloads: self.reloads.status(),
            demand: round.clusters.iter().fold(0.0, |sum, state| sum + state.demand),
            spilled: round.clusters.iter().fold(0.0, |sum, state| sum + state.spilled),
            clusters: clusters.collect(),
            places: flows.places.clone(),
            unlocated_demand: flows.unlocated,
            spills: flows.spills.iter().take(MAX_SPILLS).cloned().collect(),
            serials: round.hottest.iter().map(|&(it, rate)| HotSerial::new(&round.steering, it, rate)).collect(),
            events,
            drains: draining::list(config, &snapshot.drains, time),
            fleet: snapshot.generation.fleet.as_ref().map(|fleet| fleet.status()),
        }
    }
}

impl ClusterSummary {
    fn new(glance: &Glance, id: ClusterId) -> Self {
        let snapshot = glance.snapshot;
        let config = &snapshot.roster.config;
        let (cluster, state) = (&config.clusters[id.index()], &snapshot.round.clusters[id.index()]);
        let mut counts = ServerCounts::default();
        for &server in &cluster.servers {
            *match glance.server(server) {
                ServerState::Up => &mut counts.up,
                ServerState::Down => &mut counts.down,
                ServerState::ReportedDown => &mut counts.reported_down,
                ServerState::Joining => &mut counts.joining,
                ServerState::Drained => &mut counts.drained,
            } += 1;
        }
        let (reports, report_age_seconds) = snapshot.reports(id);
        Self {
            name: cluster.name.clone(),
            location: cluster.location.map(Coordinates::from),
            state: glance.cluster(id),
            configured_capacity: snapshot.configured_capacity(id),
            capacity: state.capacity,
            target: state.capacity.map(|capacity| capacity * config.allocation.target),
            demand: state.demand,
            unsteered: state.unsteered,
            load: state.load,
            spilled: state.spilled,
            reports,
            report_age_seconds,
            server_counts: counts,
        }
    }
}

impl HotSerial {
    fn new(steering: &Steering, hosting: Hosting, answers_per_second: f64) -> Self {
        let (service, serial) = (&steering.config.services[hosting.service.index()], hosting.serial.map(|it| it.0));
        let name = service.names.iter().find_map(|name| match (&name.pattern, serial) {
            (Pattern::Name(name), None) => Some(name.to_ascii()),
            (Pattern::Serial { before, after, parent }, Some(serial)) => {
                Some(format!("{before}{serial}{after}.{}", parent.to_ascii()))
            }
            _ => None,
        });
        Self {
            name: name.as_ref().unwrap_or(&service.name).trim_end_matches('.').to_owned(),
            service: service.name.clone(),
            serial,
            cluster: steering.config.clusters[hosting.cluster.index()].name.clone(),
            answers_per_second,
            k: steering.k(hosting),
        }
    }
}

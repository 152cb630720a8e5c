//! One cluster, with its servers, its classes and its past.

use schemars::JsonSchema;
use serde::Serialize;

use super::events::Event;
use super::flows::{MAX_SPILLS, Spill};
use super::history::ClusterHistory;
use super::places::Coordinates;
use crate::config::{ClassId, UnknownName};
use crate::router::handle::Live;
use crate::router::status::{Cluster, Unit};
use crate::system::unix_time;

#[derive(Debug, Serialize, JsonSchema)]
pub struct ClusterDetail {
    #[serde(flatten)]
    status: Cluster,
    /// The router's clock, in Unix seconds.
    time: f64,
    load_unit: Unit,
    location: Option<Coordinates>,
    /// The amount that it is filled to before demand spills.
    target: Option<f64>,
    /// Those that it may carry.
    classes: Vec<ClassLoad>,
    history: ClusterHistory,
    /// From it or to it, largest first.
    spills: Vec<Spill>,
    /// Newest first.
    events: Vec<Event>,
}

#[derive(Debug, Serialize, JsonSchema)]
struct ClassLoad {
    name: String,
    demand: f64,
    /// `None` unless the class has a limit of its own here.
    capacity: Option<f64>,
    target: Option<f64>,
    /// From 0 to 1: how far drains have taken it away.
    drained: f64,
}

impl Live {
    pub fn cluster(&self, name: &str) -> Result<ClusterDetail, UnknownName> {
        let (snapshot, time) = (self.snapshots.load_full(), unix_time());
        let config = &snapshot.roster.config;
        let id = config.cluster_named(name)?;
        let (status, state) = (Cluster::new(&snapshot, id), &snapshot.round.clusters[id.index()]);
        let target_of = |capacity: Option<f64>| capacity.map(|capacity| capacity * config.allocation.target);
        let classes = config.classes.iter().zip(&state.class_demand).enumerate();
        let classes = classes.filter_map(|(index, (class, &demand))| {
            let (capacity, drained) =
                (state.capacity_of(ClassId::from_index(index)), *status.drained.get(&class.name)?);
            Some(ClassLoad { name: class.name.clone(), demand, capacity, target: target_of(capacity), drained })
        });
        let flows = self.chronicle.flows(&snapshot.round);
        let spills = flows.spills.iter().filter(|spill| spill.from == name || spill.to == name);
        let history = self.chronicle.history().of(name, time.saturating_sub(self.started.elapsed()));
        let events = self.chronicle.events().latest(Some(name));
        Ok(ClusterDetail {
            time: time.as_secs_f64(),
            load_unit: config.load_unit.into(),
            location: config.clusters[id.index()].location.map(Coordinates::from),
            target: target_of(state.capacity),
            classes: classes.collect(),
            history,
            spills: spills.take(MAX_SPILLS).cloned().collect(),
            events,
            status,
        })
    }
}

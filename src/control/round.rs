//! What one step decided.

use std::sync::Arc;
use std::time::Duration;

use super::drain::Drained;
use crate::config::ClassId;
use crate::steering::{Hosting, Steering, UnitId};

#[derive(Debug, Clone)]
pub struct Round {
    pub steering: Steering,
    /// The drains that `steering` heeds.
    pub drained: Arc<Drained>,
    /// By cluster.
    pub clusters: Vec<ClusterState>,
    /// How many units have demand.
    pub active_units: usize,
    /// In rising order of unit.
    pub demands: Arc<Vec<(UnitId, f64)>>,
    /// The serials with the most answers a second, in falling order.
    pub hottest: Vec<(Hosting, f64)>,
}

/// Amounts are in the unit of the cluster's capacity.
#[derive(Debug, Clone, Default)]
pub struct ClusterState {
    /// Less the share of the servers that are down or drained. `None` is no limit.
    pub capacity: Option<f64>,
    /// The same, for the classes that have a limit of their own.
    pub class_capacity: Vec<(ClassId, f64)>,
    /// The most demand that it was to take before others pass their targets. `None` is no limit.
    pub ceiling: Option<f64>,
    /// What was allocated to it.
    pub demand: f64,
    /// The same, by class. That of a home class is in its parent's.
    pub class_demand: Vec<f64>,
    /// Demand that ranks it first and is seated elsewhere.
    pub spilled: f64,
    /// Serials that a server over its share has passed to their next servers.
    pub passed_serials: usize,
    /// Serials with their home elsewhere that it is opened for.
    pub opened_serials: usize,
    /// Load that no answer of ours accounts for. It uses up capacity.
    pub unsteered: f64,
    /// As reported; `None` without a fresh report.
    pub load: Option<f64>,
    /// Of the latest report, fresh or not.
    pub report_age: Option<Duration>,
    /// Steered answers that named its servers, since the start.
    pub answers: u64,
}

impl ClusterState {
    /// What is allocated or what is reported, whichever is more.
    pub fn used(&self) -> f64 {
        (self.demand + self.unsteered).max(self.load.unwrap_or(0.0))
    }

    /// Whether it uses more than this share of its capacity.
    pub fn is_above(&self, share: f64) -> bool {
        self.capacity.is_some_and(|capacity| self.used() > capacity * share)
    }

    pub fn capacity_of(&self, class: ClassId) -> Option<f64> {
        self.class_capacity.iter().find(|limit| limit.0 == class).map(|limit| limit.1)
    }
}

//! Puts a plan's clusters and moves into words, for `usher plan` and the preview of a drain.

use super::output::percent;
use crate::plan::{ClusterLoad, ClusterState};
use crate::router::status::Unit;

/// With the clusters, about a screen.
pub const MOVES_SHOWN: usize = 12;

pub fn state(state: ClusterState) -> &'static str {
    match state {
        ClusterState::Drained => "drained",
        ClusterState::Down => "down",
        ClusterState::Overloaded => "OVERLOADED",
        ClusterState::Full => "full",
        ClusterState::Ok => "ok",
    }
}

pub fn capacity(cluster: &ClusterLoad, unit: Unit) -> String {
    cluster.capacity.map_or("no limit".to_owned(), |capacity| unit.format(capacity))
}

pub fn used(cluster: &ClusterLoad) -> String {
    cluster.used().map(percent).unwrap_or_default()
}

/// One end of a move.
pub fn seat(cluster: &Option<String>) -> String {
    cluster.as_deref().unwrap_or("nowhere").to_owned()
}

pub fn milliseconds(round_trip: Option<f64>) -> String {
    round_trip.map_or("unknown".to_owned(), |round_trip| format!("{round_trip:.1} ms"))
}

/// Both sides, if there are two that differ.
pub fn change(before: Option<String>, after: Option<String>) -> String {
    match (before, after) {
        (Some(before), Some(after)) if before != after => format!("{before} -> {after}"),
        (before, after) => after.or(before).unwrap_or_default(),
    }
}

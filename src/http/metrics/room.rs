//! Works out how much room clusters have, for alerts. PromQL would take a cluster without a limit for one without room.

use std::collections::BTreeSet;

use crate::router::status::{Cluster, Condition};

/// `None` without a limit, and where nothing is left of it: load lingers at a cluster that is drained or down.
pub(super) fn utilization(cluster: &Cluster) -> Option<f64> {
    let used = (cluster.demand + cluster.unsteered).max(cluster.load.unwrap_or(0.0));
    cluster.capacity.filter(|&capacity| capacity > 0.0).map(|capacity| used / capacity)
}

/// For each cluster that takes demand: the others' room less all demand, unless one of them has no limit.
pub(super) fn headroom_without_each(clusters: &[Cluster]) -> Vec<(&str, f64)> {
    let demands = clusters.iter().flat_map(|cluster| &cluster.class_demand);
    let wanted: BTreeSet<_> = demands.filter(|&(_, &demand)| demand > 0.0).map(|(class, _)| class.as_str()).collect();
    let open = clusters.iter().filter(|cluster| takes_any(cluster, &wanted));
    let rooms: Vec<_> = open.map(|cluster| (cluster.name.as_str(), room(cluster))).collect();

    let unlimited = rooms.iter().filter(|(_, room)| room.is_none()).count();
    let demand: f64 = clusters.iter().map(|cluster| cluster.demand).sum();
    let spare = rooms.iter().filter_map(|&(_, room)| room).sum::<f64>() - demand;
    let limited_rest = rooms.into_iter().filter(|(_, room)| unlimited == usize::from(room.is_none()));
    limited_rest.map(|(name, room)| (name, spare - room.unwrap_or(0.0))).collect()
}

/// A ramp counts as ended, as in a drain's preview. While nothing is wanted, any class will do.
fn takes_any(cluster: &Cluster, wanted: &BTreeSet<&str>) -> bool {
    let mut undrained = cluster.drained.iter().filter(|&(_, &share)| share == 0.0);
    cluster.state != Condition::Down && undrained.any(|(class, _)| wanted.is_empty() || wanted.contains(class.as_str()))
}

fn room(cluster: &Cluster) -> Option<f64> {
    cluster.capacity.map(|capacity| (capacity - cluster.unsteered).max(0.0))
}

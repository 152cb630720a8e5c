//! What the clusters can carry, given which servers work.

use std::sync::Arc;

use crate::config::{ClassId, Cluster, ClusterId, Config, Family, ServerId};
use crate::steering::Pools;

#[derive(Debug)]
pub struct Supply {
    pub pools: Arc<Pools>,
    /// By server and family.
    healthy: Vec<[bool; 2]>,
    capacities: Vec<Capacity>,
}

/// A cluster's capacity, shrunk by the weight of its servers that are down.
#[derive(Debug)]
pub struct Capacity {
    /// `None` is no limit.
    pub total: Option<f64>,
    pub classes: Vec<(ClassId, f64)>,
    /// What one unit of weight carries in all, and of each class in `classes`.
    per_weight: (f64, Vec<f64>),
}

impl Supply {
    pub fn new(config: &Config, healthy: impl Fn(ServerId, Family) -> bool) -> Self {
        let pools = Arc::new(Pools::new(config, &healthy));
        let mut supply = Self { pools, healthy: health(config, &healthy).collect(), capacities: Vec::new() };
        supply.capacities = config.clusters.iter().map(|cluster| supply.shrink(config, cluster)).collect();
        supply
    }

    pub fn is_for(&self, config: &Config, healthy: impl Fn(ServerId, Family) -> bool) -> bool {
        health(config, &healthy).eq(self.healthy.iter().copied())
    }

    /// A server that works in one family still has all its capacity.
    pub fn is_up(&self, server: ServerId) -> bool {
        self.healthy[server.index()].contains(&true)
    }

    pub fn capacity(&self, cluster: ClusterId) -> &Capacity {
        &self.capacities[cluster.index()]
    }

    fn shrink(&self, config: &Config, cluster: &Cluster) -> Capacity {
        // The capacity that is left, and the capacity for one unit of weight.
        let divide = |capacity: f64, pool: Option<&str>| {
            let servers = cluster.servers.iter().map(|&id| (id, &config.servers[id.index()]));
            let members = servers.filter(|(_, server)| pool.is_none_or(|pool| pool == server.pool));
            let (all, up) = members.fold((0.0, 0.0), |(all, up), (id, server)| {
                (all + server.weight, if self.is_up(id) { up + server.weight } else { up })
            });
            if all > 0.0 { (capacity * (up / all), capacity / all) } else { (0.0, 0.0) }
        };
        let (total, per_weight) = cluster.capacity.map(|capacity| divide(capacity, None)).unzip();
        let classes = cluster.class_capacity.iter().map(|&(class, capacity)| {
            let (left, per_weight) = divide(capacity, Some(&config.classes[class.index()].pool));
            ((class, left), per_weight)
        });
        let (classes, class_per_weight) = classes.unzip();
        Capacity { total, classes, per_weight: (per_weight.unwrap_or(f64::INFINITY), class_per_weight) }
    }
}

impl Capacity {
    /// How much of `class` a server of weight 1 can carry; infinite without a limit.
    pub fn per_weight(&self, class: ClassId) -> f64 {
        let (in_all, by_class) = &self.per_weight;
        self.classes.iter().position(|limit| limit.0 == class).map_or(*in_all, |at| by_class[at].min(*in_all))
    }
}

fn health(config: &Config, healthy: &impl Fn(ServerId, Family) -> bool) -> impl Iterator<Item = [bool; 2]> {
    config.servers.iter().enumerate().map(move |(index, server)| {
        Family::BOTH.map(|family| server.address(family).is_some() && healthy(ServerId::from_index(index), family))
    })
}

//! What the clusters can carry, given which servers work and which are drained.

use std::sync::Arc;

use super::drain::{Drained, Progress};
use crate::config::{ClassId, Cluster, ClusterId, Config, Family, Origin, ServerId};
use crate::steering::Pools;

#[derive(Debug)]
pub struct Supply {
    pub pools: Arc<Pools>,
    pub drained: Arc<Drained>,
    /// Where units turn that `pools` leave without a server: to servers that are down but not drained, as the probes
    /// may be wrong, and then to drained ones that work. Empty while nothing is drained.
    pub resorts: Vec<Self>,
    /// By server and family.
    healthy: Vec<[bool; 2]>,
    capacities: Vec<Capacity>,
}

/// A cluster's capacity, shrunk by the weight of its servers that are down or drained.
#[derive(Debug)]
pub struct Capacity {
    /// `None` is no limit.
    pub total: Option<f64>,
    pub classes: Vec<(ClassId, f64)>,
    /// What one unit of weight carries in all, and of each class in `classes`.
    per_weight: (f64, Vec<f64>),
}

#[derive(Default)]
struct Weights {
    configured: f64,
    joined: f64,
    up: f64,
}

impl Supply {
    pub fn new(config: &Config, healthy: impl Fn(ServerId, Family) -> bool) -> Self {
        Self::drained(config, healthy, Arc::default())
    }

    pub fn drained(config: &Config, healthy: impl Fn(ServerId, Family) -> bool, drained: Arc<Drained>) -> Self {
        let healthy: Vec<_> = health(config, &healthy).collect();
        let mut resorts = Vec::new();
        if !drained.is_empty() {
            resorts.push(Self::without_resorts(config, health(config, &|_, _| true).collect(), Arc::clone(&drained)));
            resorts.push(Self::without_resorts(config, healthy.clone(), Arc::default()));
        }
        Self { resorts, ..Self::without_resorts(config, healthy, drained) }
    }

    /// The same health under other drains.
    pub fn with_drained(&self, config: &Config, drained: Arc<Drained>) -> Self {
        Self::drained(config, |server, family| self.healthy[server.index()][family as usize], drained)
    }

    /// The servers that answer for units that are down, given all that are `configured`.
    pub fn last_resort(&self, configured: &Arc<Pools>) -> Arc<Pools> {
        let resorts: Vec<_> = self.resorts.iter().map(|resort| &*resort.pools).collect();
        if resorts.is_empty() { Arc::clone(configured) } else { Arc::new(configured.behind(&resorts)) }
    }

    fn without_resorts(config: &Config, healthy: Vec<[bool; 2]>, drained: Arc<Drained>) -> Self {
        let pools = Pools::weighted(config, |id, class, family| {
            let is_open = drained.class(config.servers[id.index()].cluster, class) < Progress::WHOLE;
            if is_open && healthy[id.index()][family as usize] { 1.0 - drained.server(id).share() } else { 0.0 }
        });
        let mut supply = Self { pools: Arc::new(pools), drained, resorts: Vec::new(), healthy, capacities: Vec::new() };
        supply.capacities = config.clusters.iter().map(|cluster| supply.shrink(config, cluster)).collect();
        supply
    }

    pub fn is_for(&self, config: &Config, healthy: impl Fn(ServerId, Family) -> bool) -> bool {
        health(config, &healthy).eq(self.healthy.iter().copied())
    }

    /// A server that works in one family still has all its capacity.
    pub fn works(&self, server: ServerId) -> bool {
        self.healthy[server.index()].contains(&true)
    }

    /// It works, and is not wholly drained.
    pub fn is_up(&self, server: ServerId) -> bool {
        self.works(server) && self.drained.server(server) < Progress::WHOLE
    }

    pub fn capacity(&self, cluster: ClusterId) -> &Capacity {
        &self.capacities[cluster.index()]
    }

    fn shrink(&self, config: &Config, cluster: &Cluster) -> Capacity {
        // The capacity that is left, and the capacity for one unit of weight.
        let divide = |capacity: f64, pool: Option<&str>| {
            let weights = self.weigh(config, cluster, pool);
            if let Some(per_weight) = cluster.capacity_per_weight {
                return (capacity.min(per_weight * weights.up), per_weight.min(capacity / weights.up));
            }
            // Joined servers make up for configured ones that are down, but never raise a stated capacity.
            let whole = if weights.configured > 0.0 { weights.configured.max(weights.up) } else { weights.joined };
            if whole > 0.0 { (capacity * (weights.up / whole), capacity / whole) } else { (0.0, 0.0) }
        };
        let ceiling = cluster.capacity.or(cluster.capacity_per_weight.map(|_| f64::INFINITY));
        let (total, per_weight) = ceiling.map(|capacity| divide(capacity, None)).unzip();
        let classes = cluster.class_capacity.iter().map(|&(class, capacity)| {
            let (left, per_weight) = divide(capacity, Some(&config.classes[class.index()].pool));
            ((class, left), per_weight)
        });
        let (classes, class_per_weight) = classes.unzip();
        Capacity { total, classes, per_weight: (per_weight.unwrap_or(f64::INFINITY), class_per_weight) }
    }

    fn weigh(&self, config: &Config, cluster: &Cluster, pool: Option<&str>) -> Weights {
        let mut weights = Weights::default();
        let servers = cluster.servers.iter().map(|&id| (id, &config.servers[id.index()]));
        for (id, server) in servers.filter(|(_, server)| pool.is_none_or(|pool| pool == server.pool)) {
            match server.origin {
                Origin::Configured => weights.configured += server.weight,
                Origin::Joined => weights.joined += server.weight,
                Origin::Joining => {}
            }
            if self.is_up(id) {
                weights.up += server.weight * (1.0 - self.drained.server(id).share());
            }
        }
        weights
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
        Family::BOTH.map(|family| {
            server.origin != Origin::Joining
                && server.has_family(family)
                && healthy(ServerId::from_index(index), family)
        })
    })
}

//! Lets a cluster that was full or down take on demand at a bounded rate, as its caches are cold for that demand.
//!
//! The bound is on the target alone, so demand that has no other room still gets in.

use std::time::Duration;

use super::demand::Estimate;
use super::placement::Seated;
use super::supply::Supply;
use crate::config::{ClusterId, Config, Renumbering};
use crate::steering::Seats;

/// By default a whole capacity takes this many TTLs, so that load shows before much more is sent, within these bounds.
const TTLS: u32 = 3;
const SHORTEST: Duration = Duration::from_secs(10);
const LONGEST: Duration = Duration::from_secs(300);

/// A cluster within this part of its capacity of its limit is full: demand is rounded for the allocation.
const ROUNDING: f64 = 1e-6;

#[derive(Debug)]
pub struct Warming {
    /// By cluster: whether it had no room in the last step.
    was_full: Vec<bool>,
}

impl Warming {
    pub fn new(config: &Config) -> Self {
        Self { was_full: vec![false; config.clusters.len()] }
    }

    pub fn start_cold(&mut self, cluster: ClusterId) {
        self.was_full[cluster.index()] = true;
    }

    /// Clusters that `previous` lacks start cold.
    pub fn succeed(&mut self, previous: Self, ids: &Renumbering) {
        self.was_full.fill(true);
        ids.move_by_cluster(previous.was_full, &mut self.was_full);
    }

    /// By cluster, the most demand to seat there: what `seats` give it now, and a step more, within the target
    /// less the reserve. Infinite is no bound.
    pub fn ceilings(
        &self,
        config: &Config,
        supply: &Supply,
        seats: &Seats,
        estimate: &Estimate,
        elapsed: Duration,
    ) -> Vec<f64> {
        let mut seated = vec![0.0; self.was_full.len()];
        for &(unit, demand) in &estimate.demands {
            seats.shares(unit).for_each(|(cluster, share)| seated[cluster.index()] += demand * share);
        }
        let period = period(config);
        let ceiling = |(index, seated): (usize, f64)| {
            let Some(capacity) = supply.capacity(ClusterId::from_index(index)).total else { return f64::INFINITY };
            let is_warming = self.was_full[index] && !period.is_zero();
            let step = if is_warming { capacity * elapsed.div_duration_f64(period) } else { f64::INFINITY };
            let below_target =
                capacity * config.allocation.target - estimate.unsteered[index] - estimate.reserves[index];
            (seated + step).min(below_target.max(0.0))
        };
        seated.into_iter().enumerate().map(ceiling).collect()
    }

    /// Notes what a step seated. Each list is by cluster.
    pub fn note(&mut self, config: &Config, supply: &Supply, seated: &[Seated], unsteered: &[f64], ceilings: &[f64]) {
        for (index, was_full) in self.was_full.iter_mut().enumerate() {
            *was_full = supply.capacity(ClusterId::from_index(index)).total.is_some_and(|capacity| {
                let limit = ceilings[index].min(capacity * config.allocation.target - unsteered[index]);
                seated[index].class_demand.iter().sum::<f64>() + ROUNDING * capacity >= limit
            });
        }
    }
}

fn period(config: &Config) -> Duration {
    config.allocation.warm_up.unwrap_or_else(|| {
        let ttl = config.services.iter().filter(|it| it.refer.is_none()).map(|service| service.ttl).max().unwrap_or(0);
        (Duration::from_secs(ttl.into()) * TTLS).clamp(SHORTEST, LONGEST)
    })
}

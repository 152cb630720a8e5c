//! What an allocation comes to.

use super::band::Band;
use super::costs::Prices;
use crate::allocation::amounts::CapacityTree;
use crate::allocation::problem::{Problem, Share};
use crate::allocation::resorts::merged;
use crate::config::ClusterId;

#[derive(Debug)]
pub struct Outcome {
    /// By unit, the cluster that carries all its demand. `None` if it is split, or has no demand or no cluster.
    pub seats: Vec<Option<ClusterId>>,
    /// The shares of the units that are split, by unit and then cluster.
    pub splits: Vec<Share>,
    /// The limits that the shares keep to: the targets, raised where they could not hold the demand.
    pub limits: Vec<CapacityTree>,
    /// The prices that go with those limits.
    pub prices: Prices,
    /// What the prices took, counted in moves listed, nodes settled and the like.
    pub work: usize,
}

impl Outcome {
    /// `shares` take the place of the `seats` of their units.
    pub(super) fn new(
        problem: Problem,
        mut seats: Vec<Option<ClusterId>>,
        shares: Vec<Share>,
        limits: Vec<CapacityTree>,
        prices: Prices,
    ) -> Self {
        let mut splits = Vec::new();
        let (whole, parts): (Vec<_>, _) = shares.into_iter().partition(|at| at.demand == problem.units[at.unit].demand);
        for shares in whole.chunks(1).chain(merged(parts).chunk_by(|a, b| a.unit == b.unit)) {
            seats[shares[0].unit] = (shares.len() == 1).then_some(shares[0].cluster);
            if shares.len() > 1 {
                splits.extend(shares);
            }
        }
        Self { seats, splits, limits, prices, work: 0 }
    }

    /// `units` are those of the problem. Whole units come first.
    #[cfg(any(test, feature = "unstable"))]
    pub fn shares(&self, units: &[crate::allocation::Unit]) -> impl Iterator<Item = Share> {
        let whole = self.seats.iter().zip(units).enumerate();
        let whole = whole.filter_map(|(unit, (&seat, held))| Some(Share { unit, cluster: seat?, demand: held.demand }));
        whole.chain(self.splits.iter().copied())
    }
}

/// By cluster, the load of a band that is exact.
pub(super) fn carried(band: &Band) -> Vec<CapacityTree> {
    let nodes = &band.nodes.all;
    let tree = |(total, limits): (usize, &CapacityTree)| {
        let classes = limits.classes.iter().zip(&nodes[total].children);
        let classes = classes.map(|(limit, &child)| (limit.0, nodes[child].drained)).collect();
        CapacityTree { total: nodes[total].drained, classes }
    };
    band.nodes.problem.targets.iter().enumerate().map(tree).collect()
}

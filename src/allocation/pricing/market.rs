//! One whole allocation: prices, then proposals under the ranks that they give.

use super::band::Band;
use super::costs::{Costs, Prices};
use super::flow::{self, Effort};
use super::parts::{Parts, all_parts};
use super::{folding, refining, sharing};
use crate::allocation::amounts::{CapacityTree, Demand};
use crate::allocation::problem::{Problem, Share};
use crate::allocation::resorts::{combine, merged};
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

/// Seats all the demand of every unit whose reach holds a cluster, stably and at the least cost. Where that takes too
/// much work, the limits still hold, and the cost falls from round to round.
pub fn allocate(problem: Problem, costs: &impl Costs, start: &Prices) -> Outcome {
    allocate_with(problem, costs, start, Effort::USUAL)
}

pub(super) fn allocate_with(problem: Problem, costs: &impl Costs, start: &Prices, effort: Effort) -> Outcome {
    let most_work = effort.exact_work.of(problem);
    let mut left = most_work;
    let outcome = allocate_exactly(problem, costs, start, effort, &mut left)
        .unwrap_or_else(|| refining::allocate(problem, costs, start, effort));
    Outcome { work: outcome.work + most_work - left, ..outcome }
}

/// `None` if the work that is `left` does not suffice.
fn allocate_exactly(
    problem: Problem,
    costs: &impl Costs,
    start: &Prices,
    effort: Effort,
    left: &mut usize,
) -> Option<Outcome> {
    let mut prices = start.before_sharing.as_deref().unwrap_or(start).clone();
    let band = flow::solve(problem, costs, &mut prices, effort, left)?;
    let loads = carried(&band);
    let within_capacity = combine(&loads, problem.capacities, Demand::min);
    let raised = Problem { targets: &combine(problem.targets, &within_capacity, Demand::max), ..problem };
    if within_capacity == loads {
        return Some(propose(raised, costs, band, prices));
    }

    // Prices cannot say how an overload is shared. Once it has been, they can say who should sit where.
    let limits = sharing::limits(raised, all_parts(&band).into_iter());
    drop(band);
    let before_sharing = Some(Box::new(std::mem::replace(&mut prices, start.clone())));
    let shared = Problem { targets: &limits, capacities: &limits, ..problem };
    let band = flow::solve(shared, costs, &mut prices, effort, left)?;
    Some(propose(Problem { targets: &limits, ..problem }, costs, band, Prices { before_sharing, ..prices }))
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

fn propose(problem: Problem, costs: &impl Costs, mut band: Band, prices: Prices) -> Outcome {
    let loads = carried(&band);
    let fits = combine(&loads, problem.targets, Demand::min) == loads;
    let (shares, limits) = match fits.then(|| folding::propose(&mut band, costs, &loads, problem.targets)).flatten() {
        Some(shares) => (shares, problem.targets.to_vec()),
        None => {
            let allocation = Parts::new(problem, costs, &prices, all_parts(&band)).allocate();
            (allocation.shares, allocation.limits)
        }
    };
    Outcome::new(problem, band.sleepers.seats, shares, limits, prices)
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

//! One whole allocation: prices, then proposals under the ranks that they give.

use super::costs::{Costs, Prices};
use super::flow::{self, Flow};
use super::parts::Parts;
use crate::allocation::amounts::{CapacityTree, Demand};
use crate::allocation::problem::{Problem, Share};
use crate::allocation::resorts::{self, Allocation, combine, loads, merged};

#[derive(Debug)]
pub struct Outcome {
    /// By unit, then cluster.
    pub shares: Vec<Share>,
    /// The limits that the shares keep to: the targets, raised where they could not hold the demand.
    pub limits: Vec<CapacityTree>,
    /// The prices that go with those limits.
    pub prices: Prices,
}

/// Seats all the demand of every unit whose reach holds a cluster, stably and at the least cost.
pub fn allocate(problem: Problem, costs: &mut impl Costs, start: &Prices) -> Outcome {
    let mut prices = start.before_sharing.as_deref().unwrap_or(start).clone();
    let flow = flow::solve(problem, costs, &mut prices);
    let shares = flow.holdings.iter().map(|at| Share { unit: at.unit, cluster: at.seat.cluster, demand: at.demand });
    let loads = loads(problem, &shares.collect::<Vec<_>>());
    let within_capacity = combine(&loads, problem.capacities, Demand::min);
    let raised = combine(problem.targets, &within_capacity, Demand::max);
    let targets = if flow.is_exact { &raised } else { problem.targets };
    let mut allocation = propose(Problem { targets, ..problem }, costs, &flow, &prices);

    // Prices cannot say how an overload is shared. Now that it has been, they can say who should sit where.
    if flow.is_exact && within_capacity != loads {
        let limits = allocation.limits;
        let shared = Problem { targets: &limits, capacities: &limits, ..problem };
        let before_sharing = std::mem::replace(&mut prices, start.clone());
        let flow = flow::solve(shared, costs, &mut prices);
        allocation = propose(Problem { targets: &limits, ..problem }, costs, &flow, &prices);
        prices.before_sharing = Some(Box::new(before_sharing));
    }
    Outcome { shares: allocation.shares, limits: allocation.limits, prices }
}

fn propose(problem: Problem, costs: &mut impl Costs, flow: &Flow, prices: &Prices) -> Allocation {
    let mut parts = Parts { problem, costs, prices, holdings: &flow.holdings };
    let mut allocation = resorts::allocate(Problem { units: &parts.units(), ..problem }, &mut parts);
    allocation.shares.iter_mut().for_each(|share| share.unit = flow.holdings[share.unit].unit);
    Allocation { shares: merged(allocation.shares), ..allocation }
}

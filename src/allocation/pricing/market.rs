//! One whole allocation: prices, then proposals under the ranks that they give.

use super::band::Band;
use super::costs::{Costs, Prices};
use super::flow::{self, Effort};
use super::outcome::{Outcome, carried};
use super::parts::{Parts, all_parts};
use super::{folding, refining, sharing};
use crate::allocation::amounts::Demand;
use crate::allocation::problem::Problem;
use crate::allocation::resorts::combine;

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

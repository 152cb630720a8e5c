//! Finds exact prices, and the cheapest seating with them: from last round's prices, or else from growing samples.

use std::cmp::Ordering;

use super::band::Band;
use super::costs::{ABOVE_TARGET, Cost, Costs, Prices};
use super::nodes::Nodes;
use super::sample::Sample;
use super::search::{self, Ending};
use crate::allocation::amounts::Demand;
use crate::allocation::problem::Problem;

/// How the work is spent. Only `most_work` has a bearing on the least cost that is found.
#[derive(Debug, Clone, Copy)]
pub struct Effort {
    /// Old prices that need more work than this for each unit and each cluster are far off, and samples correct
    /// them sooner.
    pub warm_work: (usize, usize),
    /// The least that a sample holds for each cluster, and the factor from one to the next.
    pub first_sample: usize,
    pub sample_growth: usize,
    /// Prices seldom move farther than this in one search, so lists are at first read no farther.
    pub horizon: Cost,
    pub most_work: usize,
}

impl Effort {
    /// The horizon is 4 ms in microseconds. The most work takes ten seconds or more, and is far above what 20 million
    /// units need.
    pub const USUAL: Self =
        Self { warm_work: (2, 3000), first_sample: 4, sample_growth: 8, horizon: 1 << 12, most_work: 50_000_000 };
}

/// After a price has fallen through its floor, the next floors lie this many times deeper.
const SLACK_GROWTH: Cost = 4;

/// Where the prices put all demand.
pub struct Flow<'a> {
    pub band: Band<'a>,
    /// If not, the work ran out, and the seating may be over any limit.
    pub is_exact: bool,
}

pub fn solve<'a>(problem: Problem<'a>, costs: &impl Costs, prices: &mut Prices, effort: Effort) -> Flow<'a> {
    level(problem, prices);
    let smaller = |size: &usize| Some(size / effort.sample_growth);
    let sizes = std::iter::successors(smaller(&problem.units.len()), smaller);
    let sizes: Vec<_> = sizes.take_while(|&size| size > effort.first_sample * problem.targets.len()).collect();
    if !prices.totals.is_empty() && !sizes.is_empty() {
        let (per_unit, per_cluster) = effort.warm_work;
        let most_work = effort.most_work.min(per_unit * problem.units.len() + per_cluster * problem.targets.len());
        let flow = balance(problem, costs, prices, Effort { most_work, ..effort });
        if flow.is_exact {
            return flow;
        }
    }
    for &size in sizes.iter().rev() {
        let sample = Sample::draw(problem, size);
        balance(Problem { units: &sample.units, ..problem }, &sample.costs(costs), prices, effort);
    }
    balance(problem, costs, prices, effort)
}

/// Moves all prices together when demand as a whole has crossed the targets. A search would move a few of them first,
/// and that far apart they make it read every list to its end.
fn level(problem: Problem, prices: &mut Prices) {
    let is_reached = problem.reached();
    let reached = || (0..is_reached.len()).filter(|&cluster| is_reached[cluster]);
    let totals = || reached().map(|cluster| prices.total(cluster));
    let (Some(lowest), Some(highest)) = (totals().min(), totals().max()) else { return };
    let room: Demand = reached().map(|cluster| problem.targets[cluster].total).sum();
    let shift = match problem.units.iter().map(|unit| unit.demand).sum::<Demand>().cmp(&room) {
        Ordering::Less => -lowest,
        Ordering::Greater if highest < ABOVE_TARGET / 2 => ABOVE_TARGET - highest / 2,
        _ => 0,
    };
    prices.totals.iter_mut().for_each(|total| *total = (*total + shift).max(0));
}

fn balance<'a>(problem: Problem<'a>, costs: &impl Costs, prices: &mut Prices, effort: Effort) -> Flow<'a> {
    let mut slack = effort.horizon * SLACK_GROWTH;
    loop {
        let mut band = Band::new(Nodes::new(problem, prices, slack), costs, effort.horizon);
        let ending = search::balance(&mut band, costs, effort.most_work);
        *prices = band.nodes.to_prices();
        if ending != Ending::BelowFloor {
            return Flow { band, is_exact: ending == Ending::Exact };
        }
        slack = slack.saturating_mul(SLACK_GROWTH);
    }
}

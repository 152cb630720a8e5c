//! Finds exact prices, and the cheapest seating with them: from last round's prices, or else from growing samples.

use std::cmp::Ordering;

use super::band::Band;
use super::costs::{ABOVE_TARGET, Cost, Costs, Prices, QUOTES_PER_WORK};
use super::nodes::Nodes;
use super::sample::Sample;
use super::search::{self, Ending};
use super::sleepers::Sleepers;
use crate::allocation::amounts::Demand;
use crate::allocation::problem::Problem;

/// How the work is spent. Only the last three have a bearing on the least cost that is found.
#[derive(Debug, Clone, Copy)]
pub struct Effort {
    /// Old prices that need more work than this for each unit and each cluster are far off, and samples correct
    /// them sooner.
    pub warm_work: (usize, usize),
    /// Of one search, for its sweeps and moves alone. A warm start sets it from `warm_work`.
    pub most_moves: usize,
    /// The least that a sample holds for each cluster, and the factor from one to the next.
    pub first_sample: usize,
    pub sample_growth: usize,
    /// Prices seldom move farther than this in one search, so lists are at first read no farther.
    pub horizon: Cost,
    /// Every sweep of a search looks at the arcs between neighbours. With more than this, it is not worth starting.
    pub most_neighbours: Budget,
    /// For exact prices, and for refining the seats if that was not enough.
    pub exact_work: Budget,
    pub refining_work: Budget,
}

/// A bound that grows with the problem.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    pub fixed: usize,
    pub per_unit: usize,
}

impl Effort {
    /// The horizon is 4 ms in microseconds. A million of work takes about a quarter of a second.
    pub const USUAL: Self = Self {
        warm_work: (2, 3000),
        most_moves: usize::MAX,
        first_sample: 4,
        sample_growth: 8,
        horizon: 1 << 12,
        most_neighbours: Budget { fixed: 50_000, per_unit: 1 },
        exact_work: Budget { fixed: 4_000_000, per_unit: 8 },
        refining_work: Budget { fixed: 2_000_000, per_unit: 8 },
    };
}

impl Budget {
    pub fn of(self, problem: Problem) -> usize {
        self.fixed + self.per_unit * problem.units.len()
    }
}

/// Beyond all costs and prices.
pub const NO_HORIZON: Cost = 1 << 58;

/// After a price has fallen through its floor, the next floors lie this many times deeper.
const SLACK_GROWTH: Cost = 4;

/// Where exact prices put all demand. `None` if the work that is `left` does not suffice.
pub fn solve<'a>(
    problem: Problem<'a>,
    costs: &impl Costs,
    prices: &mut Prices,
    effort: Effort,
    left: &mut usize,
) -> Option<Band<'a>> {
    level(problem, prices);
    let smaller = |size: &usize| Some(size / effort.sample_growth);
    let sizes = std::iter::successors(smaller(&problem.units.len()), smaller);
    let sizes: Vec<_> = sizes.take_while(|&size| size > effort.first_sample * problem.targets.len()).collect();
    if !prices.totals.is_empty() && !sizes.is_empty() {
        let (per_unit, per_cluster) = effort.warm_work;
        let most_moves = per_unit * problem.units.len() + per_cluster * problem.targets.len();
        let band = balance(problem, costs, prices, Effort { most_moves, ..effort }, left);
        if band.is_some() {
            return band;
        }
    }
    for &size in sizes.iter().rev() {
        let sample = Sample::draw(problem, size);
        balance(Problem { units: &sample.units, ..problem }, &sample.costs(costs), prices, effort, left)?;
    }
    balance(problem, costs, prices, effort, left)
}

/// For lists so short that they are read whole. The demand is left where it had got to, and true says that is exact.
pub fn balance_short<'a>(mut nodes: Nodes<'a>, costs: &impl Costs, left: &mut usize) -> (Band<'a>, bool) {
    let (sleepers, neighbours) = Sleepers::seat_all(&mut nodes, costs, NO_HORIZON, |_, _| true);
    let mut band = Band::new(nodes, sleepers, &neighbours, costs, NO_HORIZON);
    let is_exact = search::balance(&mut band, costs, usize::MAX, left) == Ending::Exact;
    (band, is_exact)
}

/// Moves all prices together when demand as a whole has crossed the targets. A search would move a few of them first,
/// and that far apart they make it read every list to its end.
pub fn level(problem: Problem, prices: &mut Prices) {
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

fn balance<'a>(
    problem: Problem<'a>,
    costs: &impl Costs,
    prices: &mut Prices,
    effort: Effort,
    left: &mut usize,
) -> Option<Band<'a>> {
    let (mut slack, most_neighbours) = (effort.horizon * SLACK_GROWTH, effort.most_neighbours.of(problem));
    loop {
        let mut nodes = Nodes::new(problem, prices, slack);
        let goes_on = |read, neighbours| read / QUOTES_PER_WORK < *left && neighbours <= most_neighbours;
        let (sleepers, neighbours) = Sleepers::seat_all(&mut nodes, costs, effort.horizon, goes_on);
        let is_whole = goes_on(neighbours.read, neighbours.count);
        *left = left.saturating_sub(neighbours.read / QUOTES_PER_WORK);
        if !is_whole {
            return None;
        }
        let mut band = Band::new(nodes, sleepers, &neighbours, costs, effort.horizon);
        let ending = search::balance(&mut band, costs, effort.most_moves, left);
        *prices = band.nodes.to_prices();
        if ending != Ending::BelowFloor {
            return (ending == Ending::Exact).then_some(band);
        }
        slack = slack.saturating_mul(SLACK_GROWTH);
    }
}

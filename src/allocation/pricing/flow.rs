//! Finds exact prices by successive shortest paths, on a graph of capacity nodes alone.
//!
//! Every unit starts where the old prices make it cheapest. That leaves some nodes too full, and some too empty for
//! their price. Each path moves demand from the one kind to the other, and keeps every unit at a cheapest node.

use super::costs::{Costs, Prices};
use super::moves::{Holding, Moves};
use super::nodes::Nodes;
use super::search::{Hop, Search, Way};
use crate::allocation::amounts::Demand;
use crate::allocation::problem::Problem;
use crate::allocation::proposals::Bid;

/// A path moves about one unit. Prices that need more than this many are far off, and a sample corrects them sooner.
const PATHS_WHEN_WARM: usize = 2000;

/// The size of the first sample, and the factor to the next. Each leaves the next a few paths for each cluster.
const FIRST_SAMPLE: usize = 500;
const SAMPLE_GROWTH: usize = 5;

/// Bounds the work, at several times what the hardest worlds that were tried need.
const MOST_PATHS: usize = 50_000;

/// Old floors only make lists be read further, so they are not worth finding for each path.
const PATHS_PER_FLOOR: usize = 64;

/// Where the prices put all demand.
pub struct Flow {
    pub holdings: Vec<Holding>,
    /// If not, the work ran out, and the holdings may be over any limit.
    pub is_exact: bool,
}

pub fn solve(problem: Problem, costs: &mut impl Costs, prices: &mut Prices) -> Flow {
    let bids = problem.units.iter().enumerate().map(|(unit, held)| Bid { unit, demand: held.demand });
    let mut bids: Vec<_> = bids.filter(|bid| bid.demand > Demand::ZERO).collect();
    bids.sort_unstable_by_key(|bid| problem.units[bid.unit].tie);
    if !prices.totals.is_empty() {
        let flow = balance(problem, costs, &bids, prices, PATHS_WHEN_WARM);
        if flow.is_exact {
            return flow;
        }
    }
    let sizes = std::iter::successors(Some(FIRST_SAMPLE), |size| Some(size * SAMPLE_GROWTH));
    for size in sizes.take_while(|size| size * 2 < bids.len()) {
        balance(problem, costs, &sample(problem, &bids, size), prices, MOST_PATHS);
    }
    balance(problem, costs, &bids, prices, MOST_PATHS)
}

/// About `size` bids with the same demand in each reach: the heavy ones, and light ones that stand for several.
fn sample(problem: Problem, bids: &[Bid], size: usize) -> Vec<Bid> {
    let grain = Demand(bids.iter().map(|bid| bid.demand).sum::<Demand>().0 / size as u64);
    let mut gathered: Vec<Option<Bid>> = vec![None; problem.reaches.len()];
    let mut sample = Vec::new();
    for &bid in bids {
        if bid.demand >= grain {
            sample.push(bid);
            continue;
        }
        let light = &mut gathered[problem.units[bid.unit].reach as usize];
        *light = Some(Bid { demand: bid.demand + light.map_or(Demand::ZERO, |light| light.demand), ..bid });
        sample.extend(light.take_if(|light| light.demand >= grain));
    }
    sample.extend(gathered.into_iter().flatten());
    sample
}

fn balance(problem: Problem, costs: &mut impl Costs, bids: &[Bid], prices: &mut Prices, most_paths: usize) -> Flow {
    let mut nodes = Nodes::new(problem, prices);
    let hold =
        |&Bid { unit, demand }: &Bid| Some(Holding { unit, seat: nodes.cheapest(costs, unit, |_| false)?, demand });
    let holdings: Vec<_> = bids.iter().filter_map(hold).collect();
    holdings.iter().for_each(|held| nodes.all[held.seat.node].excess += i128::from(held.demand.0));
    nodes.start_draining(holdings.iter().map(|held| held.demand).sum());

    let (mut moves, mut search) = (Moves::new(nodes.all.len(), holdings), Search::default());
    // The fullest first, as it most likely holds a split unit whose other part is missed nearby.
    let fullest = |nodes: &Nodes| {
        (0..nodes.all.len()).filter(|&id| nodes.all[id].excess > 0).max_by_key(|&id| nodes.all[id].excess)
    };
    for count in 1..=most_paths {
        let Some(start) = fullest(&nodes) else { break };
        let path = search.run(start, &mut nodes, &mut moves, costs);
        push(&path, &mut nodes, &mut moves);
        if count % PATHS_PER_FLOOR == 0 {
            nodes.refresh_floors();
        }
    }
    *prices = nodes.to_prices();
    moves.holdings.retain(|held| held.demand > Demand::ZERO);
    Flow { holdings: moves.holdings, is_exact: fullest(&nodes).is_none() }
}

/// Moves all that the path can carry. Its last hop comes first, so no move changes what a later one is to take.
fn push(path: &[Hop], nodes: &mut Nodes, moves: &mut Moves) {
    let (Some(last), Some(first)) = (path.first(), path.last()) else { return };
    let width = |hop: &Hop| match hop.way {
        Way::Exit(exit) => moves.mover(hop.from, exit).map_or(Demand::ZERO, |mover| moves.holdings[mover.1].demand),
        Way::Up => nodes.all[hop.from].more().1,
        Way::Down => nodes.all[hop.to].less().map_or(Demand::ZERO, |less| less.1),
    };
    let wanted = nodes.all[first.from].excess.min(-nodes.all[last.to].excess);
    let moved = path.iter().map(width).fold(Demand(u64::try_from(wanted).unwrap_or(u64::MAX)), Demand::min);
    for hop in path {
        match hop.way {
            Way::Exit(exit) => {
                if let Some(mover) = moves.mover(hop.from, exit) {
                    moves.make(exit, mover, moved, &nodes.prices);
                }
            }
            Way::Up => nodes.all[hop.from].drained += moved,
            Way::Down => nodes.all[hop.to].drained -= moved,
        }
    }
    nodes.all[first.from].excess -= i128::from(moved.0);
    nodes.all[last.to].excess += i128::from(moved.0);
}

//! The allocation for when exact prices take too much work: it mends last round's seats, and then improves them.
//!
//! Each pass finds the cheapest seating on shortlists, with prices that may move only so far. What that leaves over a
//! limit is packed again. The prices pick the next shortlists, in this round or the next.

use super::band::Band;
use super::costs::{Cost, Costs, Prices, QUOTES_PER_WORK};
use super::flow::{self, Effort, NO_HORIZON};
use super::nodes::Nodes;
use super::outcome::{Outcome, carried};
use super::parts::all_parts;
use super::shortlists::Shortlists;
use super::{folding, packing};
use crate::allocation::amounts::Demand;
use crate::allocation::problem::{Problem, Share};
use crate::allocation::resorts::{combine, loads, merged};

/// A pass that saves less than this part of the cost is the round's last.
const LEAST_SAVING: f64 = 0.002;

/// In a small problem, whose passes cost next to nothing, a price could otherwise climb for very long.
const MOST_PASSES: usize = 12;

/// How far a pass moves a price, in microseconds. Shortlists lack most ways round, so free prices would run wild.
const STRIDE: Cost = 2000;

/// Prices that differ by more than this, a second, stand for limits, which here the packing keeps.
const WIDEST_SPREAD: Cost = 1 << 20;

/// Seats all the demand of every unit whose reach holds a cluster, and passes no limit that it could keep.
pub fn allocate(whole: Problem, costs: &impl Costs, start: &Prices, effort: Effort) -> Outcome {
    let (mut prices, mut read) = (Prices { before_sharing: None, ..start.clone() }, 0);
    let mut seats = packing::pack(whole, costs, last_seats(whole, costs), &mut read);
    // A node that is over its capacity now has its share of an overload, and keeps that.
    let capacities = combine(whole.capacities, &loads(whole, &seats), Demand::max);
    let shared = combine(&capacities, whole.capacities, |raised, old| if raised > old { raised } else { Demand::ZERO });
    let problem = Problem { targets: &combine(whole.targets, &shared, Demand::max), capacities: &capacities, ..whole };

    let lowest = prices.totals.iter().zip(problem.reached()).filter(|it| it.1).map(|it| *it.0).min().unwrap_or(0);
    prices.totals.iter_mut().for_each(|total| *total = (lowest + WIDEST_SPREAD).min(*total));

    let most_work = effort.refining_work.of(problem);
    let (mut searched, mut turn) = (0, start.turn);
    let (mut best, mut least) = (seats.clone(), cost(costs, &seats, &mut read));
    for pass in 1..=MOST_PASSES {
        let before = searched + read / QUOTES_PER_WORK;
        turn = turn.wrapping_add(1);
        flow::level(problem, &mut prices);
        let mut nodes = Nodes::new(problem, &prices, NO_HORIZON);
        let lists = Shortlists::new(&Nodes::new(problem, &prices, 0), costs, &seats, turn, &mut read);
        nodes.tether(STRIDE);
        // Reading is not taken off, so that the search gets on however long the lists are.
        let mut left = most_work - searched;
        let (mut band, is_exact) = flow::balance_short(nodes, &lists, &mut left);
        (searched, prices) = (most_work - left, band.nodes.to_prices());

        let parts = merged(all_parts(&band));
        seats = packing::pack(problem, costs, parts.clone(), &mut read);
        let (fits, new) = (is_exact && seats == parts, cost(costs, &seats, &mut read));
        let work = searched + read / QUOTES_PER_WORK;
        let is_last = !is_exact
            || pass == MOST_PASSES
            || work + (work - before) > most_work
            || fits && least - new <= LEAST_SAVING * new.abs();
        if fits && is_last && new <= least {
            best = propose(&mut band, &lists).unwrap_or(parts);
        } else if new < least {
            (best, least) = (seats.clone(), new);
        }
        if is_last {
            break;
        }
    }
    let limits = combine(problem.targets, &loads(problem, &best), Demand::max);
    let outcome = Outcome::new(problem, vec![None; problem.units.len()], best, limits, Prices { turn, ..prices });
    Outcome { work: searched + read / QUOTES_PER_WORK, ..outcome }
}

/// What the `parts` cost, each by its demand. `read` counts quotes.
fn cost(costs: &impl Costs, parts: &[Share], read: &mut usize) -> f64 {
    let of_part = |part: &Share| {
        let quote = costs.quotes(part.unit).inspect(|_| *read += 1).find(|quote| quote.cluster == part.cluster)?;
        Some(part.demand.0 as f64 * quote.full_cost() as f64)
    };
    parts.iter().filter_map(of_part).sum()
}

/// Each unit's demand, shared as it was. Without a seat it is at its first choice.
fn last_seats(problem: Problem, costs: &impl Costs) -> Vec<Share> {
    let mut shares = Vec::with_capacity(problem.units.len());
    for (unit, whole) in problem.units.iter().map(|unit| unit.demand).enumerate() {
        let Some(first) = costs.quotes(unit).next() else { continue };
        let (mut left, mut last) = (whole, first.cluster);
        for (cluster, share) in costs.last_seats(unit) {
            let demand = Demand((whole.0 as f64 * share) as u64).min(left);
            shares.push(Share { unit, cluster, demand });
            (left, last) = (left - demand, cluster);
        }
        shares.push(Share { unit, cluster: last, demand: left });
    }
    shares.retain(|share| share.demand > Demand::ZERO);
    merged(shares)
}

/// All shares, stable on the shortlists.
fn propose(band: &mut Band, lists: &Shortlists) -> Option<Vec<Share>> {
    let (problem, carried) = (band.nodes.problem, carried(band));
    let limits = combine(problem.targets, &carried, Demand::max);
    let mut shares = folding::propose(band, lists, &carried, &limits)?;
    let mut has_moved = vec![false; problem.units.len()];
    shares.iter().for_each(|share| has_moved[share.unit] = true);
    shares.extend(all_parts(band).into_iter().filter(|part| !has_moved[part.unit]));
    Some(shares)
}

//! Checks an outcome from its seats and prices alone: all demand seated, within limits, and no blocking pair.

use usher::unstable::allocation::{Cost, Costs, Outcome, Quote, Share};

use crate::world::{LIST, World};

pub struct Findings {
    /// The part of all demand that is not at its first choice.
    pub spilled: f64,
    /// The part of the clusters that is at its limit.
    pub full: f64,
    pub split_units: usize,
}

/// A cluster's total, or a class limit under it.
#[derive(Clone, Copy)]
struct Node {
    room: u64,
    /// A cluster ranks a unit by what it pays there above its cheapest, with prices. This is the most that it holds.
    worst_loss: Cost,
    /// The least among the units that would rather be here than where they are.
    best_refused: Cost,
}

/// Panics at a fault.
pub fn check(world: &World, outcome: &Outcome) -> Findings {
    let node = |room: u64| Node { room, worst_loss: Cost::MIN, best_refused: Cost::MAX };
    let class_limits = outcome.limits.iter().map(|limit| limit.classes.first().map_or(u64::MAX, |class| class.1.0));
    let mut totals: Vec<_> = outcome.limits.iter().map(|limit| node(limit.total.0)).collect();
    let mut classes: Vec<_> = class_limits.map(|limit| [node(u64::MAX), node(limit)]).collect();
    let mut unseated: Vec<_> = world.units.iter().map(|unit| unit.demand.0).collect();
    let (demand, mut spilled, mut list) = (unseated.iter().sum::<u64>(), 0, Vec::with_capacity(LIST));
    for Share { unit, cluster, demand } in outcome.shares(&world.units) {
        let class = world.reaches[world.units[unit].reach as usize].class;
        let priced = |quote: Quote| quote.cost + Cost::from(quote.switching) + outcome.prices.of(quote.cluster, class);
        list.clear();
        list.extend(world.lists.quotes(unit).map(|quote| (quote.cluster, priced(quote))));
        let least = list.iter().map(|choice| choice.1).min().unwrap();
        let position = list.iter().position(|choice| choice.0 == cluster).expect("a seat is on the unit's list");
        for node in [&mut totals[cluster.index()], &mut classes[cluster.index()][class.index()]] {
            node.room = node.room.checked_sub(demand.0).expect("a load is within its limit");
            node.worst_loss = node.worst_loss.max(list[position].1 - least);
        }
        for &(passed, priced) in &list[..position] {
            let node = &mut classes[passed.index()][class.index()];
            node.best_refused = node.best_refused.min(priced - least);
        }
        unseated[unit] = unseated[unit].checked_sub(demand.0).expect("a unit has no more seats than demand");
        spilled += if position > 0 { demand.0 } else { 0 };
    }
    assert!(unseated.iter().all(|&left| left == 0), "all demand is seated");
    for (total, classes) in totals.iter().zip(&classes) {
        for class in classes.iter().filter(|class| class.best_refused < Cost::MAX) {
            let refuses = |node: &Node| node.room == 0 && node.worst_loss <= class.best_refused;
            assert!(refuses(total) || refuses(class), "no pair blocks");
        }
    }
    assert!(outcome.limits == world.targets, "no cluster passes its target");
    Findings {
        spilled: spilled as f64 / demand as f64,
        full: totals.iter().filter(|total| total.room == 0).count() as f64 / totals.len() as f64,
        split_units: outcome.splits.chunk_by(|a, b| a.unit == b.unit).count(),
    }
}

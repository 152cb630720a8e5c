//! All capacity as one tree: class limits drain into their cluster's total, and totals into the root.

use super::costs::{ABOVE_CAPACITY, ABOVE_TARGET, Cost, Costs, Prices};
use crate::allocation::amounts::Demand;
use crate::allocation::problem::Problem;
use crate::config::{ClassId, ClusterId};

/// The clusters' totals, then the root, then the class limits.
pub type NodeId = usize;

pub struct Nodes<'a> {
    problem: Problem<'a>,
    pub all: Vec<Node>,
    /// By node. Only their differences count, and they only ever rise, so an old price is a lower bound.
    pub prices: Vec<Cost>,
    /// By reach, a lower bound on its prices, which says how far down a list to look.
    floors: Vec<Cost>,
    /// By class, then cluster: the node that takes such demand.
    entrances: Vec<Vec<NodeId>>,
}

#[derive(Default)]
pub struct Node {
    pub parent: Option<NodeId>,
    pub children: Vec<NodeId>,
    class: Option<ClassId>,
    target: Demand,
    capacity: Demand,
    /// What it passes to its parent.
    pub drained: Demand,
    /// What it gets, less what it drains.
    pub excess: i128,
}

/// A cluster on a unit's list, with its price.
#[derive(Debug, Clone, Copy)]
pub struct Bargain {
    pub node: NodeId,
    pub cluster: ClusterId,
    pub cost: Cost,
    pub priced: Cost,
    /// No other that was open to the choice is cheaper than this.
    pub runner_up: Cost,
}

/// Stands for the cost of a choice that does not exist, and leaves room to add to it.
pub const NEVER: Cost = Cost::MAX / 4;

impl<'a> Nodes<'a> {
    pub fn new(problem: Problem<'a>, start: &Prices) -> Self {
        let root = problem.targets.len();
        let mut is_reached = vec![false; root];
        problem.reaches.iter().flat_map(|reach| &reach.clusters).for_each(|at| is_reached[at.index()] = true);
        let mut all: Vec<_> = (0..=root).map(|_| Node::default()).collect();
        let mut prices = vec![0; root + 1];
        let classes = problem.reaches.iter().map(|reach| reach.class.index() + 1).max().unwrap_or(0);
        let mut entrances = vec![Vec::from_iter(0..root); classes];
        all[root].children = (0..root).collect();
        for (cluster, (target, capacity)) in problem.targets.iter().zip(problem.capacities).enumerate() {
            let kept = |price: Cost| if is_reached[cluster] { price.min(ABOVE_CAPACITY) } else { 0 };
            prices[cluster] = kept(start.total(cluster));
            let children = (all.len()..).take(target.classes.len()).collect();
            all[cluster] = Node { children, ..Node::new(root, None, target.total, capacity.total) };
            for (&(class, target), &(_, capacity)) in target.classes.iter().zip(&capacity.classes) {
                if let Some(entrances) = entrances.get_mut(class.index()) {
                    entrances[cluster] = all.len();
                }
                all.push(Node::new(cluster, Some(class), target, capacity));
                prices.push(prices[cluster] + kept(start.class(cluster, class)));
            }
        }
        let mut nodes = Self { problem, all, prices, floors: Vec::new(), entrances };
        nodes.refresh_floors();
        nodes
    }

    pub fn refresh_floors(&mut self) {
        let floors = self.problem.reaches.iter().map(|reach| {
            reach
                .clusters
                .iter()
                .map(|&cluster| self.prices[self.entrances[reach.class.index()][cluster.index()]])
                .min()
                .unwrap_or(0)
        });
        self.floors = floors.collect();
    }

    /// The unit's cheapest node that is not `excluded`.
    pub fn cheapest(&self, costs: &mut impl Costs, unit: usize, excluded: impl Fn(NodeId) -> bool) -> Option<Bargain> {
        let reach = self.problem.units[unit].reach as usize;
        let (floor, reach) = (self.floors[reach], &self.problem.reaches[reach]);
        let entrances = &self.entrances[reach.class.index()];
        let (mut best, mut least, mut runner_up, mut read) = (None, NEVER, NEVER, 0);
        'list: while read < reach.clusters.len() {
            let quotes = costs.quotes(unit, read + 1).get(read..).filter(|quotes| !quotes.is_empty());
            let Some(quotes) = quotes else { break };
            for quote in quotes {
                if quote.cost + floor >= least {
                    runner_up = runner_up.min(quote.cost + floor);
                    break 'list;
                }
                let node = entrances[quote.cluster.index()];
                let priced = quote.full_cost() + self.prices[node];
                if priced >= runner_up || excluded(node) {
                    continue;
                }
                runner_up = least.max(priced);
                if priced < least {
                    (best, least) = (Some((node, *quote)), priced);
                }
            }
            read += quotes.len();
        }
        let (node, quote) = best?;
        Some(Bargain { node, cluster: quote.cluster, cost: quote.full_cost(), priced: least, runner_up })
    }

    /// Makes each node drain as much of what it gets as its price allows. `total` is all the demand.
    pub fn start_draining(&mut self, total: Demand) {
        for id in (0..self.all.len()).rev().filter(|&id| id != self.problem.targets.len()) {
            let node = &mut self.all[id];
            let Some(parent) = node.parent else { continue };
            let (least, most) = match self.prices[id] - self.prices[parent] {
                0 => (Demand::ZERO, node.target),
                1..ABOVE_TARGET => (node.target, node.target),
                ABOVE_TARGET => (node.target, node.capacity),
                ABOVE_CAPACITY => (node.capacity, Demand::UNLIMITED),
                _ => (node.capacity, node.capacity),
            };
            node.drained = Demand(node.excess as u64).clamp(least, most);
            let drained = i128::from(node.drained.0);
            node.excess -= drained;
            self.all[parent].excess += drained;
        }
        self.all[self.problem.targets.len()].excess -= i128::from(total.0);
    }

    pub fn to_prices(&self) -> Prices {
        let root = self.problem.targets.len();
        let above = |node: NodeId, parent: NodeId| (self.prices[node] - self.prices[parent]).max(0);
        let classes = |cluster: NodeId| {
            let children = self.all[cluster].children.iter();
            children.filter_map(|&child| Some((self.all[child].class?, above(child, cluster)))).collect()
        };
        let totals = (0..root).map(|id| above(id, root)).collect();
        Prices { totals, classes: (0..root).map(classes).collect(), before_sharing: None }
    }
}

impl Node {
    fn new(parent: NodeId, class: Option<ClassId>, target: Demand, capacity: Demand) -> Self {
        Self { parent: Some(parent), class, target, capacity: capacity.max(target), ..Self::default() }
    }

    /// The cost of draining more, and for how much more that holds.
    pub fn more(&self) -> (Cost, Demand) {
        match self.drained {
            drained if drained < self.target => (0, self.target - drained),
            drained if drained < self.capacity => (ABOVE_TARGET, self.capacity - drained),
            _ => (ABOVE_CAPACITY, Demand::UNLIMITED),
        }
    }

    /// The same for draining less.
    pub fn less(&self) -> Option<(Cost, Demand)> {
        match self.drained {
            Demand::ZERO => None,
            drained if drained <= self.target => Some((0, drained)),
            drained if drained <= self.capacity => Some((-ABOVE_TARGET, drained - self.target)),
            drained => Some((-ABOVE_CAPACITY, drained - self.capacity)),
        }
    }
}

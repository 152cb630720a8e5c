//! All capacity as one tree: class limits drain into their cluster's total, and totals into the root.

use super::costs::{ABOVE_CAPACITY, ABOVE_TARGET, Cost, Prices};
use crate::allocation::amounts::Demand;
use crate::allocation::problem::{Problem, Unit};
use crate::config::ClassId;

/// The clusters' totals, then the root, then the class limits.
pub type NodeId = usize;

pub struct Nodes<'a> {
    pub problem: Problem<'a>,
    pub all: Vec<Node>,
    /// By node, each with those of the nodes that it drains through. The root's is zero.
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
    /// Of draining up to the target, up to the capacity, and beyond.
    costs: [Cost; 3],
    /// What it passes to its parent.
    pub drained: Demand,
    /// What it gets, less what it drains.
    pub excess: i128,
    /// Lists were read only as far as matters while its price is at least this.
    pub floor: Cost,
}

impl<'a> Nodes<'a> {
    /// No price is expected to fall more than `slack` below the lowest of its reach.
    pub fn new(problem: Problem<'a>, start: &Prices, slack: Cost) -> Self {
        let root = problem.targets.len();
        let is_reached = problem.reached();
        let mut all: Vec<_> = (0..=root).map(|_| Node::default()).collect();
        let mut prices = vec![0; root + 1];
        let classes = problem.reaches.iter().map(|reach| reach.class.index() + 1).max().unwrap_or(0);
        let mut entrances = vec![Vec::from_iter(0..root); classes];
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
        nodes.lay_floors(slack);
        nodes
    }

    pub fn root(&self) -> NodeId {
        self.problem.targets.len()
    }

    /// A lower bound on the prices that the unit meets, and by cluster the node that takes its demand.
    #[inline]
    pub fn view(&self, unit: &Unit) -> (Cost, &[NodeId]) {
        let reach = unit.reach as usize;
        (self.floors[reach], &self.entrances[self.problem.reaches[reach].class.index()])
    }

    fn lay_floors(&mut self, slack: Cost) {
        for reach in self.problem.reaches {
            let entrances = || reach.clusters.iter().map(|at| self.entrances[reach.class.index()][at.index()]);
            let floor = entrances().map(|node| (self.prices[node] - slack).max(0)).min().unwrap_or(0);
            entrances().for_each(|node| self.all[node].floor = self.all[node].floor.max(floor));
            self.floors.push(floor);
        }
    }

    /// Keeps each cluster's price within `stride` of where it is. At either end, its limits give way instead.
    pub fn tether(&mut self, stride: Cost) {
        let root = self.root();
        for (node, price) in self.all[..root].iter_mut().zip(&self.prices) {
            node.costs = node.costs.map(|cost| cost.clamp(price - stride, price + stride));
        }
    }

    /// Makes each node drain as much of what it gets as its price allows.
    pub fn start_draining(&mut self) {
        for id in (0..self.all.len()).rev() {
            let node = &mut self.all[id];
            let Some(parent) = node.parent else { continue };
            let (price, bounds) =
                (self.prices[id] - self.prices[parent], [Demand::ZERO, node.target, node.capacity, Demand::UNLIMITED]);
            let least = bounds[node.costs.partition_point(|&cost| cost < price).min(2)];
            let most = bounds[node.costs.partition_point(|&cost| cost <= price)];
            node.drained = Demand(node.excess as u64).clamp(least, most);
            let drained = i128::from(node.drained.0);
            node.excess -= drained;
            self.all[parent].excess += drained;
        }
    }

    pub fn to_prices(&self) -> Prices {
        let root = self.root();
        let above = |node: NodeId, parent: NodeId| (self.prices[node] - self.prices[parent]).max(0);
        let classes = |cluster: NodeId| {
            let children = self.all[cluster].children.iter();
            children.filter_map(|&child| Some((self.all[child].class?, above(child, cluster)))).collect()
        };
        let totals = (0..root).map(|id| above(id, root)).collect();
        Prices { totals, classes: (0..root).map(classes).collect(), ..Prices::default() }
    }
}

impl Node {
    fn new(parent: NodeId, class: Option<ClassId>, target: Demand, capacity: Demand) -> Self {
        Self {
            parent: Some(parent),
            class,
            target,
            capacity: capacity.max(target),
            costs: [0, ABOVE_TARGET, ABOVE_CAPACITY],
            ..Self::default()
        }
    }

    /// The cost of draining more, and for how much more that holds.
    pub fn more(&self) -> (Cost, Demand) {
        match self.drained {
            drained if drained < self.target => (self.costs[0], self.target - drained),
            drained if drained < self.capacity => (self.costs[1], self.capacity - drained),
            _ => (self.costs[2], Demand::UNLIMITED),
        }
    }

    /// The same for draining less.
    pub fn less(&self) -> (Cost, Demand) {
        match self.drained {
            drained if drained <= self.target => (-self.costs[0], drained),
            drained if drained <= self.capacity => (-self.costs[1], drained - self.target),
            drained => (-self.costs[2], drained - self.capacity),
        }
    }
}

//! The demand that each node holds, and the cheapest ways to move some of it elsewhere.
//!
//! Most demand is far from wanting to move. So a holding sleeps under a lower bound on what a move would cost, and its
//! moves are listed one at a time, as the price of its node reaches them.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use super::costs::{Cost, Costs};
use super::nodes::{Bargain, NodeId, Nodes};
use crate::allocation::amounts::Demand;
use crate::config::ClusterId;

type HoldingId = usize;

pub struct Moves {
    pub holdings: Vec<Holding>,
    /// By node: holdings under the price at which they might take a move that is not listed yet.
    sleeping: Vec<BinaryHeap<Reverse<(Cost, HoldingId)>>>,
    /// By node.
    pub exits: Vec<Vec<Exit>>,
    /// By unit and node, the holdings that have been woken or moved to.
    awake: HashMap<(usize, NodeId), (HoldingId, Vec<NodeId>)>,
}

pub struct Holding {
    pub unit: usize,
    pub seat: Bargain,
    pub demand: Demand,
}

/// The listed moves from one node to another.
pub struct Exit {
    pub to: NodeId,
    /// What the first of `moves` adds to the cost.
    pub cheapest: Option<Cost>,
    cluster: ClusterId,
    moves: BinaryHeap<Reverse<(Cost, HoldingId)>>,
}

impl Moves {
    pub fn new(nodes: usize, holdings: Vec<Holding>) -> Self {
        let mut sleeping = vec![Vec::new(); nodes];
        for (id, Holding { seat, .. }) in holdings.iter().enumerate() {
            sleeping[seat.node].push(Reverse((seat.runner_up - seat.cost, id)));
        }
        let sleeping = sleeping.into_iter().map(BinaryHeap::from).collect();
        Self { holdings, sleeping, exits: (0..nodes).map(|_| Vec::new()).collect(), awake: HashMap::new() }
    }

    /// The price of `node` at which [`Self::wake`] is due.
    pub fn alarm(&self, node: NodeId) -> Option<Cost> {
        self.sleeping[node].peek().map(|first| first.0.0)
    }

    /// Lists one more move of the lightest sleeper, and returns its position among the node's exits.
    pub fn wake(&mut self, node: NodeId, nodes: &Nodes, costs: &mut impl Costs) -> Option<usize> {
        let Reverse((alarm, id)) = self.sleeping[node].pop()?;
        let Holding { unit, seat, demand } = self.holdings[id];
        if demand == Demand::ZERO {
            return None;
        }
        let listed = self.awake.get(&(unit, node)).map_or(&[][..], |awake| &awake.1);
        let next = nodes.cheapest(costs, unit, |other| other == node || listed.contains(&other))?;
        if next.priced - seat.cost > alarm {
            self.sleeping[node].push(Reverse((next.priced - seat.cost, id)));
            return None;
        }
        self.sleeping[node].push(Reverse((next.runner_up - seat.cost, id)));
        self.awake.entry((unit, node)).or_insert((id, Vec::new())).1.push(next.node);

        let exits = &mut self.exits[node];
        let position = exits.iter().position(|exit| exit.to == next.node).unwrap_or_else(|| {
            exits.push(Exit { to: next.node, cheapest: None, cluster: next.cluster, moves: BinaryHeap::new() });
            exits.len() - 1
        });
        let exit = &mut exits[position];
        exit.moves.push(Reverse((next.cost - seat.cost, id)));
        exit.cheapest = exit.moves.peek().map(|first| first.0.0);
        Some(position)
    }

    /// The holding with the cheapest move through an exit.
    pub fn mover(&self, node: NodeId, exit: usize) -> Option<(Cost, HoldingId)> {
        self.exits[node][exit].moves.peek().map(|first| first.0)
    }

    /// Makes a move that [`Self::mover`] gave, and that the prices make free.
    pub fn make(&mut self, exit: usize, (added, id): (Cost, HoldingId), demand: Demand, prices: &[Cost]) {
        self.holdings[id].demand -= demand;
        let Holding { unit, seat: left, demand: remaining } = self.holdings[id];
        let Exit { to, cluster, .. } = self.exits[left.node][exit];
        if remaining == Demand::ZERO {
            self.awake.remove(&(unit, left.node));
            self.drop_spent(left.node);
        }
        let fresh = self.holdings.len();
        let arrived = self.awake.entry((unit, to)).or_insert((fresh, Vec::new())).0;
        if arrived == fresh {
            let (cost, priced) = (left.cost + added, left.cost + added + prices[to]);
            let seat = Bargain { node: to, cluster, cost, priced, runner_up: priced };
            self.holdings.push(Holding { unit, seat, demand: Demand::ZERO });
            self.sleeping[to].push(Reverse((prices[to], fresh)));
        }
        self.holdings[arrived].demand += demand;
    }

    fn drop_spent(&mut self, node: NodeId) {
        for exit in &mut self.exits[node] {
            while exit.moves.peek().is_some_and(|first| self.holdings[first.0.1].demand == Demand::ZERO) {
                exit.moves.pop();
            }
            exit.cheapest = exit.moves.peek().map(|first| first.0.0);
        }
    }
}

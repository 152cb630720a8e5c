//! Dijkstra's search for the cheapest way from a node with too much demand to one with too little.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::costs::{Cost, Costs};
use super::moves::Moves;
use super::nodes::{NEVER, NodeId, Nodes};

/// How demand gets from one node to the next.
#[derive(Debug, Clone, Copy)]
pub enum Way {
    /// A unit moves, by this one of the node's exits.
    Exit(usize),
    /// The node drains more into its parent.
    Up,
    /// The child drains less.
    Down,
}

#[derive(Debug, Clone, Copy)]
pub struct Hop {
    pub from: NodeId,
    pub to: NodeId,
    pub way: Way,
}

#[derive(Default)]
pub struct Search {
    distances: Vec<Cost>,
    arrivals: Vec<Option<Hop>>,
    settled: Vec<NodeId>,
    queue: BinaryHeap<Reverse<(Cost, Event, NodeId)>>,
}

/// In the order in which they are taken at one distance, which ends a search as early as can be.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    End,
    Reach,
    Wake,
}

impl Search {
    /// Finds the way, last hop first, and raises prices by just enough to make it free.
    pub fn run(&mut self, start: NodeId, nodes: &mut Nodes, moves: &mut Moves, costs: &mut impl Costs) -> Vec<Hop> {
        self.distances.clear();
        self.distances.resize(nodes.all.len(), NEVER);
        self.arrivals.resize(nodes.all.len(), None);
        self.settled.clear();
        self.queue.clear();
        (self.distances[start], self.arrivals[start]) = (0, None);
        self.queue.push(Reverse((0, Event::Reach, start)));

        while let Some(Reverse((distance, event, node))) = self.queue.pop() {
            match event {
                Event::End => {
                    self.settled.iter().for_each(|&node| nodes.prices[node] += distance - self.distances[node]);
                    return std::iter::successors(self.arrivals[node], |hop| self.arrivals[hop.from]).collect();
                }
                Event::Reach if distance > self.distances[node] => continue,
                Event::Reach => self.settle(node, nodes, moves),
                Event::Wake => {
                    if let Some(exit) = moves.wake(node, nodes, costs) {
                        self.try_exit(node, exit, nodes, moves);
                    }
                }
            }
            if let Some(alarm) = moves.alarm(node) {
                self.queue.push(Reverse((self.distances[node] + alarm - nodes.prices[node], Event::Wake, node)));
            }
        }
        Vec::new()
    }

    fn settle(&mut self, from: NodeId, nodes: &Nodes, moves: &Moves) {
        self.settled.push(from);
        let node = &nodes.all[from];
        if let Some(to) = node.parent {
            self.try_hop(Hop { from, to, way: Way::Up }, node.more().0, nodes);
        }
        for &to in &node.children {
            if let Some((cost, _)) = nodes.all[to].less() {
                self.try_hop(Hop { from, to, way: Way::Down }, cost, nodes);
            }
        }
        (0..moves.exits[from].len()).for_each(|exit| self.try_exit(from, exit, nodes, moves));
    }

    fn try_exit(&mut self, from: NodeId, position: usize, nodes: &Nodes, moves: &Moves) {
        let exit = &moves.exits[from][position];
        if let Some(cost) = exit.cheapest {
            self.try_hop(Hop { from, to: exit.to, way: Way::Exit(position) }, cost, nodes);
        }
    }

    fn try_hop(&mut self, hop: Hop, cost: Cost, nodes: &Nodes) {
        let distance = self.distances[hop.from] + cost + nodes.prices[hop.to] - nodes.prices[hop.from];
        if distance < self.distances[hop.to] {
            (self.distances[hop.to], self.arrivals[hop.to]) = (distance, Some(hop));
            let event = if nodes.all[hop.to].excess < 0 { Event::End } else { Event::Reach };
            self.queue.push(Reverse((distance, event, hop.to)));
        }
    }
}

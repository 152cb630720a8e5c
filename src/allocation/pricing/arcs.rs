//! The ways in which demand can get from one node to another, and what the cheapest of each costs.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashMap;

use super::costs::{Cost, NEVER};
use super::nodes::{NodeId, Nodes};

pub type ArcId = usize;

/// A position in the band's stakes.
pub type StakeId = u32;

pub struct Arcs {
    pub all: Vec<Arc>,
    /// By arc, without prices. Searches read little else, so it is kept apart.
    pub costs: Vec<Cost>,
    /// By node.
    pub leaving: Vec<Vec<End>>,
    pub entering: Vec<Vec<End>>,
    /// How many moves have been listed.
    pub listed: usize,
    /// By node, its arc up. The arc down is the next.
    ups: Vec<ArcId>,
    exits: HashMap<(u32, u32), u32>,
    holds_up_empty_nodes: bool,
}

/// An arc of some node, and the node at its other end.
#[derive(Clone, Copy)]
pub struct End {
    pub node: u32,
    pub arc: u32,
}

pub struct Arc {
    pub from: NodeId,
    pub to: NodeId,
    pub way: Way,
    /// No move this way that is not listed adds as little as this to the cost.
    pub guard: Cost,
    /// No unit that started at `from` has a smaller margin this way. [`NEVER`] if the arc needs no guard.
    pub least_margin: Cost,
    pub moves: BinaryHeap<Reverse<Move>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Way {
    /// The node drains more into its parent.
    Up,
    /// The child drains less.
    Down,
    /// A unit moves.
    Exit,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Move {
    pub added: Cost,
    pub from: StakeId,
    pub to: StakeId,
}

impl Arcs {
    /// Only the arcs of the capacity tree.
    pub fn new(nodes: &Nodes) -> Self {
        let count = nodes.all.len();
        let mut arcs = Self {
            all: Vec::new(),
            costs: Vec::new(),
            leaving: vec![Vec::new(); count],
            entering: vec![Vec::new(); count],
            listed: 0,
            ups: vec![0; count],
            exits: HashMap::default(),
            holds_up_empty_nodes: false,
        };
        for (id, node) in nodes.all.iter().enumerate() {
            let Some(parent) = node.parent else { continue };
            arcs.ups[id] = arcs.add(id, parent, Way::Up);
            arcs.add(parent, id, Way::Down);
            arcs.follow_draining(id, nodes);
        }
        arcs
    }

    pub fn follow_draining(&mut self, node: NodeId, nodes: &Nodes) {
        self.costs[self.ups[node]] = nodes.all[node].more().0;
        let (cost, amount) = nodes.all[node].less();
        self.costs[self.ups[node] + 1] = if amount.0 > 0 || self.holds_up_empty_nodes { cost } else { NEVER };
    }

    /// Raises the price of each empty node to its parent's, and keeps it from falling below, by an arc down that
    /// carries nothing. No node may be too full from now on, as its demand would try that way for ever.
    pub fn hold_up_empty_nodes(&mut self, nodes: &mut Nodes) {
        self.holds_up_empty_nodes = true;
        for id in 0..nodes.all.len() {
            let Some(parent) = nodes.all[id].parent else { continue };
            nodes.prices[id] = nodes.prices[id].max(nodes.prices[parent]);
            self.follow_draining(id, nodes);
        }
    }

    /// Makes it if there is none yet.
    pub fn exit(&mut self, from: NodeId, to: NodeId) -> ArcId {
        let key = (from as u32, to as u32);
        self.exits.get(&key).map(|&arc| arc as ArcId).unwrap_or_else(|| {
            let arc = self.add(from, to, Way::Exit);
            self.exits.insert(key, arc as u32);
            arc
        })
    }

    pub fn list(&mut self, from: NodeId, to: NodeId, listed: Move) {
        let arc = self.exit(from, to);
        self.listed += 1;
        self.all[arc].moves.push(Reverse(listed));
        self.costs[arc] = self.costs[arc].min(listed.added);
    }

    /// Drops the cheapest moves of an exit while they `are_spent`, and works out its cost anew.
    pub fn refresh(&mut self, arc: ArcId, are_spent: impl Fn(Move) -> bool) {
        let Arc { guard, moves, .. } = &mut self.all[arc];
        while moves.peek().is_some_and(|first| are_spent(first.0)) {
            moves.pop();
        }
        self.costs[arc] = moves.peek().map_or(NEVER, |first| first.0.added).min(*guard);
    }

    fn add(&mut self, from: NodeId, to: NodeId, way: Way) -> ArcId {
        let arc = self.all.len();
        self.all.push(Arc { from, to, way, guard: NEVER, least_margin: NEVER, moves: BinaryHeap::new() });
        self.costs.push(NEVER);
        self.leaving[from].push(End { node: to as u32, arc: arc as u32 });
        self.entering[to].push(End { node: from as u32, arc: arc as u32 });
        arc
    }
}

//! One cluster's side of the proposals: what it holds, and whom it would turn away next.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::amounts::{CapacityTree, Demand};
use super::problem::Priority;
use crate::config::ClassId;

/// A position in the list of all holdings.
pub type HoldingId = usize;

#[derive(Debug)]
pub struct Waitlist {
    room: Demand,
    /// One for each class with a limit, then one for all other classes.
    nodes: Vec<Node>,
}

#[derive(Debug)]
struct Node {
    class: Option<ClassId>,
    room: Demand,
    held: BinaryHeap<Reverse<(Priority, HoldingId)>>,
}

/// What more demand of one class would meet.
#[derive(Debug, Clone, Copy)]
pub enum Vacancy {
    Room(Demand),
    /// It can only displace `holding`, the lowest below the full node, and no more than `at_most` before that changes.
    Displace {
        priority: Priority,
        holding: HoldingId,
        at_most: Demand,
    },
    /// A limit of zero.
    Closed,
}

impl Vacancy {
    pub fn admits(self, newcomer: Priority) -> bool {
        match self {
            Self::Room(_) => true,
            Self::Displace { priority, .. } => newcomer > priority,
            Self::Closed => false,
        }
    }
}

impl Waitlist {
    pub fn new(limits: &CapacityTree) -> Self {
        let limited = limits.classes.iter().map(|&(class, room)| (Some(class), room));
        let nodes = limited.chain([(None, Demand::UNLIMITED)]);
        let nodes = nodes.map(|(class, room)| Node { class, room, held: BinaryHeap::new() });
        Self { room: limits.total, nodes: nodes.collect() }
    }

    pub fn vacancy(&self, class: ClassId) -> Vacancy {
        let own = &self.nodes[self.node_of(class)];
        let room = own.room.min(self.room);
        if room > Demand::ZERO {
            return Vacancy::Room(room);
        }
        let lowest =
            if own.room == Demand::ZERO { own.lowest() } else { self.nodes.iter().filter_map(Node::lowest).min() };
        lowest.map_or(Vacancy::Closed, |(priority, holding)| {
            // Displacing another class uses up the room of this one.
            let at_most = if lowest == own.lowest() { Demand::UNLIMITED } else { own.room };
            Vacancy::Displace { priority, holding, at_most }
        })
    }

    pub fn enlist(&mut self, class: ClassId, priority: Priority, holding: HoldingId) {
        let node = self.node_of(class);
        self.nodes[node].held.push(Reverse((priority, holding)));
    }

    pub fn take(&mut self, class: ClassId, demand: Demand) {
        let node = self.node_of(class);
        self.nodes[node].room -= demand;
        self.room -= demand;
    }

    /// Gives up demand of the lowest holding of `class`, and with `emptied` the holding itself.
    pub fn release(&mut self, class: ClassId, demand: Demand, emptied: bool) {
        let node = self.node_of(class);
        self.nodes[node].room += demand;
        self.room += demand;
        if emptied {
            self.nodes[node].held.pop();
        }
    }

    fn node_of(&self, class: ClassId) -> usize {
        self.nodes.iter().position(|node| node.class == Some(class)).unwrap_or(self.nodes.len() - 1)
    }
}

impl Node {
    fn lowest(&self) -> Option<(Priority, HoldingId)> {
        self.held.peek().map(|lowest| lowest.0)
    }
}

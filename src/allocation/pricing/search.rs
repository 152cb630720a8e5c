//! Moves prices and demand until every node carries what its price says.
//!
//! Each sweep is one run of Dijkstra's search, which finds for all the nodes in trouble at once their cheapest way out.
//! Their prices move by just enough to make those ways free, and each passes on what it can. So a sweep moves about
//! one unit for every node that it looks at, and it looks only at nodes that have been in trouble lately.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::arcs::End;
use super::band::Band;
use super::costs::{Cost, Costs, NEVER};
use super::nodes::NodeId;
use crate::allocation::amounts::Demand;

/// A node leaves the search after this many sweeps without trouble, and twice as many each time that it comes back.
/// Demand could otherwise go round for ever, from one node that has just left to the next.
const PATIENCE: usize = 8;

/// Looking at this many arcs takes about as long as listing a move, or settling a node.
const ARCS_PER_WORK: usize = 32;

/// How a search ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Exact,
    OutOfWork,
    /// A price fell so far that lists would have to be read again.
    BelowFloor,
}

/// Its value is the sign of the change in prices.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    /// Nodes with too much demand raise their prices, and push it away.
    Rising = 1,
    /// Nodes with too little lower theirs, and pull some in.
    Falling = -1,
}

/// Takes off what is `left` the nodes and arcs of each sweep, and the band's own work. `most_moves` bounds only
/// the sweeps and the moves that they list.
pub fn balance(band: &mut Band, costs: &impl Costs, most_moves: usize, left: &mut usize) -> Ending {
    let mut swept = 0;
    let ending = sweep(band, costs, most_moves, *left, &mut swept);
    *left = left.saturating_sub(swept + band.work());
    ending
}

fn sweep(band: &mut Band, costs: &impl Costs, most_moves: usize, most_work: usize, swept: &mut usize) -> Ending {
    let listed_at_start = band.arcs.listed;
    // Pushing leaves no node short and pulling leaves none too full, so one turn of each is enough.
    for direction in [Direction::Rising, Direction::Falling] {
        if direction == Direction::Falling {
            band.hold_up_empty_nodes(costs);
        }
        let mut search = Search::new(band, direction);
        while search.find_ways(band) {
            *swept +=
                search.members.iter().map(|&node| 1 + band.arcs.leaving[node].len() / ARCS_PER_WORK).sum::<usize>();
            if *swept + band.work() > most_work || *swept + band.arcs.listed - listed_at_start > most_moves {
                return Ending::OutOfWork;
            }
            if !search.move_prices(band) {
                return Ending::BelowFloor;
            }
            search.move_demand(band, costs, most_work - *swept);
        }
    }
    Ending::Exact
}

struct Search {
    direction: Direction,
    sweep: usize,
    /// The nodes whose prices may move. Any other node is a way out.
    members: Vec<NodeId>,
    /// By node, for a member: the last sweep in which it was in trouble.
    last_trouble: Vec<Option<usize>>,
    patience: Vec<usize>,
    /// By node: how far its price must move, and the arc that this makes free. Zero unless it is a member.
    distances: Vec<Cost>,
    ways: Vec<Option<End>>,
    /// Nearest first.
    settled: Vec<NodeId>,
    queue: BinaryHeap<Reverse<(Cost, NodeId)>>,
    /// Nodes as near as the last that was settled. Taking them in turn keeps the ways short.
    level: VecDeque<NodeId>,
}

impl Search {
    fn new(band: &Band, direction: Direction) -> Self {
        let count = band.nodes.all.len();
        let (members, settled, queue, level) = Default::default();
        let (last_trouble, distances, ways) = (vec![None; count], vec![0; count], vec![None; count]);
        let patience = vec![PATIENCE; count];
        let mut search =
            Self { direction, sweep: 0, members, last_trouble, patience, distances, ways, settled, queue, level };
        (0..count).for_each(|node| search.enlist_if_troubled(node, band));
        search
    }

    /// What the node must pass on. Below zero, it has a use for what others pass on.
    fn trouble(&self, node: NodeId, band: &Band) -> i128 {
        band.nodes.all[node].excess * self.direction as i128
    }

    fn enlist_if_troubled(&mut self, node: NodeId, band: &Band) {
        let is_troubled = node != band.nodes.root() && self.trouble(node, band) > 0;
        if is_troubled && self.last_trouble[node].replace(self.sweep).is_none() {
            self.members.push(node);
        }
    }

    /// False if no node is in trouble.
    fn find_ways(&mut self, band: &Band) -> bool {
        let (arcs, prices, sign) = (&band.arcs, &band.nodes.prices, self.direction as Cost);
        let (ahead, behind) = match self.direction {
            Direction::Rising => (&arcs.leaving, &arcs.entering),
            Direction::Falling => (&arcs.entering, &arcs.leaving),
        };
        let length = |arc: u32, from: NodeId, to: NodeId| arcs.costs[arc as usize] + sign * (prices[to] - prices[from]);
        self.settled.clear();
        self.queue.clear();
        self.level.clear();
        let mut troubled = 0;
        for &node in &self.members {
            troubled += usize::from(self.trouble(node, band) > 0);
            let (mut distance, mut way) = (NEVER, None);
            for &end in &ahead[node] {
                let is_outside = self.last_trouble[end.node as usize].is_none();
                let length = if is_outside { length(end.arc, node, end.node as usize) } else { NEVER };
                if length < distance {
                    (distance, way) = (length, Some(end));
                }
            }
            (self.distances[node], self.ways[node]) = (distance, way);
            if distance == 0 {
                self.level.push_back(node);
            } else if distance < NEVER / 2 {
                self.queue.push(Reverse((distance, node)));
            }
        }
        while troubled > 0 {
            let Some(node) = self.nearest() else { break };
            self.settled.push(node);
            troubled -= usize::from(self.trouble(node, band) > 0);
            let distance = self.distances[node];
            for end in &behind[node] {
                let other = end.node as usize;
                let farther = distance + length(end.arc, other, node);
                if farther < self.distances[other] {
                    (self.distances[other], self.ways[other]) = (farther, Some(End { node: node as u32, ..*end }));
                    if farther == distance {
                        self.level.push_back(other);
                    } else {
                        self.queue.push(Reverse((farther, other)));
                    }
                }
            }
        }
        !self.settled.is_empty()
    }

    fn nearest(&mut self) -> Option<NodeId> {
        let mut queued = std::iter::from_fn(|| self.queue.pop());
        let is_current = |&Reverse((distance, node)): &Reverse<(Cost, NodeId)>| distance == self.distances[node];
        self.level.pop_front().or_else(|| queued.find(is_current).map(|first| first.0.1))
    }

    /// False if a price has fallen below its floor.
    fn move_prices(&mut self, band: &mut Band) -> bool {
        let farthest = self.settled.last().map_or(0, |&node| self.distances[node]);
        for &node in &self.members {
            band.nodes.prices[node] += std::mem::take(&mut self.distances[node]).min(farthest) * self.direction as Cost;
        }
        self.members.iter().all(|&node| band.nodes.prices[node] >= band.nodes.all[node].floor)
    }

    /// Farthest first, so that a node can pass on at once what it is given.
    fn move_demand(&mut self, band: &mut Band, costs: &impl Costs, most_work: usize) {
        self.sweep += 1;
        while let Some(node) = self.settled.pop().filter(|_| band.work() <= most_work) {
            if let (Some(way), trouble @ 1..) = (self.ways[node], self.trouble(node, band)) {
                self.last_trouble[node] = Some(self.sweep);
                band.carry(way.arc as usize, Demand(u64::try_from(trouble).unwrap_or(u64::MAX)), costs);
                self.enlist_if_troubled(way.node as usize, band);
            }
        }
        self.members.retain(|&node| {
            let stays = self.last_trouble[node].take_if(|last| *last + self.patience[node] < self.sweep).is_none();
            self.patience[node] *= if stays { 1 } else { 2 };
            stays
        });
    }
}

//! The one pass over all units, which seats each where it is cheapest and files it under its margin.
//!
//! A margin is how far prices must move before the unit could want another cluster. Until they have, the unit sleeps:
//! it is only a part of its node's load, and its list is not read again.

use super::costs::{Cost, Costs, NEVER, Quote};
use super::nodes::{NodeId, Nodes};
use crate::config::ClusterId;

/// The number of bits in a margin. Sleepers are filed by it, and woken an octave at a time.
pub type Octave = u32;

const END: u32 = u32::MAX;

pub struct Sleepers {
    /// By unit. `None` if it has no demand or no cluster.
    pub seats: Vec<Option<ClusterId>>,
    /// By cluster, the lowest standing of the units that start there.
    pub lowest_standings: Vec<u8>,
    /// By node and octave, the first unit of a chain.
    firsts: Vec<[u32; Cost::BITS as usize]>,
    /// By unit, the next of its chain.
    next: Vec<u32>,
    /// For each node, a bit for each node whose price went into the margin of one of its units.
    neighbours: Vec<u64>,
    words_per_node: usize,
}

pub fn octave(margin: Cost) -> Octave {
    Cost::BITS - margin.max(0).leading_zeros()
}

/// What a cluster at `price` counts as in a margin, if the unit ranks it above its seat. Proposals ask for such a
/// cluster whatever a move costs, and a standing there outranks any price.
#[inline]
pub fn when_passed(quote: Quote, price: Cost) -> Cost {
    if quote.standing > 0 { -NEVER } else { quote.cost + price }
}

impl Sleepers {
    /// Adds each unit's demand to the excess of its node. Margins above `horizon` may be understated.
    pub fn seat_all(nodes: &mut Nodes, costs: &mut impl Costs, horizon: Cost) -> Self {
        let (units, count) = (nodes.problem.units, nodes.all.len());
        let words_per_node = count.div_ceil(64);
        let mut sleepers = Self {
            seats: vec![None; units.len()],
            lowest_standings: vec![u8::MAX; nodes.root()],
            firsts: vec![[END; _]; count],
            next: vec![0; units.len()],
            neighbours: vec![0; count * words_per_node],
            words_per_node,
        };
        let (mut loads, mut read) = (vec![0; count], vec![0; nodes.root()]);
        for (index, unit) in units.iter().enumerate().filter(|(_, unit)| unit.demand.0 > 0) {
            let (floor, entrances) = nodes.view(unit);
            let (mut least, mut runner_up, mut if_passed) = (NEVER, NEVER, NEVER);
            let (mut cluster, mut standing, mut length) = (ClusterId(0), 0, 0);
            for quote in costs.quotes(index) {
                if quote.cost + floor >= least + horizon {
                    runner_up = runner_up.min(quote.cost + floor);
                    break;
                }
                let node = entrances[quote.cluster.index()];
                let price = nodes.prices[node];
                let priced = quote.full_cost() + price;
                // Which cluster is cheapest follows no pattern, so a branch would often be mispredicted.
                let is_cheapest = priced < least;
                runner_up = std::hint::select_unpredictable(is_cheapest, if_passed, runner_up.min(priced));
                cluster = std::hint::select_unpredictable(is_cheapest, quote.cluster, cluster);
                standing = std::hint::select_unpredictable(is_cheapest, quote.standing, standing);
                least = least.min(priced);
                if_passed = if_passed.min(when_passed(quote, price));
                read[length] = node;
                length += 1;
            }
            if length == 0 {
                continue;
            }
            let node = entrances[cluster.index()];
            loads[node] += unit.demand.0;
            sleepers.seats[index] = Some(cluster);
            sleepers.lowest_standings[cluster.index()] = sleepers.lowest_standings[cluster.index()].min(standing);
            let row = &mut sleepers.neighbours[node * words_per_node..][..words_per_node];
            read[..length].iter().for_each(|other| row[other / 64] |= 1 << (other % 64));
            if runner_up < NEVER {
                let first = &mut sleepers.firsts[node][octave(runner_up - least) as usize];
                sleepers.next[index] = std::mem::replace(first, index as u32);
            }
        }
        nodes.all.iter_mut().zip(loads).for_each(|(node, load)| node.excess += i128::from(load));
        sleepers
    }

    pub fn lowest_octave(&self, node: NodeId) -> Option<Octave> {
        self.firsts[node].iter().position(|&first| first != END).map(|octave| octave as Octave)
    }

    /// Removes the units of one octave.
    pub fn take(&mut self, node: NodeId, octave: Octave) -> impl Iterator<Item = usize> {
        let unit = |link: u32| (link != END).then_some(link as usize);
        let first = std::mem::replace(&mut self.firsts[node][octave as usize], END);
        std::iter::successors(unit(first), move |&last| unit(self.next[last]))
    }

    pub fn is_neighbour(&self, node: NodeId, other: NodeId) -> bool {
        self.neighbours[node * self.words_per_node + other / 64] >> (other % 64) & 1 == 1
    }

    pub fn neighbours(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        let words = self.neighbours[node * self.words_per_node..][..self.words_per_node].iter().enumerate();
        let bits = words.filter(|(_, word)| **word != 0).flat_map(|(index, _)| index * 64..(index + 1) * 64);
        bits.filter(move |&other| other != node && self.is_neighbour(node, other))
    }
}

//! The one pass over all units, which seats each where it is cheapest and files it under its margin.
//!
//! A margin is how far prices must move before the unit could want another cluster. Until they have, the unit sleeps:
//! it is only a part of its node's load, and its list is not read again.

use std::hint::select_unpredictable;

use super::costs::{BATCH, Cost, Costs, NEVER};
use super::nodes::{NodeId, Nodes};
use crate::config::ClusterId;

/// The number of bits in a margin. Sleepers are filed by it, and woken an octave at a time.
pub type Octave = u32;

/// The margin towards a cluster above the seat where the unit has a standing, which outranks any price.
pub const OUTRANKING: Cost = 0;

/// Margins towards a neighbour are told apart up to here.
const FAR: Cost = u16::MAX as Cost;

pub struct Sleepers {
    /// By unit. `None` if it has no demand or no cluster.
    pub seats: Vec<Option<ClusterId>>,
    /// By cluster, the lowest standing of the units that start there.
    pub lowest_standings: Vec<u8>,
    /// By node, the most that it adds to the cost of one of its units to move up its list. Only the cost of moving can
    /// take that above zero.
    pub dearest_rises: Vec<Cost>,
    /// By node and octave.
    units: Vec<Vec<Vec<u32>>>,
}

/// For each node, the others on the lists of its units, as far as those were read.
pub struct Neighbours {
    /// By node and other node: how far the least margin lies below [`FAR`]. Zero is no neighbour.
    nearness: Vec<Vec<u16>>,
    /// How many pairs that is, and how many quotes were read.
    pub count: usize,
    pub read: usize,
}

/// A cluster on a list, with its price.
#[derive(Clone, Copy, Default)]
struct Priced {
    node: NodeId,
    cluster: u16,
    standing: u8,
    cost: Cost,
}

pub fn octave(margin: Cost) -> Octave {
    Cost::BITS - margin.max(0).leading_zeros()
}

impl Sleepers {
    /// Adds each unit's demand to the excess of its node. Margins above `horizon` may be understated.
    ///
    /// It leaves off unless it `goes_on` with so many quotes read and neighbours found.
    pub fn seat_all(
        nodes: &mut Nodes,
        costs: &impl Costs,
        horizon: Cost,
        goes_on: impl Fn(usize, usize) -> bool,
    ) -> (Self, Neighbours) {
        let (units, count) = (nodes.problem.units, nodes.all.len());
        let mut sleepers = Self {
            seats: vec![None; units.len()],
            lowest_standings: vec![u8::MAX; nodes.root()],
            dearest_rises: vec![-NEVER; count],
            units: vec![Vec::new(); count],
        };
        let mut neighbours = Neighbours { nearness: vec![Vec::new(); count], count: 0, read: 0 };
        let (mut loads, mut read) = (vec![0_u64; count], vec![Priced::default(); nodes.root()]);
        for (index, unit) in units.iter().enumerate().filter(|(_, unit)| unit.demand.0 > 0) {
            if !goes_on(neighbours.read, neighbours.count) {
                break;
            }
            if index % BATCH == 0 {
                costs.read_ahead(index);
            }
            let (floor, entrances) = nodes.view(unit);
            let (mut least, mut cheapest, mut length, mut unread) = (NEVER, 0, 0, NEVER);
            let (mut dearest, mut rise) = (-NEVER, -NEVER);
            for quote in costs.quotes(index) {
                if quote.cost + floor >= least + horizon {
                    unread = quote.cost + floor - least;
                    break;
                }
                let node = entrances[quote.cluster.index()];
                let cost = quote.full_cost() + nodes.prices[node];
                // Which cluster is cheapest follows no pattern, so a branch would often be mispredicted.
                cheapest = select_unpredictable(cost < least, length, cheapest);
                rise = select_unpredictable(cost < least, dearest - quote.full_cost(), rise);
                (least, dearest) = (least.min(cost), dearest.max(quote.full_cost()));
                read[length] = Priced { node, cluster: quote.cluster.0, standing: quote.standing, cost };
                length += 1;
            }
            if length == 0 {
                continue;
            }
            let Priced { node, cluster, standing, .. } = read[cheapest];
            neighbours.read += length;
            loads[node] += unit.demand.0;
            sleepers.seats[index] = Some(ClusterId(cluster));
            let lowest = &mut sleepers.lowest_standings[usize::from(cluster)];
            *lowest = standing.min(*lowest);
            sleepers.dearest_rises[node] = rise.max(sleepers.dearest_rises[node]);
            read[cheapest].cost = least + NEVER;
            let margin = |(at, other): (usize, &Priced)| {
                (other.node, if other.standing > 0 && at < cheapest { OUTRANKING } else { other.cost - least })
            };
            let margin = neighbours.note(node, read[..length].iter().enumerate().map(margin)).min(unread);
            if margin < NEVER {
                sleepers.file(node, octave(margin), index);
            }
        }
        nodes.all.iter_mut().zip(loads).for_each(|(node, load)| node.excess += i128::from(load));
        (sleepers, neighbours)
    }

    pub fn lowest_octave(&self, node: NodeId) -> Option<Octave> {
        self.units[node].iter().position(|units| !units.is_empty()).map(|octave| octave as Octave)
    }

    pub fn at(&self, node: NodeId) -> impl Iterator<Item = u32> {
        self.units[node].iter().flatten().copied()
    }

    /// Removes the units of one octave.
    pub fn take(&mut self, node: NodeId, octave: Octave) -> Vec<u32> {
        self.units[node].get_mut(octave as usize).map(std::mem::take).unwrap_or_default()
    }

    #[inline]
    fn file(&mut self, node: NodeId, octave: Octave, unit: usize) {
        let (octaves, octave) = (&mut self.units[node], octave as usize);
        if octaves.len() <= octave {
            octaves.resize(octave + 1, Vec::new());
        }
        octaves[octave].push(unit as u32);
    }
}

impl Neighbours {
    /// Each with a margin that no unit of the node is below.
    pub fn of(&self, node: NodeId) -> impl Iterator<Item = (NodeId, Cost)> {
        let others = self.nearness[node].iter().enumerate().filter(move |&(other, &near)| near > 0 && other != node);
        others.map(|(other, &near)| (other, FAR - Cost::from(near)))
    }

    /// Takes the margins of one of the node's units, and returns the least.
    #[inline]
    fn note(&mut self, node: NodeId, margins: impl Iterator<Item = (NodeId, Cost)>) -> Cost {
        if self.nearness[node].is_empty() {
            self.nearness[node] = vec![0; self.nearness.len()];
        }
        let row = &mut self.nearness[node][..];
        margins.fold(NEVER, |least, (other, margin)| {
            let margin = margin.max(0);
            self.count += usize::from(row[other] == 0);
            row[other] = row[other].max(select_unpredictable(margin < FAR, FAR - margin, 1) as u16);
            least.min(margin)
        })
    }
}

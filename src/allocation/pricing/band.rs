//! The units that are near a move, and the moving of their demand.
//!
//! Each node has a guard on the arc to each of its neighbours: a move that carries nothing, and costs less than that
//! of any sleeper. Prices that leave no arc cheaper than free thus keep every sleeper at its cheapest node. Demand that
//! is stopped by a guard wakes the node's next octave, so the band grows only where it must.
//!
//! The guard towards the root stands for the clusters past the node's horizon, which is as far as its units' lists
//! were read. Demand that is stopped there wakes nobody: the lists are read farther, and the node gains neighbours.

use super::arcs::{ArcId, Arcs, Move, StakeId, Way};
use super::costs::{BATCH, Cost, Costs, NEVER, QUOTES_PER_WORK, Quote};
use super::nodes::{NodeId, Nodes};
use super::sleepers::{Neighbours, OUTRANKING, Octave, Sleepers, octave};
use crate::allocation::amounts::Demand;
use crate::config::ClusterId;

/// A horizon that is reached moves this many times farther.
const HORIZON_GROWTH: Cost = 3;

pub struct Band<'a> {
    pub nodes: Nodes<'a>,
    pub sleepers: Sleepers,
    pub arcs: Arcs,
    pub stakes: Vec<Stake>,
    /// By node: the first stake, or anchor, of each unit that started there and still has moves to list, and the
    /// octave of the cheapest.
    dozing: Vec<Vec<(Octave, StakeId)>>,
    /// By node, the prices from which margins are measured.
    start: Vec<Cost>,
    read: Vec<Quote>,
    quotes_read: usize,
}

/// What a unit has, or could have, in one cluster.
#[derive(Clone, Copy)]
pub struct Stake {
    pub unit: u32,
    pub cluster: ClusterId,
    pub demand: Demand,
    pub cost: Cost,
    pub side: Side,
    pub standing: u8,
    pub node: u32,
    /// A unit's stakes form a ring.
    next: StakeId,
}

/// Where a cluster is on a unit's list, against the one at which the unit started.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Above,
    Start,
    Below,
}

impl<'a> Band<'a> {
    /// Every unit starts at its cheapest node, which leaves some nodes too full and some too empty for their price.
    pub fn new(
        mut nodes: Nodes<'a>,
        sleepers: Sleepers,
        neighbours: &Neighbours,
        costs: &impl Costs,
        horizon: Cost,
    ) -> Self {
        nodes.start_draining();
        let (arcs, start, dozing) = (Arcs::new(&nodes), nodes.prices.clone(), vec![Vec::new(); nodes.all.len()]);
        let (stakes, read) = Default::default();
        let mut band = Self { nodes, sleepers, arcs, stakes, dozing, start, read, quotes_read: 0 };
        for node in 0..band.nodes.all.len() {
            let Some(lowest) = band.sleepers.lowest_octave(node) else { continue };
            for (other, margin) in neighbours.of(node).chain([(band.nodes.root(), horizon)]) {
                let arc = band.arcs.exit(node, other);
                band.arcs.all[arc].least_margin = margin;
            }
            if lowest == 0 { band.widen(node, costs) } else { band.move_guards(node) }
        }
        band
    }

    /// Moves up to `wanted` along an arc, for as long as the prices make that free.
    pub fn carry(&mut self, arc: ArcId, wanted: Demand, costs: &impl Costs) {
        let (from, to, way) = (self.arcs.all[arc].from, self.arcs.all[arc].to, self.arcs.all[arc].way);
        let (free, mut left) = (self.nodes.prices[from] - self.nodes.prices[to], wanted);
        while left > Demand::ZERO && self.arcs.costs[arc] == free {
            if way != Way::Exit {
                left -= self.drain(if way == Way::Up { from } else { to }, way, left);
                break;
            }
            match self.arcs.all[arc].moves.peek().map(|first| first.0).filter(|first| first.added == free) {
                Some(first) => left -= self.make(first, left),
                None => self.lift_guard(from, to, costs),
            }
        }
        let moved = i128::from((wanted - left).0);
        self.nodes.all[from].excess -= moved;
        self.nodes.all[to].excess += moved;
    }

    /// Lists the moves of the node's next octave.
    pub fn widen(&mut self, node: NodeId, costs: &impl Costs) {
        let Some(due) = self.lowest_octave(node) else { return };
        for (_, anchor) in self.dozing[node].extract_if(.., |dozer| dozer.0 == due).collect::<Vec<_>>() {
            self.wake(self.stakes[anchor as usize].unit as usize, Some(anchor), due, costs);
        }
        let with_tie = |unit: u32| (self.nodes.problem.units[unit as usize].tie, unit as usize);
        let mut units: Vec<_> = self.sleepers.take(node, due).into_iter().map(with_tie).collect();
        // Stakes are numbered in this order, and their numbers break ties.
        units.sort_unstable();
        for batch in units.chunks(BATCH) {
            batch.iter().for_each(|&(_, unit)| costs.touch(unit));
            batch.iter().for_each(|&(_, unit)| self.wake(unit, None, due, costs));
        }
        self.move_guards(node);
    }

    /// See [`Arcs::hold_up_empty_nodes`]. A price that this raises may pass the guards of units that have left.
    pub fn hold_up_empty_nodes(&mut self, costs: &impl Costs) {
        self.arcs.hold_up_empty_nodes(&mut self.nodes);
        for node in 0..self.nodes.all.len() {
            while let Some(to) = self.passed_guard(node) {
                self.lift_guard(node, to, costs);
            }
        }
    }

    /// All that it has done since it was made.
    pub fn work(&self) -> usize {
        self.arcs.listed + self.arcs.all.len() + self.quotes_read / QUOTES_PER_WORK
    }

    /// The unit's other stakes.
    pub fn others(&self, stake: StakeId) -> impl Iterator<Item = &Stake> {
        let after = move |&at: &StakeId| Some(self.stakes[at as usize].next).filter(|&next| next != stake);
        std::iter::successors(after(&stake), after).map(|other| &self.stakes[other as usize])
    }

    /// The node's neighbours, each with the guard towards it.
    pub fn guards(&self, node: NodeId) -> impl Iterator<Item = (NodeId, Cost)> {
        self.arcs.leaving[node].iter().map(|end| (end.node as NodeId, self.arcs.all[end.arc as usize].guard))
    }

    fn lowest_octave(&self, node: NodeId) -> Option<Octave> {
        self.dozing[node].iter().map(|dozer| dozer.0).chain(self.sleepers.lowest_octave(node)).min()
    }

    fn passed_guard(&self, node: NodeId) -> Option<NodeId> {
        let prices = &self.nodes.prices;
        self.guards(node).find(|&(to, guard)| guard + prices[to] < prices[node]).map(|(to, _)| to)
    }

    fn lift_guard(&mut self, node: NodeId, to: NodeId, costs: &impl Costs) {
        if to == self.nodes.root() { self.look_farther(node, costs) } else { self.widen(node, costs) }
    }

    /// Moves the node's horizon, and guards the ways to the clusters that come into view.
    fn look_farther(&mut self, node: NodeId, costs: &impl Costs) {
        let to_root = self.arcs.exit(node, self.nodes.root());
        let old = self.arcs.all[to_root].least_margin;
        let (mut margins, mut horizon) = (vec![NEVER; self.nodes.all.len()], NEVER);
        let dozers = self.dozing[node].iter().map(|dozer| self.stakes[dozer.1 as usize].unit);
        for index in dozers.chain(self.sleepers.at(node)).map(|unit| unit as usize) {
            let (floor, entrances) = self.nodes.view(&self.nodes.problem.units[index]);
            let mut quotes = costs.quotes(index).inspect(|_| self.quotes_read += 1);
            let Some(own) = quotes.find(|quote| Some(quote.cluster) == self.sleepers.seats[index]) else { continue };
            let priced = own.full_cost() + self.start[node];
            for quote in quotes.skip_while(|quote| quote.cost + floor - priced < old) {
                if quote.cost + floor - priced >= old * HORIZON_GROWTH {
                    horizon = horizon.min(quote.cost + floor - priced);
                    break;
                }
                let other = entrances[quote.cluster.index()];
                margins[other] = margins[other].min(quote.full_cost() + self.start[other] - priced);
            }
        }
        self.arcs.all[to_root].least_margin = horizon;
        for (other, margin) in margins.into_iter().enumerate().filter(|&(_, margin)| margin < NEVER) {
            let arc = self.arcs.exit(node, other);
            self.arcs.all[arc].least_margin = margin.min(self.arcs.all[arc].least_margin);
        }
        self.move_guards(node);
    }

    fn move_guards(&mut self, node: NodeId) {
        let least_unlisted = self.lowest_octave(node).map_or(NEVER, |lowest| 1 << (lowest - 1));
        for at in 0..self.arcs.leaving[node].len() {
            let id = self.arcs.leaving[node][at].arc as ArcId;
            let arc = &mut self.arcs.all[id];
            // Margins count on the neighbours' prices, and the horizon only on the floor under them.
            let is_horizon = arc.to == self.nodes.root() && least_unlisted < NEVER;
            let margin = if is_horizon { arc.least_margin } else { arc.least_margin.max(least_unlisted) };
            let guard = if margin < NEVER { margin - 1 + self.start[node] - self.start[arc.to] } else { NEVER };
            if std::mem::replace(&mut arc.guard, guard) != guard {
                self.arcs.refresh(id, |_| false);
            }
        }
    }

    /// Lists the unit's moves up to the octave `due`. With an `anchor`, those below `due` have been listed.
    fn wake(&mut self, index: usize, anchor: Option<StakeId>, due: Octave, costs: &impl Costs) {
        let (unit, seat) = (&self.nodes.problem.units[index], self.sleepers.seats[index]);
        let (mut read, mut quotes) = (std::mem::take(&mut self.read), costs.quotes(index));
        read.clear();
        let Some(own) = quotes.by_ref().inspect(|&quote| read.push(quote)).find(|quote| Some(quote.cluster) == seat)
        else {
            return;
        };
        read.pop();
        let (floor, entrances) = self.nodes.view(unit);
        let node = entrances[own.cluster.index()];
        let (priced, passed) = (own.full_cost() + self.start[node], read.len());
        let stake = |quote: Quote, side: Side, node: NodeId, demand: Demand, next: StakeId| Stake {
            unit: index as u32,
            cluster: quote.cluster,
            demand,
            cost: quote.full_cost(),
            side,
            standing: quote.standing,
            node: node as u32,
            next,
        };
        let listed_from = if anchor.is_some() { due } else { 0 };
        let anchor = anchor.unwrap_or_else(|| {
            let id = self.stakes.len() as StakeId;
            self.stakes.push(stake(own, Side::Start, node, unit.demand, id));
            id
        });

        let (first_new, mut unlisted) = (self.stakes.len(), NEVER);
        for (position, quote) in read.iter().copied().chain(quotes).enumerate() {
            self.quotes_read += 1;
            let at_floor = quote.cost + floor - priced;
            if position >= passed && octave(at_floor) > due {
                unlisted = unlisted.min(at_floor);
                break;
            }
            let other = entrances[quote.cluster.index()];
            let side = if position < passed { Side::Above } else { Side::Below };
            let outranks = side == Side::Above && quote.standing > 0;
            let margin = if outranks { OUTRANKING } else { quote.full_cost() + self.start[other] - priced };
            if octave(margin) > due {
                unlisted = unlisted.min(margin);
            } else if octave(margin) >= listed_from {
                let id = self.stakes.len() as StakeId;
                let next = std::mem::replace(&mut self.stakes[anchor as usize].next, id);
                self.stakes.push(stake(quote, side, other, Demand::ZERO, next));
            }
        }
        self.read = read;
        if unlisted < NEVER {
            self.dozing[node].push((octave(unlisted), anchor));
        }
        for new in first_new..self.stakes.len() {
            self.for_others(new as StakeId, |band, holder| {
                if band.stakes[holder as usize].demand > Demand::ZERO {
                    band.list(holder, new as StakeId);
                }
            });
        }
    }

    fn drain(&mut self, id: NodeId, way: Way, wanted: Demand) -> Demand {
        let node = &mut self.nodes.all[id];
        let moved = wanted.min(if way == Way::Up { node.more().1 } else { node.less().1 });
        node.drained = if way == Way::Up { node.drained + moved } else { node.drained - moved };
        self.arcs.follow_draining(id, &self.nodes);
        moved
    }

    fn make(&mut self, Move { from, to, .. }: Move, wanted: Demand) -> Demand {
        let moved = wanted.min(self.stakes[from as usize].demand);
        self.stakes[from as usize].demand -= moved;
        self.stakes[to as usize].demand += moved;
        if self.stakes[to as usize].demand == moved {
            self.for_others(to, |band, other| band.list(to, other));
        }
        if self.stakes[from as usize].demand == Demand::ZERO {
            self.for_others(from, |Self { arcs, stakes, .. }, other| {
                let arc = arcs.exit(stakes[from as usize].node as NodeId, stakes[other as usize].node as NodeId);
                arcs.refresh(arc, |first| stakes[first.from as usize].demand == Demand::ZERO);
            });
        }
        moved
    }

    fn list(&mut self, from: StakeId, to: StakeId) {
        let (holder, other) = (&self.stakes[from as usize], &self.stakes[to as usize]);
        self.arcs.list(holder.node as NodeId, other.node as NodeId, Move { added: other.cost - holder.cost, from, to });
    }

    fn for_others(&mut self, stake: StakeId, mut visit: impl FnMut(&mut Self, StakeId)) {
        let mut other = self.stakes[stake as usize].next;
        while other != stake {
            visit(self, other);
            other = self.stakes[other as usize].next;
        }
    }
}

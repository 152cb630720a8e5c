//! Seats all demand without prices, and as near to where it was as the limits allow.
//!
//! It resorts in the usual order: to the targets, to capacity, and then to a share of the overload.

use std::cmp::Reverse;
use std::collections::VecDeque;

use super::costs::Costs;
use crate::allocation::amounts::{CapacityTree, Demand};
use crate::allocation::overload;
use crate::allocation::problem::{Problem, Share};
use crate::allocation::resorts::{merged, rank_by_need};
use crate::config::{ClassId, ClusterId};

/// How often others make way for one reach. Each time takes a whole reach one link along a chain, and few are long.
const MOST_CLEARINGS: usize = 64;

/// `wishes` add up to each unit's demand, and may be over any limit or outside its reach. The result is by unit.
pub fn pack(problem: Problem, costs: &impl Costs, mut wishes: Vec<Share>, read: &mut usize) -> Vec<Share> {
    let (needs, reach_of) = (rank_by_need(problem), |wish: &Share| problem.units[wish.unit].reach as usize);
    wishes
        .sort_by_cached_key(|it| (Reverse(needs[reach_of(it)]), reach_of(it), problem.units[it.unit].tie, it.cluster));
    let mut groups: Vec<_> = wishes.chunk_by_mut(|a, b| reach_of(a) == reach_of(b)).collect();
    let loads = problem.capacities.iter().map(CapacityTree::emptied).collect();
    let mut packing = Packing { problem, costs, loads, held: vec![Vec::new(); problem.targets.len()], read };
    for limits in [problem.targets, problem.capacities] {
        for wishes in &mut groups {
            let reach = reach_of(&wishes[0]);
            for _ in 0..MOST_CLEARINGS {
                let left = packing.seat(reach, wishes, limits);
                if left == Demand::ZERO || !packing.clear_way(reach, left, limits) {
                    break;
                }
            }
        }
    }
    for wishes in groups {
        let (reach, excess) = (reach_of(&wishes[0]), wishes.iter().map(|wish| wish.demand).sum());
        if excess > Demand::ZERO {
            let mut limits = overload::share(excess, &problem.reaches[reach], problem.capacities, &packing.loads);
            limits.iter_mut().zip(&packing.loads).for_each(|(limit, load)| limit.total += load.total);
            packing.seat(reach, wishes, &limits);
        }
    }
    merged(packing.held.into_iter().flatten().filter(|part| part.demand > Demand::ZERO).collect())
}

struct Packing<'a, C> {
    problem: Problem<'a>,
    costs: &'a C,
    /// Both by cluster.
    loads: Vec<CapacityTree>,
    held: Vec<Vec<Share>>,
    /// Counts quotes.
    read: &'a mut usize,
}

impl<C: Costs> Packing<'_, C> {
    /// Takes what it seats off the `wishes` of one reach, and returns what is left.
    fn seat(&mut self, reach: usize, wishes: &mut [Share], limits: &[CapacityTree]) -> Demand {
        let mut is_open = self.open(reach, limits);
        for wish in wishes.iter_mut().filter(|wish| is_open[wish.cluster.index()]) {
            wish.demand -= self.put(*wish, limits);
        }
        is_open = self.open(reach, limits);
        let mut open = is_open.iter().filter(|&&is_open| is_open).count();
        for wish in wishes.iter_mut() {
            self.spill(wish, limits, &mut is_open, &mut open);
        }
        wishes.iter().map(|wish| wish.demand).sum()
    }

    /// Seats what it can of `wish` in the first clusters on its list that are open. `open` counts those.
    fn spill(&mut self, wish: &mut Share, limits: &[CapacityTree], is_open: &mut [bool], open: &mut usize) {
        if wish.demand == Demand::ZERO || *open == 0 {
            return;
        }
        for quote in self.costs.quotes(wish.unit) {
            *self.read += 1;
            if is_open[quote.cluster.index()] {
                wish.demand -= self.put(Share { cluster: quote.cluster, ..*wish }, limits);
                if wish.demand == Demand::ZERO {
                    return;
                }
                is_open[quote.cluster.index()] = false;
                *open -= 1;
            }
        }
    }

    /// Moves up to `wanted` so that room comes one reach nearer to `reach`. False if no chain of moves leads to room.
    fn clear_way(&mut self, reach: usize, mut wanted: Demand, limits: &[CapacityTree]) -> bool {
        let Some((blocked, blocker)) = self.last_link(reach, limits) else { return false };
        let mut is_open = self.open(blocker, limits);
        let mut open = is_open.iter().filter(|&&is_open| is_open).count();
        for cluster in &self.problem.reaches[blocked].clusters {
            for at in 0..self.held[cluster.index()].len() {
                let part = self.held[cluster.index()][at];
                if self.reach_of(part) != blocker || !self.is_in_the_way(part, blocked, limits) {
                    continue;
                }
                let mut leaving = Share { demand: part.demand.min(wanted), ..part };
                self.spill(&mut leaving, limits, &mut is_open, &mut open);
                let moved = part.demand.min(wanted) - leaving.demand;
                self.held[cluster.index()][at].demand -= moved;
                self.loads[cluster.index()].remove(self.problem.reaches[blocker].class, moved);
                wanted -= moved;
            }
        }
        true
    }

    /// Of the shortest chain of reaches, each in the way of the one before, the last two. The very last has room.
    fn last_link(&self, first: usize, limits: &[CapacityTree]) -> Option<(usize, usize)> {
        let reaches = self.problem.reaches;
        let (mut queue, mut is_seen) = (VecDeque::from([first]), vec![false; reaches.len()]);
        is_seen[first] = true;
        while let Some(blocked) = queue.pop_front() {
            for &part in reaches[blocked].clusters.iter().flat_map(|cluster| &self.held[cluster.index()]) {
                let blocker = self.reach_of(part);
                if is_seen[blocker] || !self.is_in_the_way(part, blocked, limits) {
                    continue;
                }
                if self.open(blocker, limits).contains(&true) {
                    return Some((blocked, blocker));
                }
                is_seen[blocker] = true;
                queue.push_back(blocker);
            }
        }
        None
    }

    /// Whether `reach` could use the room that `part` would leave.
    fn is_in_the_way(&self, part: Share, reach: usize, limits: &[CapacityTree]) -> bool {
        let [class, its_class] = [reach, self.reach_of(part)].map(|reach| self.problem.reaches[reach].class);
        part.demand > Demand::ZERO
            && (class == its_class || self.class_room(part.cluster, class, limits) > Demand::ZERO)
    }

    /// Returns how much of it fitted.
    fn put(&mut self, wish: Share, limits: &[CapacityTree]) -> Demand {
        let class = self.problem.reaches[self.reach_of(wish)].class;
        let demand = wish.demand.min(self.room(wish.cluster, class, limits));
        if demand > Demand::ZERO {
            self.loads[wish.cluster.index()].add(class, demand);
            self.held[wish.cluster.index()].push(Share { demand, ..wish });
        }
        demand
    }

    /// By cluster, whether it is in the reach and has room for it.
    fn open(&self, reach: usize, limits: &[CapacityTree]) -> Vec<bool> {
        let (reach, mut is_open) = (&self.problem.reaches[reach], vec![false; limits.len()]);
        reach.clusters.iter().for_each(|&at| is_open[at.index()] = self.room(at, reach.class, limits) > Demand::ZERO);
        is_open
    }

    fn room(&self, cluster: ClusterId, class: ClassId, limits: &[CapacityTree]) -> Demand {
        (limits[cluster.index()].total - self.loads[cluster.index()].total).min(self.class_room(cluster, class, limits))
    }

    fn class_room(&self, cluster: ClusterId, class: ClassId, limits: &[CapacityTree]) -> Demand {
        let nodes = limits[cluster.index()].class_node(class).zip(self.loads[cluster.index()].class_node(class));
        nodes.map_or(Demand::UNLIMITED, |(limit, load)| limit - load)
    }

    fn reach_of(&self, part: Share) -> usize {
        self.problem.units[part.unit].reach as usize
    }
}

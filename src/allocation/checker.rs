//! Seeded worlds, and a naive check of an allocation that shares no code with the solver.

use fastrand::Rng;

use super::problem::{Lists, Offer, Rank, Share};
use super::resorts::{Allocation, allocate};
use super::*;
use crate::config::{ClassId, ClusterId};

#[derive(Debug, Clone, Default)]
pub struct World {
    pub units: Vec<Unit>,
    pub lists: Vec<Vec<Offer>>,
    pub reaches: Vec<Reach>,
    pub targets: Vec<CapacityTree>,
    pub capacities: Vec<CapacityTree>,
}

impl Lists for &[Vec<Offer>] {
    fn offer(&mut self, unit: usize, position: usize) -> Option<Offer> {
        self[unit].get(position).copied()
    }
}

impl World {
    /// Few distinct ranks, so that ties are common. With `restricted`, there are class limits and partial reaches.
    pub fn random(random: &mut Rng, restricted: bool) -> Self {
        let scale = [4, 100, 1_000_000_000_000][random.usize(..3)];
        let mut world = Self::default();
        for _ in 0..random.usize(1..7) {
            let classes: Vec<_> = (0..3).filter(|_| restricted && random.u8(..3) == 0).map(ClassId).collect();
            let classes = classes.into_iter().map(|class| (class, Demand(random.u64(..3 * scale)))).collect();
            let capacity = CapacityTree { total: Demand(random.u64(..6 * scale)), classes };
            world.targets.push(capacity.combine(&capacity, |amount, _| Demand(amount.0 * 9 / 10)));
            world.capacities.push(capacity);
        }
        for _ in 0..random.usize(1..5) {
            let kept = random.usize(..world.targets.len());
            let clusters = (0..world.targets.len()).filter(|&cluster| !restricted || cluster == kept || random.bool());
            let clusters = clusters.map(ClusterId::from_index).collect();
            world.reaches.push(Reach { class: ClassId(random.u8(..3)), clusters });
        }
        for tie in 0..random.u32(1..20) {
            let reach = random.usize(..world.reaches.len());
            let clusters = world.reaches[reach].clusters.iter();
            let mut list: Vec<_> = clusters.map(|&cluster| Offer { cluster, rank: Rank(random.u32(..8)) }).collect();
            random.shuffle(&mut list);
            world.units.push(Unit { demand: Demand(random.u64(..2 * scale)), reach: reach as u32, tie });
            world.lists.push(list);
        }
        world
    }

    pub fn problem(&self) -> Problem<'_> {
        Problem { units: &self.units, reaches: &self.reaches, targets: &self.targets, capacities: &self.capacities }
    }

    pub fn allocate(&self) -> Allocation {
        allocate(self.problem(), &mut &self.lists[..])
    }

    pub fn assert_all_seated(&self, shares: &[Share]) {
        for (index, unit) in self.units.iter().enumerate() {
            assert_eq!(self.seated(shares, index), unit.demand.0, "unit {index} in {self:?}");
        }
    }

    pub fn seated(&self, shares: &[Share], unit: usize) -> u64 {
        shares.iter().filter(|share| share.unit == unit).map(|share| share.demand.0).sum()
    }

    /// What a cluster carries of one class, or of all.
    pub fn load(&self, shares: &[Share], cluster: usize, class: Option<ClassId>) -> u64 {
        self.below(shares, cluster, class).map(|share| share.demand.0).sum()
    }

    pub fn assert_within(&self, shares: &[Share], limits: &[CapacityTree]) {
        for (cluster, limit) in limits.iter().enumerate() {
            for (class, amount) in nodes(limit) {
                assert!(self.load(shares, cluster, class) <= amount, "cluster {cluster} {class:?} in {self:?}");
            }
        }
        for share in shares {
            assert!(self.lists[share.unit].iter().any(|offer| offer.cluster == share.cluster));
        }
    }

    /// A pair blocks if the unit would rather have more of the cluster, and each full node above it holds a worse unit.
    pub fn assert_stable(&self, shares: &[Share], limits: &[CapacityTree]) {
        for (unit, list) in self.lists.iter().enumerate() {
            let mut placed_worse = self.units[unit].demand.0;
            for offer in list {
                let cluster = offer.cluster.index();
                let here = self.below(shares, cluster, None).filter(|share| share.unit == unit);
                placed_worse -= here.map(|share| share.demand.0).sum::<u64>();
                let would_take = nodes(&limits[cluster])
                    .filter(|(class, _)| class.is_none_or(|class| class == self.class(unit)))
                    .all(|(class, amount)| {
                        let is_worse = |held: &Share| self.standing(held.unit, cluster) < self.standing(unit, cluster);
                        self.load(shares, cluster, class) < amount || self.below(shares, cluster, class).any(is_worse)
                    });
                assert!(placed_worse == 0 || !would_take, "unit {unit} and cluster {cluster} block {self:?}");
            }
        }
    }

    /// For worlds that are not restricted.
    pub fn assert_resorts_in_order(&self, shares: &[Share]) {
        let total = |trees: &[CapacityTree]| trees.iter().map(|tree| tree.total.0).sum::<u64>();
        let (demand, capacity) = (self.units.iter().map(|unit| unit.demand.0).sum::<u64>(), total(&self.capacities));
        if demand <= total(&self.targets) {
            self.assert_within(shares, &self.targets);
        } else if demand <= capacity {
            self.assert_within(shares, &self.capacities);
        } else if capacity > 0 {
            for (cluster, own) in self.capacities.iter().enumerate() {
                let fair = demand as f64 * own.total.0 as f64 / capacity as f64;
                let load = self.load(shares, cluster, None) as f64;
                assert!((load - fair).abs() <= self.capacities.len() as f64, "{load} for {fair} in {self:?}");
            }
        }
    }

    fn below<'a>(
        &self,
        shares: &'a [Share],
        cluster: usize,
        class: Option<ClassId>,
    ) -> impl Iterator<Item = &'a Share> {
        let in_class = move |unit: usize| class.is_none_or(|class| class == self.class(unit));
        shares.iter().filter(move |share| share.cluster.index() == cluster && in_class(share.unit))
    }

    fn class(&self, unit: usize) -> ClassId {
        self.reaches[self.units[unit].reach as usize].class
    }

    fn standing(&self, unit: usize, cluster: usize) -> (u32, u32) {
        let offer = self.lists[unit].iter().find(|offer| offer.cluster.index() == cluster).unwrap();
        (offer.rank.0, self.units[unit].tie)
    }
}

fn nodes(tree: &CapacityTree) -> impl Iterator<Item = (Option<ClassId>, u64)> {
    tree.classes.iter().map(|&(class, amount)| (Some(class), amount.0)).chain([(None, tree.total.0)])
}

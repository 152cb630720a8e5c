//! Whole amounts of demand, alone and for each node of a cluster's capacity.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Sub, SubAssign};

use crate::config::ClassId;

/// Demand, or room for it. Sums stop at [`Demand::UNLIMITED`] and differences at zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Demand(pub u64);

impl Demand {
    pub const ZERO: Self = Self(0);
    pub const UNLIMITED: Self = Self(u64::MAX);
}

impl Add for Demand {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Demand {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl AddAssign for Demand {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Demand {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Demand {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::ZERO, Add::add)
    }
}

/// An amount for one cluster as a whole, and under it one for each class that has a limit there.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct CapacityTree {
    pub total: Demand,
    pub classes: Vec<(ClassId, Demand)>,
}

impl CapacityTree {
    /// The smaller of the amounts that apply to `class`.
    pub fn for_class(&self, class: ClassId) -> Demand {
        self.class_node(class).map_or(self.total, |amount| amount.min(self.total))
    }

    pub(super) fn class_node(&self, class: ClassId) -> Option<Demand> {
        self.classes.iter().find(|node| node.0 == class).map(|node| node.1)
    }

    /// The same nodes, each at zero.
    pub(super) fn emptied(&self) -> Self {
        self.combine(self, |_, _| Demand::ZERO)
    }

    pub(super) fn add(&mut self, class: ClassId, demand: Demand) {
        self.total += demand;
        if let Some(node) = self.classes.iter_mut().find(|node| node.0 == class) {
            node.1 += demand;
        }
    }

    pub(super) fn remove(&mut self, class: ClassId, demand: Demand) {
        self.total -= demand;
        if let Some(node) = self.classes.iter_mut().find(|node| node.0 == class) {
            node.1 -= demand;
        }
    }

    /// Node by node. `other` has the same classes in the same order.
    pub(super) fn combine(&self, other: &Self, join: impl Fn(Demand, Demand) -> Demand) -> Self {
        let classes = self.classes.iter().zip(&other.classes).map(|(ours, theirs)| (ours.0, join(ours.1, theirs.1)));
        Self { total: join(self.total, other.total), classes: classes.collect() }
    }
}

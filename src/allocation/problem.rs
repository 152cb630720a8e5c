//! What an allocation is given, and the shares that it hands out.

use super::amounts::{CapacityTree, Demand};
use crate::config::{ClassId, ClusterId};

/// Everything but the units' lists. `targets` and `capacities` are by cluster, with the same classes in each pair.
#[derive(Debug, Clone, Copy)]
pub struct Problem<'a> {
    pub units: &'a [Unit],
    pub reaches: &'a [Reach],
    /// What every cluster fills before any goes higher.
    pub targets: &'a [CapacityTree],
    pub capacities: &'a [CapacityTree],
}

impl Problem<'_> {
    /// By cluster, whether any reach holds it.
    pub(super) fn reached(self) -> Vec<bool> {
        let mut is_reached = vec![false; self.targets.len()];
        self.reaches.iter().flat_map(|reach| &reach.clusters).for_each(|at| is_reached[at.index()] = true);
        is_reached
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Unit {
    pub demand: Demand,
    /// A position in [`Problem::reaches`].
    pub reach: u32,
    /// Decides between equal ranks, so that the order of the input does not. No two units share one.
    pub tie: u32,
}

/// The class of some units, and the clusters on their lists.
#[derive(Debug, Clone)]
pub struct Reach {
    pub class: ClassId,
    pub clusters: Vec<ClusterId>,
}

/// The units' ranked clusters. Few units get far down theirs, so a list may be made only as far as it is read.
pub trait Lists {
    /// The choice at `position` of a unit of [`Problem::units`]. A whole list holds each cluster of the reach once.
    fn offer(&mut self, unit: usize, position: usize) -> Option<Offer>;
}

/// A cluster on a unit's list, and how that cluster ranks the unit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Offer {
    pub cluster: ClusterId,
    pub rank: Rank,
}

/// A full cluster keeps the higher rank.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank(pub u32);

/// Demand of one unit that one cluster carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Share {
    /// A position in [`Problem::units`].
    pub unit: usize,
    pub cluster: ClusterId,
    pub demand: Demand,
}

/// A strict order of units within one cluster: the higher stays.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Priority {
    /// Above zero only when units with few places to go must come first.
    pub need: u32,
    pub rank: Rank,
    pub tie: u32,
}

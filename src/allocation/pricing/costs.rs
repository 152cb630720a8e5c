//! What a cluster costs a unit, before and after its price.

use crate::config::{ClassId, ClusterId};

/// In any one measure. The costs on one list differ by far less than [`ABOVE_TARGET`].
pub type Cost = i64;

/// Dearer than any chain of moves, so that no cluster passes its target while demand could make way.
pub(super) const ABOVE_TARGET: Cost = 1 << 44;

/// Likewise dearer than any chain of clusters that pass their targets.
pub(super) const ABOVE_CAPACITY: Cost = 1 << 54;

/// Stands for the cost of a choice that does not exist, and leaves room to add to it.
pub(super) const NEVER: Cost = Cost::MAX / 4;

/// How many lists to [`Costs::touch`] at a time: about as many misses as a core keeps in flight.
pub(super) const BATCH: usize = 32;

/// Reading this many quotes takes about as long as listing a move.
pub(super) const QUOTES_PER_WORK: usize = 16;

/// The units' lists. Few are read far, so a list may be made only as far as it is read.
pub trait Costs {
    /// A unit's list, which holds each cluster of its reach once.
    fn quotes(&self, unit: usize) -> impl Iterator<Item = Quote>;

    /// Where the last round put the unit, in shares of one. A round that cannot find exact prices starts from there.
    fn last_seats(&self, _unit: usize) -> impl Iterator<Item = (ClusterId, f64)> {
        std::iter::empty()
    }

    /// Lists that lie far apart are read sooner if several are touched first, as their cache misses then overlap.
    #[inline]
    fn touch(&self, unit: usize) {
        std::hint::black_box(self.quotes(unit).next());
    }

    /// Says that a pass is about to read the next [`BATCH`] lists from that of `unit`, in case they lie far apart.
    #[inline]
    fn read_ahead(&self, _unit: usize) {}
}

#[derive(Debug, Clone, Copy)]
pub struct Quote {
    pub cluster: ClusterId,
    /// It never falls along a list.
    pub cost: Cost,
    /// Added to the cost, for a move to this cluster.
    pub switching: u32,
    /// The cluster keeps a higher standing first, whatever the prices.
    pub standing: u8,
}

/// What one allocation leaves for the next. Any prices lead to the least cost; recent ones do so with little work.
#[derive(Debug, Clone, Default)]
pub struct Prices {
    /// By cluster.
    pub(super) totals: Vec<Cost>,
    /// By cluster, on top of the total's.
    pub(super) classes: Vec<Vec<(ClassId, Cost)>>,
    /// In an overload, the prices that showed it. The others are for the limits that share it.
    pub(super) before_sharing: Option<Box<Self>>,
    /// Counts shortlists, so that each draws other lots than the last.
    pub(super) turn: u32,
}

impl Quote {
    #[inline]
    pub(super) fn full_cost(self) -> Cost {
        self.cost + Cost::from(self.switching)
    }
}

impl Prices {
    pub fn of(&self, cluster: ClusterId, class: ClassId) -> Cost {
        self.total(cluster.index()) + self.class(cluster.index(), class)
    }

    pub(super) fn total(&self, cluster: usize) -> Cost {
        self.totals.get(cluster).copied().unwrap_or(0)
    }

    pub(super) fn class(&self, cluster: usize, class: ClassId) -> Cost {
        self.classes.get(cluster).and_then(|nodes| nodes.iter().find(|node| node.0 == class)).map_or(0, |node| node.1)
    }
}

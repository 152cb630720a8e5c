//! Finds the limits that share an overload, from the sums of the demand that each reach has in each cluster.

use std::collections::BTreeMap;

use crate::allocation::amounts::{CapacityTree, Demand};
use crate::allocation::problem::{Lists, Offer, Problem, Rank, Share, Unit};
use crate::allocation::resorts;
use crate::config::ClusterId;

/// Limits that hold all of `shares`, which are the cheapest with the least demand above capacity.
pub fn limits(problem: Problem, shares: impl Iterator<Item = Share>) -> Vec<CapacityTree> {
    let mut sums = foldhash::HashMap::<(u32, u16), Demand>::default();
    shares
        .for_each(|share| *sums.entry((problem.units[share.unit].reach, share.cluster.0)).or_default() += share.demand);
    let sums = BTreeMap::from_iter(sums);
    let units: Vec<_> = sums.iter().zip(0..).map(|((&(reach, _), &demand), tie)| Unit { demand, reach, tie }).collect();
    let problem = Problem { units: &units, ..problem };
    resorts::allocate(problem, &mut Groups { problem, seats: sums.keys().map(|key| ClusterId(key.1)).collect() }).limits
}

/// Each sum asks first for its own cluster, which keeps it before outsiders, and then for the rest of its reach.
struct Groups<'a> {
    problem: Problem<'a>,
    seats: Vec<ClusterId>,
}

impl Lists for Groups<'_> {
    fn offer(&mut self, unit: usize, position: usize) -> Option<Offer> {
        let (seat, reach) = (self.seats[unit], &self.problem.reaches[self.problem.units[unit].reach as usize].clusters);
        // The seat changes places with the first of the reach.
        Some(match *reach.get(position)? {
            _ if position == 0 => Offer { cluster: seat, rank: Rank(1) },
            cluster if cluster == seat => Offer { cluster: reach[0], rank: Rank(0) },
            cluster => Offer { cluster, rank: Rank(0) },
        })
    }
}

//! Turns prices into the clusters' ranks.
//!
//! A unit that the prices split is torn between its clusters, and so ties at the cut-off of each. No order of whole
//! units breaks all such ties well. So each part bids alone, and wins the tie at the cluster that it is meant for.

use super::costs::{Cost, Costs, Prices};
use super::moves::Holding;
use crate::allocation::problem::{Lists, Offer, Problem, Rank, Unit};

/// A rank holds the gain in its low bits, and the standing above. As microseconds, that is 8 s either way.
const GAIN_BITS: u32 = 24;
const MOST_GAIN: Cost = (1 << (GAIN_BITS - 1)) - 1;

pub struct Parts<'a, C> {
    pub problem: Problem<'a>,
    pub costs: &'a mut C,
    pub prices: &'a Prices,
    pub holdings: &'a [Holding],
}

impl<C> Parts<'_, C> {
    /// One for each holding. Their order does not depend on that of the problem's units, so it can break ties.
    pub fn units(&self) -> Vec<Unit> {
        let part = |(held, tie): (&Holding, u32)| Unit { demand: held.demand, tie, ..self.problem.units[held.unit] };
        self.holdings.iter().zip(0..).map(part).collect()
    }
}

impl<C: Costs> Lists for Parts<'_, C> {
    fn offer(&mut self, part: usize, position: usize) -> Option<Offer> {
        let Holding { unit, seat, .. } = self.holdings[part];
        let reach = &self.problem.reaches[self.problem.units[unit].reach as usize];
        let quote = *self.costs.quotes(unit, position + 1).get(position)?;
        if position + 1 == reach.clusters.len() {
            return Some(Offer { cluster: quote.cluster, rank: Rank(u32::MAX) });
        }
        // What the part gains here over its best other cluster, with prices.
        let gain = if quote.cluster == seat.cluster {
            seat.runner_up - seat.priced
        } else {
            let price = |cluster| self.prices.of(cluster, reach.class);
            (seat.cost + price(seat.cluster) - quote.full_cost() - price(quote.cluster)).min(0) - 1
        };
        let gain = (gain.clamp(-MOST_GAIN, MOST_GAIN) + MOST_GAIN) as u32;
        Some(Offer { cluster: quote.cluster, rank: Rank(u32::from(quote.standing) << GAIN_BITS | gain) })
    }
}

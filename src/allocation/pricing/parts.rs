//! Turns prices into the clusters' ranks.
//!
//! A unit that the prices split is torn between its clusters, and so ties at the cut-off of each. No order of whole
//! units breaks all such ties well. So each part bids alone, and wins the tie at the cluster that it is meant for.

use super::band::Band;
use super::costs::{Cost, Costs, NEVER, Prices, Quote};
use crate::allocation::amounts::Demand;
use crate::allocation::problem::{Lists, Offer, Problem, Rank, Share, Unit};
use crate::allocation::resorts::{self, Allocation, merged};

/// A rank holds the gain in its low bits, and the standing above. As microseconds, that is 8 s either way.
const GAIN_BITS: u32 = 24;
const MOST_GAIN: Cost = (1 << (GAIN_BITS - 1)) - 1;

/// A list is made this many times longer whenever it is read to its end.
const GROWTH: usize = 3;

/// The whole lists of all parts, each made only as far as it is read.
pub struct Parts<'a, C> {
    problem: Problem<'a>,
    costs: &'a C,
    prices: &'a Prices,
    parts: Vec<Share>,
    lists: Vec<Vec<Offer>>,
}

/// How a cluster ranks a part that pays `loss` more there, with prices, than at its seat.
pub fn rank_of_outsider(quote: Quote, loss: Cost) -> Rank {
    rank(quote, -loss.max(0) - 1)
}

/// An outsider without a standing ranks below `rank` if it loses more than this.
pub fn loss_at(rank: Rank) -> Cost {
    if rank.0 == 0 { NEVER } else { (MOST_GAIN - 1 - Cost::from(rank.0)).max(0) }
}

fn rank(quote: Quote, gain: Cost) -> Rank {
    Rank(u32::from(quote.standing) << GAIN_BITS | (gain.clamp(-MOST_GAIN, MOST_GAIN) + MOST_GAIN) as u32)
}

/// Where the band has put all demand, in an order that does not depend on that of the problem's units.
pub fn all_parts(band: &Band) -> Vec<Share> {
    let (units, mut seats) = (band.nodes.problem.units, band.sleepers.seats.clone());
    band.stakes.iter().for_each(|stake| seats[stake.unit as usize] = None);
    let asleep = seats.iter().enumerate();
    let asleep = asleep.filter_map(|(unit, &seat)| Some(Share { unit, cluster: seat?, demand: units[unit].demand }));
    let awake = band.stakes.iter().filter(|stake| stake.demand > Demand::ZERO);
    let awake = awake.map(|stake| Share { unit: stake.unit as usize, cluster: stake.cluster, demand: stake.demand });
    let mut parts: Vec<_> = asleep.chain(awake).collect();
    parts.sort_by_key(|part| (units[part.unit].tie, part.cluster));
    parts
}

impl<'a, C: Costs> Parts<'a, C> {
    pub fn new(problem: Problem<'a>, costs: &'a C, prices: &'a Prices, parts: Vec<Share>) -> Self {
        Self { problem, costs, prices, lists: vec![Vec::new(); parts.len()], parts }
    }

    /// One for each part.
    pub fn units(&self) -> Vec<Unit> {
        let unit = |(part, tie): (&Share, u32)| Unit { demand: part.demand, tie, ..self.problem.units[part.unit] };
        self.parts.iter().zip(0..).map(unit).collect()
    }

    /// Lets every part propose.
    pub fn allocate(mut self) -> Allocation {
        let mut allocation = resorts::allocate(Problem { units: &self.units(), ..self.problem }, &mut self);
        allocation.shares.iter_mut().for_each(|share| share.unit = self.parts[share.unit].unit);
        Allocation { shares: merged(allocation.shares), ..allocation }
    }

    fn list(&mut self, part: Share, length: usize) -> Option<Vec<Offer>> {
        let reach = &self.problem.reaches[self.problem.units[part.unit].reach as usize];
        let priced = |quote: Quote| quote.full_cost() + self.prices.of(quote.cluster, reach.class);
        let own = priced(self.costs.quotes(part.unit).find(|quote| quote.cluster == part.cluster)?);
        let mut gain = MOST_GAIN;
        for quote in self.costs.quotes(part.unit).filter(|quote| quote.cluster != part.cluster) {
            if quote.cost - own >= gain {
                break;
            }
            gain = gain.min(priced(quote) - own);
        }
        let offer = |(position, quote): (usize, Quote)| {
            let rank = if position + 1 == reach.clusters.len() {
                Rank(u32::MAX)
            } else if quote.cluster == part.cluster {
                rank(quote, gain.max(0))
            } else {
                rank_of_outsider(quote, priced(quote) - own)
            };
            Offer { cluster: quote.cluster, rank }
        };
        Some(self.costs.quotes(part.unit).take(length).enumerate().map(offer).collect())
    }
}

impl<C: Costs> Lists for Parts<'_, C> {
    fn offer(&mut self, part: usize, position: usize) -> Option<Offer> {
        if position >= self.lists[part].len() {
            self.lists[part] = self.list(self.parts[part], (position + 1) * GROWTH)?;
        }
        self.lists[part].get(position).copied()
    }
}

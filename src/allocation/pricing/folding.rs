//! Proposals among the few parts for which they can change anything, with all others folded into fixed loads.
//!
//! Exact prices leave every part at a seat where it outranks all outsiders, so none is turned away there. A part can
//! only gain a cluster that it ranks above its seat. Those that have moved, or lose little there, propose. The others
//! would be refused if their stakes and the guards keep them below each cluster's cut-off; where those do not, they
//! join in, or the band is widened.

use super::arcs::StakeId;
use super::band::{Band, Side, Stake};
use super::costs::{BATCH, Cost, Costs, NEVER};
use super::parts::{loss_at, rank_of_outsider};
use crate::allocation::amounts::{CapacityTree, Demand};
use crate::allocation::problem::{Lists, Offer, Problem, Rank, Share, Unit};
use crate::allocation::proposals::{Bid, seat};
use crate::allocation::resorts::{combine, loads};

/// Parts that lose no more than this at a cluster above their seat, in microseconds, propose without being called.
const NEAR: Cost = 16;

/// Proposals start over after each call, so a few calls must reach everyone.
const LEEWAY_GROWTH: Cost = 4;

/// The stable shares of all units that are not whole where they started, and of some that are.
///
/// The band is exact, and has `carried` within `limits`.
/// `None` if a standing lets an outsider displace a part from its seat, which may upset any other.
pub fn propose(
    band: &mut Band,
    costs: &impl Costs,
    carried: &[CapacityTree],
    limits: &[CapacityTree],
) -> Option<Vec<Share>> {
    let mut bidders = Bidders::new(band, combine(limits, carried, |limit, load| limit - load));
    bidders.add(band, costs, &vec![0; band.nodes.all.len()]);
    loop {
        if bidders.highest_outsiders.iter().zip(&bidders.lowest_seated).any(|(outsider, seated)| outsider > seated) {
            return None;
        }
        let problem = Problem { units: &bidders.units, ..band.nodes.problem };
        let (bids, rooms) = bidders.bids(problem);
        let shares = seat(problem, &mut &bidders, &bids, &rooms, &vec![0; problem.reaches.len()]).shares;
        let cut_offs = bidders.cut_offs(band, problem, &rooms, &shares);
        let has_widened = widen_where_in_doubt(band, costs, &cut_offs);
        if has_widened | bidders.add(band, costs, &cut_offs) | bidders.call_up(band, &cut_offs) {
            continue;
        }
        let mut settled = std::mem::take(&mut bidders.settled);
        let unmoved = (0..bidders.units.len()).filter(|&bidder| !bidders.is_called[bidder]).filter_map(|unit| {
            Some(Share { unit, cluster: bidders.list(unit).last()?.cluster, demand: bidders.units[unit].demand })
        });
        settled
            .extend(unmoved.chain(shares).map(|share| Share { unit: bidders.origins[share.unit] as usize, ..share }));
        return Some(settled);
    }
}

/// The parts that rank some cluster above their seats.
#[derive(Default)]
struct Bidders {
    units: Vec<Unit>,
    origins: Vec<u32>,
    /// Whether it proposes. One that loses much at every cluster above its seat waits until it might be admitted.
    is_called: Vec<bool>,
    /// Each one's list ends at its seat, and lies between two neighbours of `bounds`.
    offers: Vec<Offer>,
    bounds: Vec<usize>,
    /// By cluster, what is left with every part at its seat.
    rooms: Vec<CapacityTree>,
    /// The parts that were added, and are at their first choice.
    settled: Vec<Share>,
    /// By stake.
    is_added: Vec<bool>,
    /// How far below a cut-off the next call reaches.
    leeway: Cost,
    /// Standings, by cluster.
    highest_outsiders: Vec<u8>,
    lowest_seated: Vec<u8>,
}

impl Bidders {
    fn new(band: &Band, rooms: Vec<CapacityTree>) -> Self {
        let (highest_outsiders, lowest_seated) = (vec![0; rooms.len()], band.sleepers.lowest_standings.clone());
        Self { bounds: vec![0], leeway: NEAR, rooms, highest_outsiders, lowest_seated, ..Self::default() }
    }

    /// Adds the parts that have moved, and those that `cut_offs` might admit somewhere. True if it called any.
    fn add(&mut self, band: &Band, costs: &impl Costs, cut_offs: &[Cost]) -> bool {
        let (Problem { units, reaches, .. }, known) = (band.nodes.problem, self.units.len());
        self.is_added.resize(band.stakes.len(), false);
        let is_new = |&id: &usize| band.stakes[id].demand > Demand::ZERO && !self.is_added[id];
        let new = (0..band.stakes.len()).filter(is_new).filter(|&id| !self.stays(band, id as StakeId, cut_offs));
        let mut new: Vec<_> = new.map(|id| (band.stakes[id].unit, id)).collect();
        // Lists are then read in the order in which they lie in memory.
        new.sort_unstable();
        for (at, &(_, id)) in new.iter().enumerate() {
            if at % BATCH == 0 {
                new[at..].iter().take(BATCH).for_each(|&(unit, _)| costs.touch(unit as usize));
            }
            let stake = &band.stakes[id];
            self.is_added[id] = true;
            let (index, cluster, demand) = (stake.unit as usize, stake.cluster, stake.demand);
            let (unit, start) = (units[index], self.offers.len());
            let (entrances, class, mut is_near) = (band.nodes.view(&unit).1, reaches[unit.reach as usize].class, false);
            let own = stake.cost + band.nodes.prices[entrances[cluster.index()]];
            for quote in costs.quotes(index) {
                let at = quote.cluster.index();
                if quote.cluster == cluster {
                    self.lowest_seated[at] = self.lowest_seated[at].min(quote.standing);
                    break;
                }
                self.highest_outsiders[at] = self.highest_outsiders[at].max(quote.standing);
                let loss = quote.full_cost() + band.nodes.prices[entrances[at]] - own;
                is_near |= loss <= NEAR || quote.standing > 0 || self.rooms[at].for_class(class) > Demand::ZERO;
                self.offers.push(Offer { cluster: quote.cluster, rank: rank_of_outsider(quote, loss) });
            }
            if self.offers.len() == start {
                self.settled.push(Share { unit: index, cluster, demand });
                continue;
            }
            self.offers.push(Offer { cluster, rank: Rank(u32::MAX) });
            self.bounds.push(self.offers.len());
            self.units.push(Unit { demand, ..unit });
            self.origins.push(stake.unit);
            self.is_called.push(is_near);
        }
        self.is_called[known..].contains(&true)
    }

    /// Whether the unit is whole where it started, and loses too much at each of its stakes above.
    fn stays(&self, band: &Band, id: StakeId, cut_offs: &[Cost]) -> bool {
        let priced = |stake: &Stake| stake.cost + band.nodes.prices[stake.node as usize];
        let own = &band.stakes[id as usize];
        let is_refused = |other: &Stake| {
            other.standing == 0 && priced(other) - priced(own) > cut_offs[other.node as usize] + self.leeway
        };
        let is_no_draw =
            |other: &Stake| other.demand == Demand::ZERO && (other.side == Side::Below || is_refused(other));
        own.side == Side::Start && band.others(id).all(is_no_draw)
    }

    /// The bids of those that are called, and the room that the others leave.
    fn bids(&self, problem: Problem) -> (Vec<Bid>, Vec<CapacityTree>) {
        let called = (0..self.units.len()).filter(|&bidder| self.is_called[bidder]);
        let bids: Vec<_> = called.map(|unit| Bid { unit, demand: self.units[unit].demand }).collect();
        let mut rooms = self.rooms.clone();
        for bid in &bids {
            let seat = self.offers[self.bounds[bid.unit + 1] - 1].cluster;
            rooms[seat.index()].add(problem.reaches[self.units[bid.unit].reach as usize].class, bid.demand);
        }
        (bids, rooms)
    }

    /// False if the cut-offs refuse all that wait. Else it calls those, and as each leaves a seat that the next may
    /// want, ever more of the rest.
    fn call_up(&mut self, band: &Band, cut_offs: &[Cost]) -> bool {
        let shortfall = |bidder: usize| {
            let (entrances, list) = (band.nodes.view(&self.units[bidder]).1, self.list(bidder));
            let passed = list[..list.len() - 1].iter();
            passed.map(|offer| loss_at(offer.rank) - cut_offs[entrances[offer.cluster.index()]]).min().unwrap_or(NEVER)
        };
        let waiting = || (0..self.units.len()).filter(|&bidder| !self.is_called[bidder]);
        if waiting().all(|bidder| shortfall(bidder) > 0) {
            return false;
        }
        let called: Vec<_> = waiting().filter(|&bidder| shortfall(bidder) <= self.leeway).collect();
        called.into_iter().for_each(|bidder| self.is_called[bidder] = true);
        self.leeway = (self.leeway * LEEWAY_GROWTH).min(NEVER / LEEWAY_GROWTH);
        true
    }

    fn list(&self, bidder: usize) -> &[Offer] {
        &self.offers[self.bounds[bidder]..self.bounds[bidder + 1]]
    }

    /// By node: it refuses an outsider that loses more than this there.
    fn cut_offs(&self, band: &Band, problem: Problem, rooms: &[CapacityTree], shares: &[Share]) -> Vec<Cost> {
        let mut cut_offs = vec![0; band.nodes.all.len()];
        for share in shares {
            let offer = self.list(share.unit).iter().find(|offer| offer.cluster == share.cluster);
            let (loss, total) = (offer.map_or(0, |offer| loss_at(offer.rank)), share.cluster.index());
            for node in [total, band.nodes.view(&self.units[share.unit]).1[total]] {
                cut_offs[node] = cut_offs[node].max(loss);
            }
        }
        let left = combine(rooms, &loads(problem, shares), |room, load| room - load);
        for (total, left) in left.iter().enumerate() {
            if left.total > Demand::ZERO {
                cut_offs[total] = NEVER;
            }
            for (&node, class) in band.nodes.all[total].children.iter().zip(&left.classes) {
                cut_offs[node] = if class.1 > Demand::ZERO { NEVER } else { cut_offs[node] }.min(cut_offs[total]);
            }
        }
        cut_offs
    }
}

impl Lists for &Bidders {
    fn offer(&mut self, unit: usize, position: usize) -> Option<Offer> {
        self.list(unit).get(position).copied()
    }
}

/// False if no sleeper can block. One loses more at a neighbour than the guard does, and it ranks that neighbour above
/// its seat only if a move up a list can add more to the cost than the guard does.
fn widen_where_in_doubt(band: &mut Band, costs: &impl Costs, cut_offs: &[Cost]) -> bool {
    let is_in_doubt = |band: &Band, node: usize| {
        let (prices, rise) = (&band.nodes.prices, band.sleepers.dearest_rises[node]);
        band.guards(node).any(|(to, guard)| guard < rise && guard + prices[to] - prices[node] < cut_offs[to])
    };
    let mut has_widened = false;
    for node in 0..cut_offs.len() {
        while is_in_doubt(band, node) {
            band.widen(node, costs);
            has_widened = true;
        }
    }
    has_widened
}

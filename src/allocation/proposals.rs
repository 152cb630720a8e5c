//! Gale-Shapley proposals with split demand, against one set of limits.
//!
//! Moving rejected demand one proposal at a time can take as many steps as there is capacity, when rejections form a
//! cycle. So each step first follows the whole chain of who would displace whom, until it finds room or closes on
//! itself, and then moves all that the chain can carry. Every step thus seats a bid, fills a node or ends a holding,
//! however large the numbers are.

use super::amounts::{CapacityTree, Demand};
use super::problem::{Lists, Priority, Problem, Share};
use super::waitlist::{HoldingId, Vacancy, Waitlist};
use crate::config::{ClassId, ClusterId};

/// Demand of one unit that wants a seat.
#[derive(Debug, Clone, Copy)]
pub struct Bid {
    pub unit: usize,
    pub demand: Demand,
}

/// The stable allocation that is best for every unit.
#[derive(Debug)]
pub struct Seating {
    pub shares: Vec<Share>,
    /// What every cluster on its list turned away.
    pub unseated: Vec<Bid>,
}

/// `needs` is by reach, and outranks the clusters' own ranks.
pub fn seat(problem: Problem, lists: &mut impl Lists, bids: &[Bid], limits: &[CapacityTree], needs: &[u32]) -> Seating {
    let bidder = |bid: &Bid| {
        let unit = problem.units[bid.unit];
        let (class, need) = (problem.reaches[unit.reach as usize].class, needs[unit.reach as usize]);
        let (position, holding, unseated, on_chain) = (0, None, Demand::ZERO, false);
        Bidder { unit: bid.unit, class, need, tie: unit.tie, position, holding, unseated, on_chain }
    };
    let mut proposals = Proposals {
        lists,
        bidders: bids.iter().map(bidder).collect(),
        waitlists: limits.iter().map(Waitlist::new).collect(),
        holdings: Vec::with_capacity(bids.len()),
    };
    let mut chain = Vec::new();
    for (bidder, bid) in bids.iter().enumerate() {
        let mut waiting = bid.demand;
        while waiting > Demand::ZERO {
            waiting -= proposals.step(bidder, waiting, &mut chain);
        }
    }
    proposals.finish()
}

struct Proposals<'a, L> {
    lists: &'a mut L,
    bidders: Vec<Bidder>,
    waitlists: Vec<Waitlist>,
    holdings: Vec<Holding>,
}

struct Bidder {
    unit: usize,
    class: ClassId,
    need: u32,
    tie: u32,
    /// Every cluster before this place on its list has turned it away.
    position: usize,
    /// What it holds at `position`.
    holding: Option<HoldingId>,
    unseated: Demand,
    on_chain: bool,
}

struct Holding {
    bidder: usize,
    cluster: ClusterId,
    demand: Demand,
}

/// One bidder's next proposal.
#[derive(Clone, Copy)]
struct Link {
    bidder: usize,
    /// `None` at the end of its list.
    to: Option<(ClusterId, Priority)>,
    displaces: Option<HoldingId>,
    at_most: Demand,
}

impl<L: Lists> Proposals<'_, L> {
    /// Moves demand along the chain that starts at `first`, and returns how much of `waiting` that took in.
    fn step(&mut self, first: usize, waiting: Demand, chain: &mut Vec<Link>) -> Demand {
        chain.clear();
        let mut next = Some(first);
        while let Some(bidder) = next.filter(|&bidder| !self.bidders[bidder].on_chain) {
            self.bidders[bidder].on_chain = true;
            let link = self.propose(bidder);
            next = link.displaces.map(|holding| self.holdings[holding].bidder);
            chain.push(link);
        }
        chain.iter().for_each(|link| self.bidders[link.bidder].on_chain = false);

        // A cycle feeds itself, and takes in nothing.
        let cycle = chain.iter().position(|link| Some(link.bidder) == next);
        let (links, supply) = cycle.map_or((&chain[..], waiting), |start| (&chain[start..], Demand::UNLIMITED));
        let moved = links.iter().map(|link| link.at_most).fold(supply, Demand::min);
        links.iter().for_each(|&link| self.follow(link, moved));
        if cycle.is_some() { Demand::ZERO } else { moved }
    }

    /// Passes the clusters that would refuse the bidder. They would for good, as what they hold only gets better.
    fn propose(&mut self, index: usize) -> Link {
        let bidder = &mut self.bidders[index];
        while let Some(offer) = self.lists.offer(bidder.unit, bidder.position) {
            let priority = Priority { need: bidder.need, rank: offer.rank, tie: bidder.tie };
            let to = Some((offer.cluster, priority));
            match self.waitlists[offer.cluster.index()].vacancy(bidder.class) {
                Vacancy::Room(at_most) => return Link { bidder: index, to, displaces: None, at_most },
                vacancy @ Vacancy::Displace { holding, at_most, .. } if vacancy.admits(priority) => {
                    let at_most = at_most.min(self.holdings[holding].demand);
                    return Link { bidder: index, to, displaces: Some(holding), at_most };
                }
                Vacancy::Displace { .. } | Vacancy::Closed => {
                    bidder.position += 1;
                    bidder.holding = None;
                }
            }
        }
        Link { bidder: index, to: None, displaces: None, at_most: Demand::UNLIMITED }
    }

    fn follow(&mut self, link: Link, demand: Demand) {
        let Some((cluster, priority)) = link.to else {
            self.bidders[link.bidder].unseated += demand;
            return;
        };
        let waitlist = &mut self.waitlists[cluster.index()];
        if let Some(displaced) = link.displaces {
            let displaced = &mut self.holdings[displaced];
            displaced.demand -= demand;
            waitlist.release(self.bidders[displaced.bidder].class, demand, displaced.demand == Demand::ZERO);
        }
        let bidder = &mut self.bidders[link.bidder];
        let holding = *bidder.holding.get_or_insert_with(|| {
            waitlist.enlist(bidder.class, priority, self.holdings.len());
            self.holdings.push(Holding { bidder: link.bidder, cluster, demand: Demand::ZERO });
            self.holdings.len() - 1
        });
        self.holdings[holding].demand += demand;
        waitlist.take(bidder.class, demand);
    }

    fn finish(self) -> Seating {
        let held = self.holdings.iter().filter(|holding| holding.demand > Demand::ZERO);
        let shares =
            held.map(|held| Share { unit: self.bidders[held.bidder].unit, cluster: held.cluster, demand: held.demand });
        let unseated = self.bidders.iter().filter(|bidder| bidder.unseated > Demand::ZERO);
        Seating {
            shares: shares.collect(),
            unseated: unseated.map(|bidder| Bid { unit: bidder.unit, demand: bidder.unseated }).collect(),
        }
    }
}

//! A few clusters from each unit's list: its seats, and those that the prices make the most promising.

use std::cmp::Reverse;

use super::costs::{Cost, Costs, NEVER, Quote};
use super::nodes::Nodes;
use super::sample::GOLDEN_RATIO;
use crate::allocation::amounts::Demand;
use crate::allocation::problem::{Problem, Share};

/// How many a shortlist holds of the clusters that beat the unit's seats, with prices, and of those that come nearest.
const BETTER: usize = 1;
const NEAR: usize = 3;

/// Neighbours find the same clusters best, which cannot take them all. So each also draws among the better ones.
const DRAWN: usize = 1;

/// About the most quotes that are read beyond the seats. Units take turns if they could need more.
const MOST_READ: usize = 10_000_000;

/// Every list is read this far, and to the unit's seats.
const GLANCE: usize = 12;

pub struct Shortlists {
    quotes: Vec<Quote>,
    /// Each unit's lie between two neighbours.
    bounds: Vec<usize>,
}

/// A cluster for a shortlist, and how much cheaper than all the unit's seats it is, with prices.
struct Candidate {
    unit: usize,
    quote: Quote,
    gain: Cost,
}

impl Shortlists {
    /// `seats` are by unit. `read` counts quotes.
    pub fn new(nodes: &Nodes, costs: &impl Costs, mut seats: &[Share], turn: u32, read: &mut usize) -> Self {
        let units = nodes.problem.units;
        let turns = (units.len() * nodes.root()).div_ceil(MOST_READ) as u32;
        let mut candidates = Vec::new();
        let (mut list, mut chosen, mut is_seat) = (Vec::new(), Vec::new(), vec![false; nodes.root()]);
        for (index, unit) in units.iter().enumerate() {
            let own;
            (own, seats) = seats.split_at(seats.iter().take_while(|seat| seat.unit == index).count());
            if own.is_empty() {
                continue;
            }
            own.iter().for_each(|seat| is_seat[seat.cluster.index()] = true);
            let (floor, entrances) = nodes.view(unit);
            let has_turn = (scatter(unit.tie) >> 8).wrapping_add(turn).is_multiple_of(turns);
            let (mut cheapest_seat, mut dearest_seat) = (NEVER, -NEVER);
            list.clear();
            chosen.clear();
            for (position, quote) in costs.quotes(index).enumerate() {
                let is_far = !has_turn || quote.cost + floor >= dearest_seat;
                if is_far && position >= GLANCE && chosen.len() == own.len() {
                    break;
                }
                let priced = quote.full_cost() + nodes.prices[entrances[quote.cluster.index()]];
                if is_seat[quote.cluster.index()] {
                    (cheapest_seat, dearest_seat) = (cheapest_seat.min(priced), dearest_seat.max(priced));
                    chosen.push(position);
                }
                list.push((quote, priced));
            }
            *read += list.len();

            choose(&list, &is_seat, dearest_seat, scatter(scatter(unit.tie) ^ turn), &mut chosen);
            own.iter().for_each(|seat| is_seat[seat.cluster.index()] = false);
            let candidate = |(quote, priced)| Candidate { unit: index, quote, gain: cheapest_seat - priced };
            candidates.extend(chosen.iter().map(|&position| candidate(list[position])));
        }
        let candidates = without_crowds(nodes.problem, candidates);
        let bounds = (0..=units.len()).map(|unit| candidates.partition_point(|it| it.unit < unit)).collect();
        Self { quotes: candidates.into_iter().map(|it| it.quote).collect(), bounds }
    }
}

impl Costs for Shortlists {
    fn quotes(&self, unit: usize) -> impl Iterator<Item = Quote> {
        self.quotes[self.bounds[unit]..self.bounds[unit + 1]].iter().copied()
    }
}

/// Adds positions in a `list` with prices to those that are `chosen`, and puts them in order.
fn choose(list: &[(Quote, Cost)], is_seat: &[bool], dearest_seat: Cost, seed: u32, chosen: &mut Vec<usize>) {
    let (mut better, mut near, mut drawn) = (Least::<BETTER>::new(), Least::<NEAR>::new(), Least::<DRAWN>::new());
    for (position, &(quote, priced)) in list.iter().enumerate() {
        if priced < dearest_seat {
            better.offer(priced, position);
            drawn.offer(scatter(seed ^ u32::from(quote.cluster.0)).into(), position);
        } else if priced < near.bar() && !is_seat[quote.cluster.index()] {
            near.offer(priced, position);
        }
    }
    chosen.extend(better.positions().chain(near.positions()).chain(drawn.positions()));
    chosen.sort_unstable();
    chosen.dedup();
}

/// Leaves each cluster only the newcomers that gain most, up to half its target. A search starts with all of them there,
/// and takes a sweep for each that it must turn away.
fn without_crowds(problem: Problem, candidates: Vec<Candidate>) -> Vec<Candidate> {
    let mut newcomers: Vec<_> = (0..candidates.len()).filter(|&at| candidates[at].gain > 0).collect();
    newcomers.sort_by_cached_key(|&at| (Reverse(candidates[at].gain), problem.units[candidates[at].unit].tie));
    let (mut drawn, mut is_kept) = (vec![Demand::ZERO; problem.targets.len()], vec![true; candidates.len()]);
    for at in newcomers {
        let (unit, cluster) = (candidates[at].unit, candidates[at].quote.cluster.index());
        is_kept[at] = drawn[cluster] <= Demand(problem.targets[cluster].total.0 / 2);
        drawn[cluster] += problem.units[unit].demand;
    }
    candidates.into_iter().zip(is_kept).filter_map(|(candidate, is_kept)| is_kept.then_some(candidate)).collect()
}

fn scatter(number: u32) -> u32 {
    let product = number.wrapping_mul(GOLDEN_RATIO);
    (product ^ product >> 15).wrapping_mul(GOLDEN_RATIO)
}

/// The positions with the `N` least keys, in rising order of key.
struct Least<const N: usize>([(Cost, usize); N]);

impl<const N: usize> Least<N> {
    fn new() -> Self {
        Self([(NEVER, 0); N])
    }

    /// Only a key below this gets in.
    fn bar(&self) -> Cost {
        self.0[N - 1].0
    }

    #[inline]
    fn offer(&mut self, key: Cost, position: usize) {
        if key < self.bar() {
            let at = self.0.partition_point(|kept| kept.0 <= key);
            self.0.copy_within(at..N - 1, at + 1);
            self.0[at] = (key, position);
        }
    }

    fn positions(&self) -> impl Iterator<Item = usize> {
        self.0.iter().filter(|kept| kept.0 < NEVER).map(|kept| kept.1)
    }
}

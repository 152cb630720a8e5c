//! Times the server's allocation on a simulated world, on one thread: from nothing, and then the next round.
//!
//! The heap is the peak of the world and the allocation together.

mod check;
mod world;

use std::time::Instant;

use usher::unstable::allocation::{Outcome, Prices, allocate};
use world::World;

const CLUSTERS: usize = 2000;

fn main() {
    println!("     units  round          seconds  heap MB  full clusters  spilled demand  split units");
    for units in [2_000_000, 20_000_000] {
        let (mut world, mut held) = measure(|| World::new(units, CLUSTERS));
        let (first, heap) = round("from nothing", &world, &Prices::default(), held.bytes_current);
        let prices = first.prices.clone();
        held += heap;
        world.change(first);
        round("next", &world, &prices, held.bytes_current);
    }
}

fn round(name: &str, world: &World, prices: &Prices, held: i64) -> (Outcome, allocation_counter::AllocationInfo) {
    let ((problem, lists), start) = (world.problem(), Instant::now());
    let (outcome, heap) = measure(|| allocate(problem, lists, prices));
    let (seconds, megabytes) = (start.elapsed().as_secs_f64(), (held as f64 + heap.bytes_max as f64) / 1e6);
    let found = check::check(world, &outcome);
    let (units, full, spilled, split) =
        (world.units.len(), found.full * 100.0, found.spilled * 100.0, found.split_units);
    println!("{units:>10}  {name:<13}{seconds:>9.2}{megabytes:>9.0}{full:>14.0}%{spilled:>15.0}%{split:>13}");
    (outcome, heap)
}

fn measure<T>(work: impl FnOnce() -> T) -> (T, allocation_counter::AllocationInfo) {
    let mut result = None;
    let heap = allocation_counter::measure(|| result = Some(work()));
    (result.expect("the work has run"), heap)
}

//! Congestion prices, and the ranks that make a stable allocation the cheapest one.
//!
//! Each node of a cluster's capacity has a price, which is above zero only if the node is full. Prices are exact when
//! all demand fits where its cost plus the price is least. If clusters then keep the units that gain most by them at
//! those prices, that seating is stable under the units' own lists, so the proposals find it or a better one.

mod arcs;
mod band;
mod costs;
mod flow;
mod folding;
mod market;
mod nodes;
mod outcome;
mod packing;
mod parts;
mod refining;
#[cfg(test)]
mod refining_tests;
mod sample;
mod search;
mod sharing;
mod shortlists;
mod sleepers;
#[cfg(test)]
mod tests;

pub use costs::{Cost, Costs, Prices, Quote};
pub use market::allocate;
pub use outcome::Outcome;

//! Stable allocation of units' demand to clusters, on plain integers.
//!
//! Units propose, best cluster first. A cluster keeps the demand that it ranks highest, up to its limits, and turns
//! the rest away. A unit's demand may end up split. Congestion prices set the ranks, so that the stable allocation is
//! also the cheapest.

mod amounts;
#[cfg(test)]
mod checker;
mod overload;
mod pricing;
mod problem;
mod proposals;
mod resorts;
#[cfg(test)]
mod tests;
#[cfg(test)]
pub(crate) mod textbook;
mod waitlist;

pub use amounts::{CapacityTree, Demand};
pub use pricing::{Cost, Costs, Outcome, Prices, Quote, allocate};
#[cfg(any(test, feature = "unstable"))]
pub use problem::Share;
pub use problem::{Problem, Reach, Unit};

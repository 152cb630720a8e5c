//! Keeps the round trips that agents post, and derives the map that they call for.
//!
//! It has no clock. Times are durations since any fixed start.

mod blend;
mod derive;
mod memory;
mod pieces;
mod sample;
mod slots;
mod store;

pub use derive::Effects;
pub use sample::{Sample, WIDEST_PREFIX};
pub use store::RoundTrips;

//! Drains: what the operator has taken out, by name, and what that means for one config at one time.
//!
//! Times here are durations since the Unix epoch, so that a ramp and an expiry mean the same to the next process.

mod drained;
mod set;
mod stranding;
mod target;
#[cfg(test)]
mod tests;

pub use drained::Drained;
pub use set::{Drain, Drains, InvalidDrain, Progress, Reach, Terms};
pub use stranding::{Stranding, strandings};
pub use target::DrainTarget;

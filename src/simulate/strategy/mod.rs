//! The ways of steering that a simulation compares. All hear the same reports and the same probes.

mod baseline;
mod homing;
mod interface;
mod usher;

pub use baseline::{Baseline, Rule};
pub use interface::{Heard, Strategy};
pub use usher::Usher;

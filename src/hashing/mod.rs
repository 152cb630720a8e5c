//! Gives each serial its own stable order of a cluster's servers, and says how many of them it needs.

mod logarithm;
mod rendezvous;
mod spread;

pub use rendezvous::{Content, Rendezvous};
pub use spread::Spread;

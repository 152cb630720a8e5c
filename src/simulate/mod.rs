//! Replays a scenario on virtual time, under the real control loop and under simpler strategies.

mod cache;
pub mod page;
mod results;

pub use results::Results;

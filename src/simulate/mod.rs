//! Replays a scenario on virtual time, under the real control loop and under simpler strategies.

mod cache;
mod results;

pub use results::Results;

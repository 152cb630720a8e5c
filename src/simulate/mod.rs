//! Replays a scenario on virtual time, under the real control loop and under simpler strategies.

pub mod cache;
mod events;
pub mod page;
mod population;
mod results;
mod run;
mod scenario;
mod stage;
mod strategy;
mod sweep;
mod trace;
mod world;

pub use results::{Outcome, Results};
pub use run::{NO_HOME, run};
pub use scenario::Scenario;
pub use stage::{Stage, shipped_sites};
pub use sweep::Sweep;
#[cfg(feature = "unstable")]
pub use trace::Trace;

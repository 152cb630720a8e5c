//! One step of the control loop: counts, reports, health and a time in, the next steering out.
//!
//! It has no clock. Times are durations since any fixed start, so tests and simulations run it on virtual time.

mod bounding;
mod company;
mod decided;
mod demand;
mod drain;
mod explain;
mod failover;
#[cfg(test)]
mod feedback_tests;
mod knowledge;
mod lists;
mod opening;
#[cfg(test)]
mod optimum_tests;
mod placement;
mod ramping;
mod reaches;
mod reports;
mod round;
mod spreading;
mod step;
mod stragglers;
mod supply;
mod targets;
#[cfg(test)]
mod tests;
mod translation;
mod warming;

pub use company::{Company, Contribution, Directive, News, Tally};
pub use decided::Decided;
pub use demand::Learned;
pub use drain::{Drain, DrainTarget, Drained, Drains, InvalidDrain, Progress, Reach, Stranding, Terms, strandings};
pub use explain::{Candidate, Limit, Role, Standing};
pub use knowledge::Knowledge;
pub use placement::{Placer, Splits};
pub use reports::{Report, STALE_AFTER};
pub use round::{ClusterState, Round};
pub use step::Control;
pub use supply::Supply;

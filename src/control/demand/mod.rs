//! Estimates each unit's demand. Answers say where demand is, and load reports say how much of it there is.

mod estimator;
mod gauge;
mod history;
mod lateness;
mod learned;
mod merging;
mod rate;
mod succession;
mod surprise;
mod terms;
mod traffic;

pub use estimator::{Estimate, Estimator};
pub use learned::{Learned, Shares};
pub use rate::{Rate, averaging, least_kept};

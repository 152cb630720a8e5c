//! What a control exchanges with those of other nodes: the answers that each has counted, and a leader's decision.
//!
//! Every node estimates the whole fleet's demand, also while it follows. So any of them can lead, or go on alone,
//! from where the last leader left off.

mod census;
mod directive;
mod tally;

pub use census::{Census, Moment, News};
pub use directive::Directive;
pub use tally::{Asked, Tally};

use super::decided::Decided;

/// What a step takes from the other nodes.
pub struct Company {
    pub news: News,
    /// The same on nodes whose ids mean the same.
    pub numbering: u64,
    /// The leader's decision. Without one, the step makes its own.
    pub obeyed: Option<Decided>,
}

/// What a step has for them.
pub struct Contribution {
    pub tally: Option<Tally>,
    /// This node's steered answers a second.
    pub answer_rate: f64,
    /// Of all the fleet's answers, those that had to be estimated.
    pub unseen_share: f64,
}

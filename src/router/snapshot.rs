//! What the control loop publishes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::inbox::Inbox;
use super::learner::Learning;
use super::setup::Tables;
use crate::answer::Authority;
use crate::control::Round;
use crate::health::Health;

/// All that an answer depends on, so that each answer is wholly old or wholly new.
pub(super) struct Snapshot {
    pub generation: Arc<Generation>,
    pub round: Round,
    pub decided_at: Instant,
    /// How long the step took.
    pub step_time: Duration,
    /// Steps since the start that ended in a snapshot, this one included.
    pub steps: u64,
}

/// What lasts as long as one config does. An id means the same in all of it.
pub(super) struct Generation {
    pub tables: Tables,
    pub authority: Authority,
    pub health: Health,
    pub inbox: Inbox,
    pub learning: Arc<Learning>,
}

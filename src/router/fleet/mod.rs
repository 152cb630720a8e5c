//! Makes several routers act as one: they count together, vote on health, and answer from one allocation.
//!
//! Nothing here is waited for. The control loop takes a [`Briefing`] from what has been heard so far, and hands back a
//! [`Debriefing`], which is sent if it can be.

mod fingerprint;
mod hub;
mod listing;
mod messages;
mod orders;
mod outbox;
mod participant;
mod peers;
mod relay;
mod relayed;
#[cfg(test)]
mod samples;
mod tasks;

pub(super) use fingerprint::Fingerprint;
pub(super) use hub::Fleet;
pub(super) use participant::{Briefing, Debriefing, Participant};
pub(super) use tasks::Membership;

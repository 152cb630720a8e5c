//! What the page shows: the whole network in a bounded reply, one cluster with its history, and recent events.
//!
//! All of it is worked out from published snapshots, so neither an answer nor a failover waits for it.

mod chronicle;
mod damping;
mod detail;
mod events;
mod flows;
mod glance;
mod history;
mod narrator;
mod places;
mod summary;
mod wording;

pub(super) use chronicle::{Chronicle, Chronicling};
pub use detail::ClusterDetail;
pub use summary::Overview;

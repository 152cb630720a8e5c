//! Joins the parts into a running router: probes and reports feed the control loop, which publishes the snapshots
//! that the listeners answer from.

mod allocating;
mod backlog;
mod control_loop;
mod counters;
mod courtesy;
mod draining;
pub mod explanation;
mod freshness;
mod handle;
mod inbox;
mod intake;
mod latency;
mod learner;
mod legacy;
mod lifecycle;
mod map_inputs;
mod members;
mod observing;
mod overview;
mod panics;
mod query_log;
mod question;
mod reload;
mod report;
mod responder;
mod roster;
mod saving;
mod server_status;
mod setup;
mod snapshot;
pub mod status;
mod succession;
#[cfg(test)]
mod tests;
mod upgrades;
mod vitals;

pub use counters::{COOKIE_STATES, DROP_REASONS, QUERY_TYPES, QueryCounters, TRANSPORTS};
pub use draining::{
    DrainError, DrainOrder, DrainOutcome, DrainPreview, DrainState, DrainStatus, Shift, StoreError, Undrained,
};
pub use explanation::Explanation;
pub use handle::{Handle, Live};
pub use latency::{LatencyCounts, LatencyError, PingTargets, PostedRoundTrip};
pub use legacy::{KnownServers, Legacy};
pub use lifecycle::{Bound, Router};
pub use members::JoinError;
pub use overview::{ClusterDetail, Overview};
pub use question::{Client, QueryName, QueryType, Question};
pub use reload::{ReloadError, ReloadRecord, ReloadStatus, Reloaded};
pub use report::LoadReport;
pub use setup::{Setup, Tables};
pub use upgrades::{UpgradeError, UpgradeStatus, Upgraded, Upgrades};
pub use vitals::Vitals;

//! Joins the parts into a running router: probes and reports feed the control loop, which publishes the snapshots
//! that the listeners answer from.

mod acme;
mod allocating;
mod backlog;
mod binding;
mod cluster_status;
mod control_loop;
mod counters;
mod courtesy;
mod draining;
pub mod explanation;
mod fleet;
pub mod fleet_status;
mod freshness;
mod handle;
mod inbox;
mod intake;
mod keying;
mod latency;
mod learner;
mod legacy;
mod map_inputs;
mod members;
mod observing;
mod overview;
mod panics;
mod query_log;
mod question;
mod redirection;
mod reload;
mod report;
mod responder;
mod roster;
mod running;
mod saving;
mod server_status;
mod setup;
mod sharing;
mod situation;
mod snapshot;
mod starting;
pub mod status;
mod succession;
#[cfg(test)]
mod tests;
mod upgrades;
mod visiting;
mod vitals;

pub use acme::{AcmeError, AcmeRefusal, ChallengeName, ChallengeToken, Posted};
pub use binding::Bound;
pub use counters::{COOKIE_STATES, DROP_REASONS, QUERY_TYPES, QueryCounters, TRANSPORTS};
pub use draining::{
    ChangeError, DrainError, DrainOrder, DrainOutcome, DrainPreview, DrainState, DrainStatus, Shift, StoreError,
    Undrained,
};
pub use explanation::Explanation;
pub use handle::{Handle, Live};
pub use keying::DnssecStatus;
pub use latency::{LatencyCounts, LatencyError, PingTargets, PostedRoundTrip};
pub use legacy::{KnownServers, Legacy};
pub use members::JoinError;
pub use overview::{ClusterDetail, Overview};
pub use question::{Client, QueryName, QueryType, Question, RequestTarget};
pub use redirection::{RedirectResult, Visit};
pub use reload::{ReloadError, ReloadRecord, ReloadStatus, Reloaded};
pub use report::LoadReport;
pub use running::Router;
pub use setup::{Setup, Tables};
pub use upgrades::{UpgradeError, UpgradeStatus, Upgraded, Upgrades};
pub use vitals::Vitals;

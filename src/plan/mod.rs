//! Answers "what if": one allocation by the router's own placement, before and after some changes.
//!
//! It has no socket and no clock, and writes nothing.

mod changes;
mod demand;
mod locating;
mod observed;
mod outcome;
mod report;
mod scenario;

pub use changes::{CapacityChange, Scale};
pub use demand::{Row, read_demand};
pub use observed::{Observed, ObservedCluster, ObservedDemand, ObservedRoundTrip, ObservedServer};
pub use outcome::{ClusterLoad, ClusterState, Summary, round_trip_ms};
pub use report::{Failure, Move, Plan};
pub use scenario::Scenario;

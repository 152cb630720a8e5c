//! Probes servers, and says which of them work.

mod bequest;
mod connection;
mod failure;
mod hosts;
mod http;
mod icmp;
mod keeping;
mod lanes;
mod monitor;
mod plan;
mod prober;
mod target;
#[cfg(test)]
mod tests;
mod tls;
mod verdict;
mod votes;

pub use bequest::KnownVerdict;
pub use icmp::{IcmpError, Pinger, explain_icmp_error};
pub use monitor::{Health, Watch};
pub use plan::Probes;
pub use target::{OnChange, ProbeCounts};
pub use verdict::HealthState;
pub use votes::{Ballot, Candidate, Findings};

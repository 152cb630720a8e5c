//! The query log: workers copy a sample of their exchanges into queues, and one thread encodes and writes them.
//!
//! Every buffer on the way is bounded, and drops what does not fit.

mod backlog;
mod dnstap;
mod frames;
mod json;
mod link;
mod output;
mod queue;
mod writer;

pub(super) use link::check_paths;
pub(super) use queue::{Queue, Tap};
pub(super) use writer::Logging;
pub use writer::QueryLog;

//! Safe wrappers for the Linux system calls that the standard library lacks. All of usher's `unsafe` is here.

#![allow(unsafe_code)]

mod clock;
mod connections;
mod datagrams;
mod descriptors;
mod groups;
mod inheritance;
mod leases;
mod memory;
mod options;
mod priority;
mod service;

pub use clock::{unix_seconds, unix_time};
#[cfg(test)]
pub use connections::PathMeasures;
#[cfg(feature = "unstable")]
pub use connections::visit_datagram;
pub use connections::{Connection, visit_connections};
pub use datagrams::{BATCH_SIZE, Datagrams};
pub use descriptors::{is_exhaustion, raise_descriptor_limit};
pub use groups::ProcessGroup;
pub use inheritance::{activated_descriptors, inherit, replace_stderr, spawn_with, started_path};
pub use leases::has_writer;
pub use memory::{limit_idle_memory, release_freed_memory};
pub use options::{enlarge_buffers, ignore_path_mtu, report_destination};
pub use priority::{Scheduled, lower_thread_priority, may_regain_priority};
pub use service::Notice;

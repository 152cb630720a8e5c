//! Safe wrappers for the Linux system calls that the standard library lacks. All of usher's `unsafe` is here.

#![allow(unsafe_code)]

mod clock;
mod datagrams;
mod descriptors;
mod options;
mod priority;

pub use clock::unix_seconds;
pub use datagrams::{BATCH_SIZE, Datagrams};
pub use descriptors::{is_exhaustion, raise_descriptor_limit};
pub use options::{enlarge_buffers, ignore_path_mtu, report_destination};
pub use priority::lower_thread_priority;

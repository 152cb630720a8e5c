//! Turns zone files into a lookup tree of encoded records.

mod file;
mod record;

pub use record::{Record, RecordType};

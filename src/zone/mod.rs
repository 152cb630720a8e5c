//! Turns zone files into a lookup tree of encoded records.

mod record;

pub use record::{Record, RecordType};

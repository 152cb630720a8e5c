//! Turns zone files into a lookup tree of encoded records.

mod catalog;
mod check;
mod file;
mod folder;
pub mod name;
mod offer;
mod overflow;
mod record;
mod referred;
mod rrset;
mod serial;
mod steered;
#[cfg(test)]
mod tests;
mod tree;
mod whoami;

pub use catalog::{Catalog, MAX_CHAIN};
pub use file::{
    Entry, Lexer, MAX_INCLUDE_DEPTH, MAX_INCLUDES, MAX_ZONE_BYTES, bytes_as_saved, read as read_records, seconds,
};
#[cfg(feature = "unstable")]
pub use file::{Limits, read_within};
pub use name::{MAX_NAME_LENGTH, WireName};
pub use overflow::host_name;
pub use record::{Record, RecordType};
pub use rrset::{Rrset, host};
pub use tree::{Found, Node, Zone};

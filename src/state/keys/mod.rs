//! The DNSSEC keys of the zones: their files, what each does at a time, and the steps of a roll.
//!
//! Times are Unix seconds, and always an argument.

mod folder;
mod holdings;
mod key_file;
mod memory;
mod report;
mod schedule;
mod signed;
mod steps;
#[cfg(test)]
mod tests;
mod timing;

pub use holdings::{FleetView, HOLDINGS_FILE, Holding, Holdings};
pub use key_file::KeyFile;
pub use memory::Memory;
pub use report::{KeyState, Stage, ZoneReport};
pub use signed::{SignedZone, SignedZones};
pub use steps::Operation;
pub use timing::show_time;

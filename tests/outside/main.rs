//! Tests on other projects' data, which is read from the folder in `$USHER_OUTSIDE_DATA`.
//!
//! `scripts/test` runs these if that is set; plain `cargo test` leaves them out.

#[path = "../support/mod.rs"]
pub mod support;

mod ferret;
mod map;

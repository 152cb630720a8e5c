//! Tests of the real binary that need only Rust. They are one crate, so that they link once.

#[path = "../support/mod.rs"]
pub mod support;

mod harness;
mod starter;

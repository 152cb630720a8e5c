//! Tests of the real binary that need only Rust. They are one crate, so that they link once.

#[path = "../support/mod.rs"]
pub mod support;

mod abuse;
mod acme;
mod agent;
mod demo;
mod draining;
mod encrypted;
mod explaining;
mod failover;
mod generated;
mod harness;
mod importing;
mod joining;
mod licences;
mod limits;
mod mistakes;
mod monitoring;
mod observing;
mod overflow;
mod overview;
mod plan;
mod proxied;
mod query_log;
mod quotas;
mod referrals;
mod reloading;
mod reports;
mod restarting;
mod round_trips;
mod security;
mod serving;
mod simulate;
mod sites;
mod spilling;
mod starter;
mod tokens;
mod upgrading;
mod zone_folders;

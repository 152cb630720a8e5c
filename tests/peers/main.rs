//! Tests of the real binary against Debian's DNS programs and DB-IP City Lite (`$USHER_TEST_CITY_DB`).
//!
//! `scripts/test` installs both and runs these; plain `cargo test` leaves them out.

#[path = "../support/mod.rs"]
pub mod support;

mod certbot;
mod delegation;
mod dnssec;
mod dnstap;
mod feedback;
mod fleet;
mod fleet_example;
mod full_disk;
mod gdnsd;
mod kdig;
mod keys;
mod knot;
mod link;
mod overflow;
mod prometheus;
mod proxies;
mod redirects;
mod round_trips;
mod secrets;
mod systemd;
mod tutorial;
mod unbound;
mod world;
mod zone_files;

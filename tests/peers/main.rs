//! Tests of the real binary against Debian's DNS programs and DB-IP City Lite (`$USHER_TEST_CITY_DB`).
//!
//! `scripts/test` installs both and runs these; plain `cargo test` leaves them out.

#[path = "../support/mod.rs"]
pub mod support;

mod dnstap;
mod feedback;
mod full_disk;
mod gdnsd;
mod kdig;
mod knot;
mod prometheus;
mod proxies;
mod round_trips;
mod systemd;
mod unbound;
mod world;
mod zone_files;

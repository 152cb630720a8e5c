//! Every key of the config, with its form, limits and default.
//!
//! To add a key: add its field to the model, ask the table for it in its section's reader, and give it a row in
//! `docs/configuration.md`. Ask for every key before the first `?`, or the rest will be reported as unknown.
//! Then run `scripts/generate`.

mod check;
mod class;
mod cluster;
mod domain;
mod fleet;
mod home;
mod host;
mod https;
mod listeners;
mod machine;
mod map;
mod query_log;
mod rate_limit;
mod redirect;
mod refer;
mod service;
mod stranded;
mod top;
mod unique;
mod units;

pub use check::MAX_RUN;
pub use class::DEFAULT_CLASS;
pub use cluster::{MAX_CAPACITY, MAX_OPENED, WEIGHTS, parse_server_name};
pub use domain::{parse_origin, parse_pattern};
pub use home::{DEFAULT_OPEN_AT, MAX_HOMES, OPEN_AT};
pub use machine::parse_address;
pub use map::{CONTINENTS, MAX_EXACT_CHOICES, MAX_LIST, parse_selector};
pub use service::MAX_TTL;
pub use stranded::warn_of_stranded_clients;
pub use top::{MAX_ZONES, config, contact};
pub use units::warn_of_mixed_units;

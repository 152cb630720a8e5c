//! usher is an authoritative DNS server that seats every client at the nearest edge cluster that still has room.
//!
//! The library offers only the entry point of the command line.

mod agent;
mod allocation;
mod answer;
mod cli;
mod config;
mod control;
mod demo;
mod dnssec;
mod fetch;
mod fleet;
mod handover;
mod hashing;
mod health;
mod http;
mod import;
mod input;
mod map;
mod plan;
mod router;
#[cfg(test)]
mod samples;
mod simulate;
mod state;
mod steering;
mod system;
mod tls;
mod transport;
mod zone;

pub use cli::main;

/// The inner modules, for benchmarks and fuzz targets. Nothing here is kept between releases.
#[cfg(feature = "unstable")]
pub mod unstable {
    pub mod agent {
        pub use crate::agent::{Check, Selector, Source, nginx_status};
    }

    pub mod allocation {
        pub use crate::allocation::*;
        pub use crate::config::{ClassId, ClusterId};
    }

    pub mod fleet {
        pub use crate::fleet::*;
    }

    pub use crate::answer::*;
    pub use crate::cli::new_runtime;
    pub use crate::config::{ClassId, Config, Family, Location, MAX_ANSWERS, MapFiles, NamedFile};
    pub use crate::config::{Serial, ServerId, ServiceId};
    pub use crate::control::{Company, Control, Directive, Knowledge, News, Report, Round, Tally};
    pub use crate::dnssec::{Duties, Key, Keyset, Limits as SigningLimits, ZoneKeys};
    pub use crate::health::Probes;
    pub use crate::http::read_visit;
    pub use crate::import::gdnsd::convert as convert_gdnsd;
    pub use crate::input::{Diagnostics, ReadError, Source, decode_source};
    pub use crate::map::{Adjustments, Map, NetworkId, RoundTrips, Sample, read_map_files};
    pub use crate::plan::read_demand;
    pub use crate::router::{Bound, Router, Setup};
    pub use crate::simulate::cache::Zipf;
    pub use crate::simulate::{Scenario, Trace};
    pub use crate::state::keys::{FleetView, Holdings, KeyFile};
    pub use crate::state::{DrainLedger, FleetDrains, decode_round_trips};
    pub use crate::system::{BATCH_SIZE, raise_descriptor_limit, visit_datagram};
    pub use crate::tls::provider as tls_provider;
    pub use crate::transport::{Exchange, ProxyHeader, ProxyHeaderError, Respond, Sockets};
    pub use crate::zone::{Catalog, Limits as ZoneLimits, Record, read_within as read_zone_within};
}

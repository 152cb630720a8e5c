//! Runs the real binary and its peers on loopback, and talks to them as their users do.
//!
//! Each test crate holds this as a `pub mod`, since none uses all of it. Whatever goes wrong here panics.

mod certificate;
mod dig;
mod dns;
mod edge;
mod folder;
mod http;
mod lineage;
mod metrics;
mod namespace;
mod nats;
mod nats_client;
mod process;
mod router;
mod wait;

pub use certificate::{encrypted_address, encrypted_folder};
pub use dig::{Printed, dig_all, dig_at, dig_from};
pub use dns::{Question, Reply, exchange_tcp, exchange_udp};
pub use edge::Edge;
pub use folder::{BINARY, Finished, Folder, LISTENERS, ZONE, usher, with_plain_settings};
pub use http::{Response, request};
pub use lineage::Lineage;
pub use metrics::Metrics;
pub use namespace::{Host, in_a_namespace, ip};
pub use nats::{Nats, NatsServer};
pub use nats_client::{NatsClient, NatsMessage};
pub use process::{Process, free_port, path_from_env, tool};
pub use router::Router;
pub use wait::{PATIENCE, wait_for, wait_until, wait_within};

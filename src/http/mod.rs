//! The HTTP listeners: the API, the metrics and the health endpoints, and redirects.

mod access;
mod acme;
mod api;
mod body;
mod connections;
mod crowd;
mod drains;
mod error;
mod joining;
mod latency;
mod metrics;
mod openapi;
mod orders;
mod origin;
mod overview;
mod page;
mod redirect;
mod route;
mod routes;
mod server;
mod service;
mod table;
mod upgrading;
mod uploads;

pub use acme::{AcmeBody, AcmeList, AcmeRemoval};
pub use drains::DrainBody;
pub use error::ErrorBody;
pub use openapi::openapi;
pub use origin::COMMAND_HEADER;
#[cfg(feature = "unstable")]
pub use redirect::read_visit;
pub use server::{Listener, Pause, Server, local_address};

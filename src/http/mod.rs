//! The HTTP listener: the API, the metrics and the health endpoints.

mod access;
mod api;
mod drains;
mod error;
mod joining;
mod latency;
mod metrics;
mod openapi;
mod origin;
mod overview;
mod page;
mod route;
mod routes;
mod server;
mod service;
mod table;
mod upgrading;

pub use drains::DrainBody;
pub use error::ErrorBody;
pub use openapi::openapi;
pub use origin::COMMAND_HEADER;
pub use server::{Listener, Pause, Server, local_address};

//! The HTTP listener: the API, the metrics and the health endpoints.

mod access;
mod api;
mod error;
mod joining;
mod latency;
mod metrics;
mod routes;
mod server;

pub use error::ErrorBody;
pub use server::{Server, local_address};

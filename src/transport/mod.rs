//! Carries queries and replies over UDP, TCP, TLS, HTTPS and QUIC, without looking inside them.

mod bind;
mod client;
mod counters;
mod encrypted;
mod phase;
mod proxies;
mod proxy_header;
mod pulse;
mod respond;
mod serve;
mod sockets;
mod tcp;
#[cfg(test)]
mod tests;
mod udp;

pub use bind::{BindError, Listeners, listen};
pub use client::client_at;
pub use counters::{Counters, Counts};
pub use encrypted::{EncryptedListeners, EncryptedServing};
pub use phase::LINGER;
#[cfg(feature = "unstable")]
pub use proxy_header::{ProxyHeader, ProxyHeaderError};
pub use pulse::Pulse;
pub use respond::{Exchange, Respond};
pub use serve::Serving;
pub use sockets::{Label, Purpose, Sockets};

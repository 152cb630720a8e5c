//! Carries queries and replies over UDP, TCP, TLS, HTTPS and QUIC, without looking inside them.

mod bind;
mod counters;
mod encrypted;
mod proxies;
mod proxy_header;
mod respond;
mod serve;
mod tcp;
#[cfg(test)]
mod tests;
mod udp;

pub use bind::{BindError, Listeners};
pub use counters::{Counters, Counts};
pub use encrypted::{EncryptedListeners, EncryptedServing};
#[cfg(feature = "unstable")]
pub use proxy_header::{ProxyHeader, ProxyHeaderError};
pub use respond::{Exchange, Respond};
pub use serve::Serving;

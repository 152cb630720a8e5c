//! What the nodes of a fleet share through NATS: messages to all, a durable store, and a lease.
//!
//! It knows nothing of what they say to each other. Nothing here makes a caller wait for NATS unasked.

mod access;
mod assembly;
mod body;
mod condition;
mod connection;
mod envelope;
mod inbox;
mod lease;
mod link;
mod outbox;
#[cfg(test)]
mod samples;
mod seal;
mod store;

pub use access::Access;
#[cfg(feature = "unstable")]
pub use assembly::Assembly;
pub use body::{decode, encode};
pub use envelope::Sender;
#[cfg(feature = "unstable")]
pub use envelope::{Packed, Part, VERSION};
pub use inbox::Received;
pub use lease::{Holder, Lease};
pub use link::Link;
#[cfg(test)]
pub use samples::sample_body;
pub use seal::{Unreadable, seal, unseal};
#[cfg(feature = "unstable")]
pub use store::Entry;
pub use store::StoreError;

//! What the nodes of a fleet share through NATS: messages to all, a durable store, and a lease.
//!
//! It knows nothing of what they say to each other. Nothing here makes a caller wait for NATS unasked.

mod access;
mod assembly;
mod condition;
mod connection;
mod envelope;
mod inbox;
mod lease;
mod link;
mod outbox;
mod store;

pub use access::Access;
#[cfg(feature = "unstable")]
pub use assembly::Assembly;
#[cfg(feature = "unstable")]
pub use envelope::{Packed, Part, seal};
pub use envelope::{Sender, encode};
pub use inbox::Received;
pub use lease::{Holder, Lease};
pub use link::Link;
#[cfg(feature = "unstable")]
pub use store::Entry;
pub use store::StoreError;

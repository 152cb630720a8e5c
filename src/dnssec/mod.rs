//! Signs RRsets as they are asked for, and keeps the signatures.

mod budget;
mod cache;
mod canonical;
mod key;
mod keyset;
pub mod nsec;
mod signing;

pub use budget::Subject;
pub use key::Key;
pub use keyset::{Duties, Keyset};
pub use signing::{Limits, Signer, Signing, Unsigned, ZoneKeys, Zones};

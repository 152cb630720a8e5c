//! The query side of an allocation: flat tables that turn a client and a name into addresses, and counts of what
//! was answered. Nothing here locks or allocates while it answers.

mod pools;
mod seats;
mod steerer;
mod tallies;
mod units;

pub use pools::Pools;
pub use seats::Seats;
pub use steerer::{Passes, Spreads, Steering};
pub use tallies::{Counted, Hosting, Tallies};
pub use units::{MapUnit, UnitId, Units};

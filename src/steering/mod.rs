//! The query side of an allocation: flat tables that turn a client and a name into addresses, and counts of what
//! was answered. Nothing here locks or allocates while it answers.

mod home;
mod next;
mod pools;
mod referrals;
mod seats;
mod steerer;
mod tables;
mod tallies;
mod units;

pub use pools::Pools;
pub use seats::{Seats, add_share};
pub use tables::{Opened, Passes, Spreads, Steering};
pub use tallies::{Counted, Hosting, Tallies};
pub use units::{MapUnit, UnitId, Units};

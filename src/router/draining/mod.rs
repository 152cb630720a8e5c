//! Drains in a running router: checks each order, stores it, and puts it in force, in that order.

mod keeper;
mod listing;
mod orders;
mod preview;

pub use keeper::{ChangeError, StoreError};
pub(super) use keeper::{Keeper, Tending};
pub use listing::{DrainState, DrainStatus};
pub(super) use listing::{list, list_all};
pub use orders::{DrainError, DrainOrder, DrainOutcome, Undrained};
pub use preview::{DrainPreview, Shift};

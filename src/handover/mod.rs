//! Replaces a running router with a new process, which takes over its sockets and what it has learned.
//!
//! ```text
//! predecessor                                            successor
//!   starts it, with the sockets open  -- Offer ------->    loads the files, binds and probes what is new
//!   closes itself to changes          <- Prepared -----
//!                                     -- Legacy ------>    allocates; answers DNS beside the predecessor
//!   tells systemd                     <- Answering ----
//!                                     -- Farewell ---->    may write
//!   stops reading the sockets         -- end of stream     answers HTTP
//!   finishes its connections          <- end of stream
//! ```
//!
//! Until the farewell the predecessor has given up nothing, and after any failure it ends the successor and goes on.

mod channel;
mod messages;
mod predecessor;
mod running;
#[cfg(test)]
mod samples;
mod successor;

pub use predecessor::{Handover, Program};
pub use running::Running;
pub use successor::{Inheritance, Predecessor};

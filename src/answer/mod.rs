//! Turns the bytes of a query into the bytes of its reply and one typed outcome, with no socket, clock, lock or
//! allocation.

mod outcome;
mod steer;

use std::net::IpAddr;

pub use outcome::{CookieState, DropReason, Outcome, Rcode, Replied};
pub use steer::{Ask, Steer, Steered};

/// A reply this small crosses any path without fragments (IPv6's minimum MTU, less the headers).
pub const MAX_UDP_PAYLOAD: usize = 1232;

/// One packet as it arrived.
#[derive(Debug, Clone, Copy)]
pub struct Request<'a> {
    pub bytes: &'a [u8],
    pub peer: IpAddr,
    pub transport: Transport,
    /// Unix seconds.
    pub now: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

//! What the listeners need from the code that answers.

use std::net::IpAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::counters::Counter;
use crate::answer::Transport;

/// Answers queries a batch at a time, so that work common to a batch is done once. Each thread has its own.
pub trait Respond: Send + 'static {
    fn respond(&mut self, transport: Transport, exchanges: &mut [Exchange<'_>]);
}

/// One query and the room for its reply.
#[derive(Debug)]
pub struct Exchange<'a> {
    pub query: &'a [u8],
    /// Never an IPv4-mapped IPv6 address.
    pub peer: IpAddr,
    /// As long as the transport's largest reply. It holds the remains of earlier replies.
    pub reply: &'a mut [u8],
    /// How much of `reply` to send; `None` sends nothing.
    pub reply_length: Option<usize>,
}

impl<'a> Exchange<'a> {
    pub fn new(query: &'a [u8], peer: IpAddr, reply: &'a mut [u8]) -> Self {
        Self { query, peer, reply, reply_length: None }
    }
}

/// A thread that died of a panic would leave its socket open and unread, so a panic costs only the rest of its batch.
pub(super) fn respond_or_count_panic(
    responder: &mut (impl Respond + ?Sized),
    transport: Transport,
    exchanges: &mut [Exchange<'_>],
    panics: &Counter,
) {
    if catch_unwind(AssertUnwindSafe(|| responder.respond(transport, exchanges))).is_err() {
        panics.add(1);
    }
}

//! Answers batches of queries from the current snapshot, with no lock or allocation.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use arc_swap::ArcSwap;
use arrayvec::ArrayVec;
use fastrand::Rng;

use super::counters::WorkerCounters;
use super::panics::contain;
use super::query_log::{Queue, Tap};
use super::snapshot::Snapshot;
use crate::answer::{
    Ask, Authority, CookieState, DropReason, Outcome, Rcode, Replied, Request, Steer, Steered, Transport, answer,
    client_of,
};
use crate::config::MAX_ANSWERS;
use crate::map::MAX_TOGETHER;
use crate::system;
use crate::transport::{Exchange, Respond};

pub(super) struct Responder {
    pub snapshots: Arc<ArcSwap<Snapshot>>,
    pub counters: Arc<WorkerCounters>,
    pub lane: usize,
    pub random: Rng,
    pub log: Queue,
}

impl Respond for Responder {
    fn respond(&mut self, transport: Transport, exchanges: &mut [Exchange<'_>]) {
        let snapshot = self.snapshots.load();
        let mut steerer = snapshot.round.steering.steerer(self.lane, &mut self.random);
        let tap = self.log.tap(&snapshot.round.steering.config);
        answer_batch(&snapshot.generation.authority, &mut steerer, &self.counters, tap, transport, exchanges);
    }
}

#[inline]
pub(super) fn answer_batch(
    authority: &Authority,
    steer: &mut impl Steer,
    counters: &WorkerCounters,
    mut tap: Option<Tap>,
    transport: Transport,
    exchanges: &mut [Exchange<'_>],
) {
    let now = system::unix_seconds();
    for group in exchanges.chunks_mut(MAX_TOGETHER) {
        // A lone query has no other's wait to share.
        if group.len() > 1 {
            contain(|| prefetch(steer, group));
        }
        for exchange in group {
            let request = Request { bytes: exchange.query, peer: exchange.peer, transport, now };
            let outcome = contain(|| answer(authority, steer, request, exchange.reply));
            let outcome = outcome.unwrap_or_else(|| {
                counters.panics.add(true);
                fail(authority, request, exchange.reply)
            });
            counters.count(transport, &outcome);
            exchange.reply_length = match outcome {
                Outcome::Replied(replied) => Some(replied.length.into()),
                Outcome::Dropped(_) => None,
            };
            if let Some(tap) = &mut tap {
                counters.unlogged.add(!tap.offer(transport, exchange, outcome, steer.take_chosen()));
            }
        }
    }
}

#[inline]
fn prefetch(steer: &impl Steer, group: &[Exchange<'_>]) {
    let clients = group.iter().map(|exchange| client_of(exchange.query, exchange.peer));
    steer.prefetch(&clients.collect::<ArrayVec<_, MAX_TOGETHER>>());
}

/// SERVFAIL sends a resolver to the next name server at once, where silence would make it wait. Some resolvers
/// ignore a reply without the question, so a bare header is the last resort.
#[cold]
fn fail(authority: &Authority, request: Request, reply: &mut [u8]) -> Outcome {
    contain(|| answer(authority, &mut Failing, request, reply)).unwrap_or_else(|| bare_failure(request.bytes, reply))
}

pub(super) fn bare_failure(query: &[u8], reply: &mut [u8]) -> Outcome {
    // RFC 1035 §4.1.1.
    const HEADER_LENGTH: usize = 12;
    const RESPONSE: u8 = 0x80;
    const OPCODE_AND_RECURSION_DESIRED: u8 = 0x79;
    const SERVFAIL: u8 = 2;

    let Some(&[id_high, id_low, flags, ..]) = query.first_chunk::<HEADER_LENGTH>() else {
        return Outcome::Dropped(DropReason::TooShort);
    };
    if flags & RESPONSE != 0 {
        return Outcome::Dropped(DropReason::Response);
    }
    let Some(header) = reply.first_chunk_mut() else { return Outcome::Dropped(DropReason::NoRoom) };
    *header = [id_high, id_low, RESPONSE | flags & OPCODE_AND_RECURSION_DESIRED, SERVFAIL, 0, 0, 0, 0, 0, 0, 0, 0];
    Outcome::Replied(Replied {
        length: HEADER_LENGTH as u16,
        rcode: Rcode::ServFail,
        query_type: None,
        steered: false,
        referred: false,
        gave_https: false,
        truncated: false,
        slipped: false,
        had_subnet: false,
        cookie: CookieState::Absent,
    })
}

struct Failing;

impl Steer for Failing {
    fn steer(&mut self, _: &Ask, _: &mut ArrayVec<IpAddr, MAX_ANSWERS>) -> Steered {
        // The narrowest scope, so that no other client is served this failure from a cache.
        Steered::Failed { scope: Ipv6Addr::BITS as u8 }
    }
}

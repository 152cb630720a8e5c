//! Counts the outcomes of queries, each worker in memory of its own.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::answer::{CookieState, DropReason, Outcome, Rcode, Transport};
use crate::zone::RecordType;

/// The names of the positions in the arrays of [`WorkerCounters`].
pub const DROP_REASONS: [&str; 4] = ["too_short", "response", "no_room", "rate_limit"];
pub const TRANSPORTS: [&str; 5] = ["udp", "tcp", "tls", "https", "quic"];
pub const COOKIE_STATES: [&str; 4] = ["absent", "client_only", "invalid", "valid"];
/// Clients choose the type, so all but the common ones share a count.
pub const QUERY_TYPES: [&str; 10] = ["A", "AAAA", "HTTPS", "CNAME", "NS", "SOA", "MX", "TXT", "ANY", "other"];

/// The counters of all workers. Only scrapes and the start take the lock.
#[derive(Debug, Default)]
pub struct QueryCounters(Mutex<Vec<Arc<WorkerCounters>>>);

/// Aligned to the two cache lines that processors fetch together, so that no two workers write to one.
#[derive(Debug, Default)]
#[repr(align(128))]
pub struct WorkerCounters {
    /// By transport and then response code.
    pub replies: [[Count; Rcode::ALL.len()]; TRANSPORTS.len()],
    pub types: [Count; QUERY_TYPES.len()],
    pub cookies: [Count; COOKIE_STATES.len()],
    pub dropped: [Count; DROP_REASONS.len()],
    pub steered: Count,
    pub referred: Count,
    pub gave_https: Count,
    pub truncated: Count,
    pub slipped: Count,
    pub with_subnet: Count,
    pub panics: Count,
    /// Entries for which its queue to the query log had no room.
    pub unlogged: Count,
}

/// It has one writer, so adding needs no locked instruction.
#[derive(Debug, Default)]
pub struct Count(AtomicU64);

impl QueryCounters {
    pub(super) fn add_worker(&self) -> Arc<WorkerCounters> {
        let counters = Arc::default();
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(Arc::clone(&counters));
        counters
    }

    /// The sum of one count over all workers.
    pub fn total(&self, pick: impl Fn(&WorkerCounters) -> &Count) -> u64 {
        let workers = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        workers.iter().map(|worker| pick(worker).0.load(Ordering::Relaxed)).sum()
    }

    /// Over all transports.
    pub fn replies(&self, rcode: Rcode) -> u64 {
        (0..TRANSPORTS.len()).map(|transport| self.total(|worker| &worker.replies[transport][rcode as usize])).sum()
    }
}

impl WorkerCounters {
    #[inline]
    pub(super) fn count(&self, transport: Transport, outcome: &Outcome) {
        let replied = match outcome {
            Outcome::Replied(replied) => replied,
            Outcome::Dropped(reason) => return self.dropped[drop_position(*reason)].add(true),
        };
        self.replies[transport_position(transport)][replied.rcode as usize].add(true);
        self.types[type_position(replied.query_type)].add(true);
        self.cookies[cookie_position(replied.cookie)].add(true);
        self.steered.add(replied.steered);
        self.referred.add(replied.referred);
        self.gave_https.add(replied.gave_https);
        self.truncated.add(replied.truncated);
        self.slipped.add(replied.slipped);
        self.with_subnet.add(replied.had_subnet);
    }
}

impl Count {
    #[inline]
    pub(super) fn add(&self, happened: bool) {
        self.0.store(self.0.load(Ordering::Relaxed) + u64::from(happened), Ordering::Relaxed);
    }
}

pub(super) fn transport_position(transport: Transport) -> usize {
    match transport {
        Transport::Udp => 0,
        Transport::Tcp => 1,
        Transport::Tls => 2,
        Transport::Https => 3,
        Transport::Quic => 4,
    }
}

pub(super) fn drop_position(reason: DropReason) -> usize {
    match reason {
        DropReason::TooShort => 0,
        DropReason::Response => 1,
        DropReason::NoRoom => 2,
        DropReason::RateLimit => 3,
    }
}

fn cookie_position(state: CookieState) -> usize {
    match state {
        CookieState::Absent => 0,
        CookieState::ClientOnly => 1,
        CookieState::Invalid => 2,
        CookieState::Valid => 3,
    }
}

fn type_position(query_type: Option<RecordType>) -> usize {
    use RecordType as Type;
    const NAMED: [Type; QUERY_TYPES.len() - 1] =
        [Type::A, Type::AAAA, Type::HTTPS, Type::CNAME, Type::NS, Type::SOA, Type::MX, Type::TXT, Type::ANY];
    NAMED.iter().position(|&named| Some(named) == query_type).unwrap_or(NAMED.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_type_is_counted_under_its_own_name_or_as_other() {
        for record_type in (0..=u16::MAX).map(RecordType) {
            let name = record_type.to_string();
            let expected = if QUERY_TYPES.contains(&name.as_str()) { &name } else { "other" };
            assert_eq!(QUERY_TYPES[type_position(Some(record_type))], expected);
        }
    }
}

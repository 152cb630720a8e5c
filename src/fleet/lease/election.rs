//! Decides who holds the lease and when to write it, from what was read and a clock that only this node sees.
//!
//! A holder counts from before it sent its write, and stops early. The others count from after they first read that
//! write. So the holder's time is up first, however slow the messages, and no two clocks need to agree.

use std::time::{Duration, Instant};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::config::MAX_LEASE;
use crate::fleet::store::Entry;
use crate::fleet::{Sender, Unreadable, decode, encode, seal, unseal};

pub const KEY: &str = "lease";
const VERSION: u8 = 1;
/// One renewal may time out, and the next is still in time.
const RENEWALS_PER_LENGTH: u32 = 4;
/// The holder stops early by this part of the length: far more than clocks differ in speed.
const MARGIN_PARTS: u32 = 10;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holder {
    pub sender: Sender,
    /// Higher for each new holder. It is at least the Unix time in milliseconds, so it rises even if NATS forgets it.
    pub term: u64,
}

/// Who holds the lease, unless nothing more is heard by `until`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Belief {
    pub holder: Holder,
    pub until: Instant,
}

/// The value of the key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// `None` after a resignation.
    sender: Option<Sender>,
    term: u64,
    /// The holder's own, as configs differ during a change.
    length: Duration,
}

pub struct Election {
    me: Sender,
    length: Duration,
    seen: Option<Seen>,
    last_term: u64,
    /// This node's term, and when it sent the last write that was confirmed.
    held: Option<(u64, Instant)>,
}

struct Seen {
    entry: Entry,
    /// `None` if the value is absent, damaged or of a later version.
    record: Option<Record>,
    since: Instant,
    /// How long a holder may go on believing after `since`.
    wait: Duration,
}

impl Record {
    pub fn encode(&self) -> Bytes {
        seal(KEY, VERSION, &encode(self))
    }

    fn decode(value: &[u8]) -> Option<Self> {
        let record: Self = decode(unseal(KEY, VERSION, value).ok()?).ok()?;
        // No clock gives such a term, and none could follow the highest.
        (record.length <= MAX_LEASE && record.term < u64::MAX / 2).then_some(record)
    }

    fn is_newer(value: &[u8]) -> bool {
        matches!(unseal(KEY, VERSION, value), Err(Unreadable::Newer { .. }))
    }
}

impl Election {
    pub fn new(me: Sender, length: Duration) -> Self {
        Self { me, length, seen: None, last_term: 0, held: None }
    }

    /// `now` is after the read.
    pub fn observe(&mut self, entry: Entry, now: Instant) {
        if self.seen.as_ref().is_some_and(|seen| seen.entry == entry) {
            return;
        }
        let record = entry.value.as_deref().and_then(Record::decode);
        let wait = match (&record, &self.seen) {
            (Some(Record { sender: None, .. }), _) => Duration::ZERO,
            (Some(record), _) => record.length,
            (None, None) if entry.revision == 0 => Duration::ZERO,
            // Its length cannot be read, but its holder keeps to the limit.
            (None, _) if entry.value.as_deref().is_some_and(Record::is_newer) => MAX_LEASE,
            // The value is lost, but its holder may not know.
            (None, seen) => self.length.max(seen.as_ref().map_or(Duration::ZERO, |seen| seen.wait)),
        };
        if let Some(record) = &record {
            self.last_term = self.last_term.max(record.term);
            self.held.take_if(|_| record.sender.as_ref() != Some(&self.me));
        }
        self.seen = Some(Seen { entry, record, since: now, wait });
    }

    /// What to swap for the entry last observed.
    pub fn claim(&self, may_stand: bool, now: Instant, unix_ms: u64) -> Option<Record> {
        let seen = self.seen.as_ref()?;
        let record = |term| Record { sender: Some(self.me.clone()), term, length: self.length };
        if let Some((term, sent_at)) = self.held.filter(|&(_, sent_at)| now < self.end_of(sent_at)) {
            let is_due = now >= sent_at + self.length / RENEWALS_PER_LENGTH;
            return (is_due || seen.record != Some(record(term))).then(|| record(term));
        }
        let term = match self.own_record() {
            // It is new, lapsed or was never confirmed, but nobody has come between.
            Some(own) if own.term == self.last_term => Some(own.term),
            _ => (now >= seen.since + seen.wait).then(|| unix_ms.max(self.last_term + 1)),
        };
        term.filter(|_| may_stand).map(record)
    }

    /// The store has taken a claim, which was sent no earlier than `sent_at`.
    ///
    /// It may have taken a rival's of the same moment too. So a new term counts only from its first renewal, which
    /// follows a read that shows whose claim stood.
    pub fn confirm(&mut self, claim: &Record, revision: u64, sent_at: Instant, now: Instant) {
        let terms = [self.held.map(|(term, _)| term), self.own_record().map(|own| own.term)];
        self.observe(Entry { value: Some(claim.encode()), revision }, now);
        self.held = terms.contains(&Some(claim.term)).then_some((claim.term, sent_at));
    }

    /// Stops holding, and returns what to swap in if the entry last observed names this node.
    pub fn release(&mut self) -> Option<Record> {
        self.held = None;
        self.own_record().map(|own| Record { sender: None, ..own.clone() })
    }

    pub fn belief(&self) -> Option<Belief> {
        if let Some((term, sent_at)) = self.held {
            return Some(Belief { holder: Holder { sender: self.me.clone(), term }, until: self.end_of(sent_at) });
        }
        let Seen { record, since, wait, .. } = self.seen.as_ref()?;
        let Record { sender, term, .. } = record.as_ref()?;
        let sender = sender.clone().filter(|sender| *sender != self.me)?;
        Some(Belief { holder: Holder { sender, term: *term }, until: *since + *wait })
    }

    fn own_record(&self) -> Option<&Record> {
        self.seen.as_ref()?.record.as_ref().filter(|record| record.sender.as_ref() == Some(&self.me))
    }

    fn end_of(&self, sent_at: Instant) -> Instant {
        sent_at + (self.length - self.length / MARGIN_PARTS)
    }
}

//! Limits the replies to each block of addresses, so that forged queries cannot aim a flood at it.
//!
//! All workers count in one table of fixed size, as the kernel spreads one block's packets over all of them. A block
//! has a place in one set of slots, picked by a keyed hash. A full set gives up its quietest block, so a spray of
//! forged sources neither frees a block that is being flooded nor limits one that is not.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::config::{Prefix, RateLimit};

/// 2 MiB, for a quarter of a million blocks in any one second.
const SETS: usize = 1 << 15;
/// One cache line.
const SLOTS_IN_SET: usize = 8;
/// The smallest block that is routed between networks.
const IPV4_BLOCK: u32 = 24;
/// What one site commonly gets.
const IPV6_BLOCK: u32 = 56;

pub struct RateLimiter {
    replies_per_second: u32,
    slip: u32,
    /// In order, and none inside another.
    exempt: Vec<Prefix>,
    /// SipHash under a random key, so that nobody can choose blocks that share a set.
    hasher: RandomState,
    sets: Box<[Set]>,
}

/// What one query may have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Allowance {
    Answer,
    /// A truncated reply without records, which tells a real client to come back with a cookie or over TCP.
    Slip,
    Nothing,
}

impl RateLimiter {
    pub fn new(limit: &RateLimit) -> Self {
        Self::with_sets(limit, SETS)
    }

    pub(super) fn with_sets(limit: &RateLimit, sets: usize) -> Self {
        let mut exempt = limit.exempt.clone();
        exempt.sort_unstable();
        exempt.dedup_by(|later, earlier| earlier.contains(later.address()));
        Self {
            replies_per_second: limit.replies_per_second,
            slip: limit.slip,
            exempt,
            hasher: RandomState::new(),
            sets: (0..sets).map(|_| Set::default()).collect(),
        }
    }

    /// Counts a query from `peer`, which is canonical, in the second `now`.
    pub(super) fn charge(&self, peer: IpAddr, now: u32) -> Allowance {
        if self.is_exempt(peer) {
            return Allowance::Answer;
        }
        let hash = self.hasher.hash_one(block(peer));
        let earlier = self.sets[hash as usize % self.sets.len()].count(Tally::new(hash, now));
        match earlier.checked_sub(self.replies_per_second) {
            None => Allowance::Answer,
            Some(excess) if excess.checked_rem(self.slip) == Some(0) => Allowance::Slip,
            Some(_) => Allowance::Nothing,
        }
    }

    fn is_exempt(&self, peer: IpAddr) -> bool {
        let not_after = self.exempt.partition_point(|prefix| prefix.address() <= peer);
        self.exempt[..not_after].last().is_some_and(|prefix| prefix.contains(peer))
    }
}

/// A number for the block around `peer`. The top bit keeps the families apart.
fn block(peer: IpAddr) -> u64 {
    match peer {
        IpAddr::V4(address) => 1 << 63 | u64::from(address.to_bits() >> (u32::BITS - IPV4_BLOCK)),
        IpAddr::V6(address) => (address.to_bits() >> (u128::BITS - IPV6_BLOCK)) as u64,
    }
}

#[derive(Default)]
#[repr(align(64))]
struct Set([AtomicU64; SLOTS_IN_SET]);

impl Set {
    /// Adds a query to the block and second of `fresh`, and returns how many came before it.
    fn count(&self, fresh: Tally) -> u32 {
        loop {
            let slots = self.0.each_ref().map(|slot| (slot, Tally(slot.load(Relaxed))));
            let own = slots.iter().find(|(_, held)| held.tag() == fresh.tag() && held.is_current(fresh));
            let &(slot, held) = own.unwrap_or_else(|| {
                let weight = |held: Tally| if held.is_current(fresh) { held.queries() } else { 0 };
                slots.iter().min_by_key(|(_, held)| weight(*held)).unwrap_or(&slots[0])
            });
            let before = if own.is_some() { held } else { fresh };
            // This fails only if another worker's count went in, so some worker always gets on.
            if slot.compare_exchange(held.0, before.plus_one().0, Relaxed, Relaxed).is_ok() {
                return before.queries();
            }
        }
    }
}

/// One block's queries in one second. From the top: a part of its hash, the low bits of the second, and the count.
#[derive(Clone, Copy)]
struct Tally(u64);

impl Tally {
    /// Over sixteen times the highest limit.
    const QUERY_BITS: u32 = 24;
    const MAX_QUERIES: u32 = (1 << Self::QUERY_BITS) - 1;
    /// A slot that is left alone for three days looks current again, but only to the block that left it.
    const SECOND_BITS: u32 = 18;
    const SECOND_MASK: u32 = (1 << Self::SECOND_BITS) - 1;
    const TAG_SHIFT: u32 = Self::QUERY_BITS + Self::SECOND_BITS;

    fn new(hash: u64, now: u32) -> Self {
        Self(hash >> Self::TAG_SHIFT << Self::TAG_SHIFT | u64::from(now & Self::SECOND_MASK) << Self::QUERY_BITS)
    }

    fn tag(self) -> u64 {
        self.0 >> Self::TAG_SHIFT
    }

    fn queries(self) -> u32 {
        self.0 as u32 & Self::MAX_QUERIES
    }

    /// The next second counts too: a worker that read the clock just before it turned must not start the count anew.
    fn is_current(self, fresh: Self) -> bool {
        let second = |tally: Self| (tally.0 >> Self::QUERY_BITS) as u32;
        second(self).wrapping_sub(second(fresh)) & Self::SECOND_MASK <= 1
    }

    fn plus_one(self) -> Self {
        Self(self.0 + u64::from(self.queries() < Self::MAX_QUERIES))
    }
}

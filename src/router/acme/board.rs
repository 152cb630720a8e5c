//! The tokens as a ledger, and the limits on them. The time is an argument.

use std::ops::RangeInclusive;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::challenge::{ChallengeName, ChallengeToken};
use crate::answer::Challenges;
use crate::state::{Ledger, Stamp};
use crate::zone::{Catalog, Found, RecordType, name};

/// So many of ACME's tokens, with their signature, fit a UDP reply of 1,232 bytes.
const MAX_PER_NAME: usize = 16;

/// With the longest names and all its tombstones, the ledger stays under half of the megabyte that NATS takes.
const MAX_TOKENS: usize = 1024;

/// A CA looks within minutes; a day leaves time for a challenge that is answered by hand.
const MAX_LIFETIME: Duration = Duration::from_hours(24);
const LIFETIMES: RangeInclusive<Duration> = Duration::from_secs(1)..=MAX_LIFETIME;

/// By a digest of name and token, which keeps the tombstones short.
pub(super) type TokenLedger = Ledger<String, Posted>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Board(pub TokenLedger);

/// The TXT record of one dns-01 challenge.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "AcmeToken")]
pub struct Posted {
    /// It starts with `_acme-challenge.`.
    #[schemars(with = "String")]
    pub name: ChallengeName,
    #[schemars(with = "String")]
    pub token: ChallengeToken,
    /// In Unix seconds.
    pub expiry_time: u32,
}

#[derive(Debug, thiserror::Error)]
pub enum AcmeRefusal {
    #[error("a token expires after 1 s to {} h", MAX_LIFETIME.as_secs() / 3600)]
    Lifetime,
    #[error("{0} is in none of this router's zones; if it is a CNAME for a name that is, give that name")]
    Outside(String),
    #[error("{0} is delegated to other name servers at {1}, so the token belongs there")]
    Delegated(String, String),
    #[error("{0} is below the DNAME at {1}; give the name that it leads to")]
    Redirected(String, String),
    #[error("{0} is a CNAME for {1}, so the token belongs there")]
    Alias(String, String),
    #[error("{0} has {MAX_PER_NAME} tokens, which is the limit; remove one, or wait until one expires")]
    NameFull(String),
    #[error("there are {MAX_TOKENS} tokens, which is the limit; remove one, or wait until one expires")]
    Full,
}

impl Posted {
    /// Refuses a name for which a CA would not come to ask these zones.
    pub(super) fn new(
        name: ChallengeName,
        token: ChallengeToken,
        lifetime: Duration,
        catalog: &Catalog,
        now: Duration,
    ) -> Result<Self, AcmeRefusal> {
        if !LIFETIMES.contains(&lifetime) {
            return Err(AcmeRefusal::Lifetime);
        }
        let zone = catalog.zone_of(&name.wire).ok_or_else(|| AcmeRefusal::Outside(name.to_string()))?;
        match zone.find(&name.wire) {
            Found::Cut(cut) => Err(AcmeRefusal::Delegated(name.to_string(), name::show(cut.name))),
            Found::Dname(owner) => Err(AcmeRefusal::Redirected(name.to_string(), name::show(owner.name))),
            // A wildcard's CNAME gives way to the token.
            Found::Name(node) if *node.name == *name.wire => node
                .rrset(RecordType::CNAME)
                .map_or(Ok(()), |cname| Err(AcmeRefusal::Alias(name.to_string(), name::show(cname.first().1)))),
            Found::Name(_) | Found::Nothing => Ok(()),
        }?;
        Ok(Self { name, token, expiry_time: (now + lifetime).as_secs_f64().ceil() as u32 })
    }
}

impl Board {
    pub fn tokens(&self) -> impl Iterator<Item = &Posted> {
        self.0.entries().map(|(_, posted)| posted)
    }

    /// One that is there already gets the new expiry.
    pub fn add(&mut self, posted: &Posted, stamp: Stamp) -> Result<(), AcmeRefusal> {
        let key = key(&posted.name, &posted.token);
        if self.0.get(&key).is_none() {
            if self.tokens().filter(|other| other.name == posted.name).count() >= MAX_PER_NAME {
                return Err(AcmeRefusal::NameFull(posted.name.to_string()));
            }
            if self.tokens().count() >= MAX_TOKENS {
                return Err(AcmeRefusal::Full);
            }
        }
        self.0.write(key, Some(posted.clone()), stamp);
        Ok(())
    }

    pub fn remove(&mut self, name: &ChallengeName, token: &ChallengeToken, stamp: Stamp) -> Option<Posted> {
        let key = key(name, token);
        let removed = self.0.get(&key)?.clone();
        self.0.write(key, None, stamp);
        Some(removed)
    }

    /// Takes up `other`, and drops what has expired.
    ///
    /// A tombstone is of no use once all that it could hide has expired. A node stops offering it then, but takes it
    /// out of the store only much later, so that two nodes whose clocks differ do not undo each other's work.
    pub fn settle(&mut self, other: &TokenLedger, now: Duration) {
        self.forget_tombstones(now.saturating_sub(MAX_LIFETIME));
        self.0.merge(other);
        self.0.retire(|_, posted| u64::from(posted.expiry_time) <= now.as_secs());
        self.forget_tombstones(now.saturating_sub(MAX_LIFETIME * 2));
    }

    pub fn challenges(&self) -> Challenges {
        let mut challenges = Challenges::default();
        self.tokens().for_each(|it| challenges.add(&it.name.wire, it.token.0.as_bytes(), it.expiry_time));
        challenges
    }

    fn forget_tombstones(&mut self, before: Duration) {
        let before = Stamp::new("", before);
        self.0.forget(|_, record| record.value.is_none() && record.stamp < before);
    }
}

/// Nodes of different releases must make it alike.
pub(in crate::router) fn key(name: &ChallengeName, token: &ChallengeToken) -> String {
    format!("{:032x}", xxh3_128(format!("{name} {token}").as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Duration = Duration::from_secs(1_800_000_000);

    fn posted(number: usize) -> Posted {
        let (name, token) = (format!("n{number}.example").parse().unwrap(), "a".parse().unwrap());
        Posted { name, token, expiry_time: (NOW + MAX_LIFETIME).as_secs() as u32 }
    }

    #[test]
    fn full_board_still_renews_and_has_room_after_a_removal() {
        let (mut board, stamp) = (Board(Ledger::default()), || Stamp::new("a", NOW));
        (0..1024).for_each(|number| board.add(&posted(number), stamp()).unwrap());
        assert!(matches!(board.add(&posted(1024), stamp()), Err(AcmeRefusal::Full)));
        board.add(&posted(0), stamp()).unwrap();
        board.remove(&posted(0).name, &posted(0).token, stamp()).unwrap();
        board.add(&posted(1024), stamp()).unwrap();
    }

    #[test]
    fn removed_token_never_comes_back_and_leaves_nothing_in_the_end() {
        let mut board = Board(Ledger::default());
        board.add(&posted(0), Stamp::new("a", NOW)).unwrap();
        let stale = board.0.clone();
        board.remove(&posted(0).name, &posted(0).token, Stamp::new("a", NOW)).unwrap();
        for (hours, records) in [(0, 1), (23, 1), (25, 1), (49, 0)] {
            board.settle(&stale, NOW + Duration::from_hours(hours));
            assert_eq!((board.tokens().count(), board.0.records().count()), (0, records), "{hours}");
        }
    }
}

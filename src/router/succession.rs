//! Everything that one generation inherits from the last.
//!
//! What is indexed by a config's ids belongs to a generation, and is copied here by name. The old generation is left
//! whole, so a reload can fail up to the last moment. What holds no ids, such as the counts of queries, belongs to
//! [`Live`](super::Live) and needs no copying. Demand follows in [`Control::succeed`](crate::control::Control::succeed).

use std::sync::Arc;
use std::time::Instant;

use super::fleet::Fingerprint;
use super::inbox::Inbox;
use super::members::Members;
use super::setup::Tables;
use super::snapshot::Generation;
use crate::answer::{Additions, Authority, CookieSecrets, RateLimiter};
use crate::config::Renumbering;
use crate::health::Health;

impl Generation {
    /// Starts to probe the joined servers under `health`, so that they too have verdicts before they are used.
    pub fn members_for(&self, tables: &Tables, health: &Health) -> Members {
        let members = Members::new(Arc::clone(&tables.config));
        members.follow(&self.members, health, Instant::now());
        members
    }

    /// Nothing may take in measurements until the successor is in force or dropped.
    pub fn successor(&self, tables: Tables, cookies: CookieSecrets, health: Arc<Health>, members: Members) -> Self {
        let is_limit_same = tables.config.dns.rate_limit == self.tables.config.dns.rate_limit;
        let rate_limiter = self.authority.rate_limiter.clone().filter(|_| is_limit_same);
        let is_map_same = Arc::ptr_eq(&tables.map, &self.tables.map);
        // In the map with its measurements, prefixes keep their slots and rankings their margins.
        let latest = self.learning.latest.load_full();
        let map = if is_map_same { &latest.map } else { &tables.map };
        Self {
            authority: authority(&tables, cookies, Arc::clone(&self.authority.additions), rate_limiter),
            learning: Arc::new(self.learning.successor(Arc::clone(&tables.config), map)),
            inbox: Inbox::default(),
            drains: Arc::clone(&self.drains),
            fleet: self.fleet.clone(),
            fingerprint: self.fingerprint.map(|_| Fingerprint::of(&tables)),
            wake: Arc::clone(&self.wake),
            tables,
            health,
            members,
        }
    }

    /// Copies what agents have told `previous` so far. It may be repeated until this generation is in force.
    pub fn catch_up_with(&self, previous: &Self) {
        self.members.follow(&previous.members, &self.health, Instant::now());
        self.inbox.follow(&previous.inbox, &Renumbering::new(&previous.tables.config, &self.tables.config));
    }
}

/// Makes a rate limiter if the config wants one and none is `kept`.
pub(super) fn authority(
    tables: &Tables,
    cookie_secrets: CookieSecrets,
    additions: Arc<Additions>,
    kept: Option<Arc<RateLimiter>>,
) -> Authority {
    let dns = &tables.config.dns;
    Authority {
        catalog: Arc::clone(&tables.catalog),
        additions,
        nsid: dns.nsid.clone(),
        cookie_secrets,
        follow_steered_cname: dns.follow_steered_cname,
        rate_limiter: kept.or_else(|| dns.rate_limit.as_ref().map(RateLimiter::new).map(Arc::new)),
    }
}

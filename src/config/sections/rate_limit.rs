//! The keys of `[dns]` that limit replies.

use super::machine::parse_prefix;
use crate::config::model::RateLimit;
use crate::config::read::{Integer, List, Table, Text};

/// More than several cores can send.
const MAX_REPLIES_PER_SECOND: u32 = 1_000_000;
/// A resolver gives up long before it has asked this often.
const MAX_SLIP: u32 = 100;
/// Several times the published prefixes of all large public resolvers.
const MAX_EXEMPT: usize = 100_000;

/// `None` is off.
pub fn rate_limit(table: &mut Table) -> Option<RateLimit> {
    let replies_per_second = table.optional("rate_limit", Integer(0..=MAX_REPLIES_PER_SECOND)).unwrap_or(0);
    let slip = table.optional("rate_limit_slip", Integer(0..=MAX_SLIP)).unwrap_or(2);
    let exempt = table.optional("rate_limit_exempt", List(Text(parse_prefix), 0..=MAX_EXEMPT)).unwrap_or_default();
    (replies_per_second > 0).then_some(RateLimit { replies_per_second, slip, exempt })
}

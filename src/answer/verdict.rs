//! What a reply says apart from its records.

use super::outcome::Rcode;

#[derive(Clone, Copy)]
pub(super) struct Verdict {
    pub rcode: Rcode,
    pub reason: Option<Reason>,
    pub authoritative: bool,
    pub truncated: bool,
    pub steered: bool,
    pub referred: bool,
    pub gave_https: bool,
    /// It comes from a signed zone.
    pub is_compact: bool,
    /// Present if the reply depends on who asks.
    pub scope: Option<u8>,
}

/// An extended error (RFC 8914 §4).
#[derive(Clone, Copy)]
pub(super) enum Reason {
    NotReady = 14,
    NotAuthoritative = 20,
    NotSupported = 21,
    InvalidQueryType = 30,
}

impl Verdict {
    pub fn new(rcode: Rcode) -> Self {
        Self {
            rcode,
            reason: None,
            authoritative: false,
            truncated: false,
            steered: false,
            referred: false,
            gave_https: false,
            is_compact: false,
            scope: None,
        }
    }

    pub fn because(rcode: Rcode, reason: Reason) -> Self {
        Self { reason: Some(reason), ..Self::new(rcode) }
    }
}

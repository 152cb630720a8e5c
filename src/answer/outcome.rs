//! What became of one packet, for the metrics.

use crate::zone::RecordType;

/// The result of one call of [`answer`](super::answer).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Dropped(DropReason),
    Replied(Replied),
}

/// Why a packet gets no reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DropReason {
    /// It is shorter than a header.
    TooShort,
    /// It has QR set, so a reply could start a loop between two servers.
    Response,
    /// The caller's buffer cannot hold even a reply of 512 bytes.
    NoRoom,
    /// Its source is past the rate limit.
    RateLimit,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Replied {
    /// How many bytes of the buffer the reply fills.
    pub length: u16,
    pub rcode: Rcode,
    /// `None` if there was no readable question.
    pub query_type: Option<RecordType>,
    /// Whether [`Steer`](super::Steer) was asked.
    pub steered: bool,
    /// Whether it is a referral to nodes that steering picked.
    pub referred: bool,
    /// Whether it holds a service's HTTPS record.
    pub gave_https: bool,
    pub truncated: bool,
    /// Whether the rate limit is what truncated it.
    pub slipped: bool,
    pub had_subnet: bool,
    pub cookie: CookieState,
}

/// The response codes that usher sends. `rcode as usize` is the position in [`Rcode::ALL`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rcode {
    NoError,
    FormErr,
    ServFail,
    NxDomain,
    NotImp,
    Refused,
    YxDomain,
    BadVers,
    BadCookie,
}

impl Rcode {
    pub const ALL: [Self; 9] = [
        Self::NoError,
        Self::FormErr,
        Self::ServFail,
        Self::NxDomain,
        Self::NotImp,
        Self::Refused,
        Self::YxDomain,
        Self::BadVers,
        Self::BadCookie,
    ];

    /// As `dig` prints it.
    pub fn name(self) -> &'static str {
        match self {
            Self::NoError => "NOERROR",
            Self::FormErr => "FORMERR",
            Self::ServFail => "SERVFAIL",
            Self::NxDomain => "NXDOMAIN",
            Self::NotImp => "NOTIMP",
            Self::Refused => "REFUSED",
            Self::YxDomain => "YXDOMAIN",
            Self::BadVers => "BADVERS",
            Self::BadCookie => "BADCOOKIE",
        }
    }

    /// The number on the wire. Its bits above the fourth go in the OPT record.
    pub(super) fn code(self) -> u8 {
        match self {
            Self::NoError => 0,
            Self::FormErr => 1,
            Self::ServFail => 2,
            Self::NxDomain => 3,
            Self::NotImp => 4,
            Self::Refused => 5,
            Self::YxDomain => 6,
            Self::BadVers => 16,
            Self::BadCookie => 23,
        }
    }
}

/// What the query's cookie (RFC 7873) shows about its source address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CookieState {
    Absent,
    /// The client has no server cookie yet.
    ClientOnly,
    /// The server cookie is expired, or not made for this client with any of our secrets.
    Invalid,
    /// The source address is not forged.
    Valid,
}

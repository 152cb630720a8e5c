//! Makes and checks server cookies (RFC 7873) in the form that all servers of an anycast set can share (RFC 9018).

use std::fmt;
use std::hash::Hasher;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use data_encoding::HEXLOWER_PERMISSIVE;
use siphasher::sip::SipHasher24;
use subtle::ConstantTimeEq;

use super::outcome::CookieState;
use crate::input::{Diagnostic, Source};

/// A roll needs two at a time. Each one more is another hash for every forged cookie.
const MAX_SECRETS: usize = 8;
/// The version, 1, and three reserved bytes.
const PREAMBLE: [u8; 4] = [1, 0, 0, 0];
/// Seconds: an hour into the past, and five minutes into the future for clocks that differ (RFC 9018 §4.3).
const VALID_AGES: RangeInclusive<i32> = -300..=3600;
/// A cookie is sent back as it came until it is half an hour old (RFC 9018 §4.3), which saves a hash.
const RENEWAL_AGE: i32 = 1800;

type Secret = [u8; 16];
/// The preamble, the time and the hash.
pub(super) type ServerCookie = [u8; 16];

/// The first secret signs, and all verify.
#[derive(Clone, PartialEq, Eq)]
pub struct CookieSecrets {
    signing: Secret,
    others: Vec<Secret>,
}

/// The cookie option of a query.
#[derive(Clone, Copy)]
pub(super) struct Cookie<'a> {
    pub client: &'a [u8; 8],
    server: &'a [u8],
}

impl<'a> Cookie<'a> {
    /// `None` for a length that RFC 7873 §5.2.2 forbids.
    pub fn parse(option: &'a [u8]) -> Option<Self> {
        let (client, server) = option.split_first_chunk()?;
        matches!(server.len(), 0 | 8..=32).then_some(Self { client, server })
    }
}

impl CookieSecrets {
    #[cfg(test)]
    pub fn new(secret: [u8; 16]) -> Self {
        Self { signing: secret, others: Vec::new() }
    }

    /// Reads one secret of 32 hexadecimal digits a line. `#` starts a comment.
    pub fn parse(source: &Arc<Source>) -> Result<Self, Diagnostic> {
        // Errors name the line without showing it, as they end up in logs and API replies.
        let error = |message: String| Diagnostic::error(message).in_file(&source.path);
        let help = "make one with: openssl rand -hex 16";
        let mut secrets = Vec::new();
        for (line, number) in source.text.lines().zip(1..) {
            let digits = line.split('#').next().unwrap_or_default().trim();
            if digits.is_empty() {
                continue;
            }
            if secrets.len() == MAX_SECRETS {
                return Err(error(format!("line {number} passes the limit of {MAX_SECRETS} cookie secrets")));
            }
            let secret = HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).ok().and_then(|bytes| bytes.try_into().ok());
            let wrong = || error(format!("line {number} is not a cookie secret of 32 hexadecimal digits")).help(help);
            secrets.push(secret.ok_or_else(wrong)?);
        }
        let (signing, others) = secrets.split_first().ok_or_else(|| error("no cookie secret".into()).help(help))?;
        Ok(Self { signing: *signing, others: others.to_vec() })
    }

    /// Also verifies what `former` has signed.
    pub fn accepting(mut self, former: Option<Self>) -> Self {
        self.others.extend(former.map(|former| former.signing));
        self
    }

    /// Judges the cookie of a query, and gives the server cookie of its reply.
    pub(super) fn exchange(&self, cookie: Cookie, peer: IpAddr, now: u32) -> (CookieState, ServerCookie) {
        let fresh = || sign(&self.signing, cookie.client, PREAMBLE, now, peer);
        let Ok(&sent @ [1, r0, r1, r2, t0, t1, t2, t3, ..]) = <&ServerCookie>::try_from(cookie.server) else {
            return (if cookie.server.is_empty() { CookieState::ClientOnly } else { CookieState::Invalid }, fresh());
        };
        let (preamble, time) = ([1, r0, r1, r2], u32::from_be_bytes([t0, t1, t2, t3]));
        let age = now.wrapping_sub(time).cast_signed();
        let made_with = |secret: &Secret| {
            let expected = u128::from_ne_bytes(sign(secret, cookie.client, preamble, time, peer));
            bool::from(expected.ct_eq(&u128::from_ne_bytes(sent)))
        };
        if !VALID_AGES.contains(&age) {
            (CookieState::Invalid, fresh())
        } else if made_with(&self.signing) {
            (CookieState::Valid, if age < RENEWAL_AGE && preamble == PREAMBLE { sent } else { fresh() })
        } else {
            (if self.others.iter().any(made_with) { CookieState::Valid } else { CookieState::Invalid }, fresh())
        }
    }
}

impl fmt::Debug for CookieSecrets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CookieSecrets").finish_non_exhaustive()
    }
}

fn sign(secret: &Secret, client: &[u8; 8], preamble: [u8; 4], time: u32, peer: IpAddr) -> ServerCookie {
    let mut cookie = ServerCookie::default();
    cookie[..4].copy_from_slice(&preamble);
    cookie[4..8].copy_from_slice(&time.to_be_bytes());
    let mut hasher = SipHasher24::new_with_key(secret);
    hasher.write(client);
    hasher.write(&cookie[..8]);
    match peer {
        IpAddr::V4(address) => hasher.write(&address.octets()),
        IpAddr::V6(address) => hasher.write(&address.octets()),
    }
    cookie[8..].copy_from_slice(&hasher.finish().to_le_bytes());
    cookie
}

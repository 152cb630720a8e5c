//! The TXT records of ACME's dns-01 challenges (RFC 8555 §8.4), which come and go without a reload.

use foldhash::HashMap;

use crate::zone::name;

/// Every name that a token lies at or below, in lower case, with its own tokens.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Challenges(HashMap<Box<[u8]>, Vec<Token>>);

#[derive(Debug, PartialEq, Eq)]
struct Token {
    /// Of a TXT record.
    data: Box<[u8]>,
    /// In Unix seconds.
    expiry: u32,
}

impl Challenges {
    /// The first label of each name.
    pub const LABEL: &[u8] = b"_acme-challenge";

    /// Also of the reply that there is no token, so that no cache hides the next one.
    pub(super) const TTL: u32 = 1;

    /// `name` is in lower case, and `text` has at most 255 bytes. `expiry` is in Unix seconds.
    pub fn add(&mut self, name: &[u8], text: &[u8], expiry: u32) {
        for ancestor in name::suffixes(name) {
            self.0.entry(ancestor.into()).or_default();
        }
        let data = [&[text.len() as u8], text].concat().into();
        self.0.entry(name.into()).or_default().push(Token { data, expiry });
    }

    #[inline]
    pub(super) fn may_lie_at(name: &[u8]) -> bool {
        name::first_label(name) == Self::LABEL
    }

    /// Whether a token lies at this name or below it.
    pub(super) fn has(&self, name: &[u8]) -> bool {
        self.0.contains_key(name)
    }

    pub(super) fn records(&self, name: &[u8], now: u32) -> impl Iterator<Item = &[u8]> + Clone {
        self.0.get(name).into_iter().flatten().filter(move |token| now < token.expiry).map(|token| &*token.data)
    }
}

//! The text of a whoami reply, gathered without an allocation.

use std::fmt;
use std::io::Write;
use std::iter;

use arrayvec::ArrayVec;

/// A length byte and the longest string of a TXT record (RFC 1035 §3.3).
const MAX_FACT_BYTES: usize = 256;
/// Room for the longest names of all 64 classes and their clusters.
const MAX_BYTES: usize = 10 << 10;

/// Strings, each behind its length.
#[derive(Default)]
pub struct Facts(ArrayVec<u8, MAX_BYTES>);

impl Facts {
    /// A fact that is too long for one string is cut.
    pub fn add(&mut self, fact: fmt::Arguments) {
        let mut string = ArrayVec::<u8, MAX_FACT_BYTES>::from_iter([0]);
        string.write_fmt(fact).ok();
        string[0] = (string.len() - 1) as u8;
        self.0.try_extend_from_slice(&string).ok();
    }

    /// The data of one TXT record for each fact.
    pub(super) fn records(&self) -> impl Iterator<Item = &[u8]> + Clone {
        let mut rest = &self.0[..];
        iter::from_fn(move || rest.split_off(..=usize::from(*rest.first()?)))
    }
}

//! Domain names in uncompressed wire format.

use std::iter;
use std::ops::Deref;

use arrayvec::ArrayVec;
use hickory_proto::rr::Name;

/// RFC 1035 §2.3.4, counting the length bytes and the root.
pub const MAX_NAME_LENGTH: usize = 255;

/// An absolute name in lower case, held without an allocation.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct WireName(ArrayVec<u8, MAX_NAME_LENGTH>);

impl WireName {
    /// `labels` followed by the absolute name `suffix`; `None` if that is too long.
    #[inline]
    pub fn join(labels: &[u8], suffix: &[u8]) -> Option<Self> {
        let mut bytes = ArrayVec::new();
        bytes.try_extend_from_slice(labels).ok()?;
        bytes.try_extend_from_slice(suffix).ok()?;
        // Length bytes are below 64, so none is taken for a letter.
        bytes.make_ascii_lowercase();
        Some(Self(bytes))
    }

    #[inline]
    pub fn new(name: &[u8]) -> Option<Self> {
        Self::join(&[], name)
    }

    /// What a DNAME from `owner`, an ancestor, to `target` makes of this name; `None` if that is too long.
    pub fn rewritten(&self, owner: &[u8], target: &[u8]) -> Option<Self> {
        Self::join(self.strip_suffix(owner)?, target)
    }
}

impl From<&Name> for WireName {
    fn from(name: &Name) -> Self {
        let labels = name.iter().flat_map(|label| iter::once(label.len() as u8).chain(label.iter().copied()));
        Self(labels.chain([0]).map(|byte| byte.to_ascii_lowercase()).take(MAX_NAME_LENGTH).collect())
    }
}

impl Deref for WireName {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

/// `None` for the root.
#[inline]
pub fn parent(name: &[u8]) -> Option<&[u8]> {
    match name {
        [length @ 1..=u8::MAX, rest @ ..] => rest.get(usize::from(*length)..),
        _ => None,
    }
}

/// The name itself, then each of its ancestors up to the root.
#[inline]
pub fn suffixes(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    iter::successors(Some(name), |name| parent(name))
}

/// Without its length byte.
#[inline]
pub fn first_label(name: &[u8]) -> &[u8] {
    name.split_first().and_then(|(length, rest)| rest.get(..usize::from(*length))).unwrap_or_default()
}

/// Whether `name` is `ancestor` or lies below it.
pub fn is_within(name: &[u8], ancestor: &[u8]) -> bool {
    suffixes(name).any(|suffix| suffix.eq_ignore_ascii_case(ancestor))
}

/// Splits the name at the start of `data` from what follows it.
pub fn split_name(data: &[u8]) -> Option<(&[u8], &[u8])> {
    let root = suffixes(data).last()?;
    data.split_at_checked(data.len() - root.len() + 1)
}

/// As a zone file would spell it, for messages.
pub fn show(name: &[u8]) -> String {
    let mut text = String::new();
    for label in suffixes(name).map(first_label).filter(|label| !label.is_empty()) {
        for &byte in label {
            match byte {
                b'.' | b'\\' => text.extend(['\\', char::from(byte)]),
                b'!'..=b'~' => text.push(char::from(byte)),
                _ => text.push_str(&format!("\\{byte:03}")),
            }
        }
        text.push('.');
    }
    if text.is_empty() { ".".into() } else { text }
}

//! The peers that are trusted to name their clients.

use std::net::IpAddr;

use crate::config::Prefix;

/// These must send a PROXY header, and no other peer's is read, so nothing is ever guessed from a packet's bytes.
#[derive(Debug, Clone)]
pub(super) struct Proxies(Box<[Prefix]>);

impl Proxies {
    pub(super) fn new(blocks: &[Prefix]) -> Self {
        Self(blocks.into())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn contains(&self, peer: IpAddr) -> bool {
        self.0.iter().any(|block| block.contains(peer))
    }
}

//! Takes measured prefixes out of their networks, and gives them to slots: ids that follow those of the files.

use std::net::IpAddr;

use super::network::NetworkId;
use super::search::{Located, Tree};
use super::space::{IPV4_DEPTH, Nesting, Runs, position};
use crate::config::Prefix;

/// Fixed, so that no table of units ever changes size. A slot takes any number of prefixes that rank alike.
pub const SLOTS: usize = 4096;

/// In place of a slot: the addresses stay in their network.
const NO_SLOT: NetworkId = NetworkId(u32::MAX);

#[derive(Debug)]
pub struct Overlay {
    tree: Tree,
    /// What it was made from.
    pub blocks: Vec<(Prefix, Option<NetworkId>)>,
}

impl Overlay {
    /// Each block lies in one of the files' networks. One without a slot is a hole in a wider one.
    pub fn new(blocks: Vec<(Prefix, Option<NetworkId>)>) -> Self {
        let nesting = Nesting::new(blocks.iter().map(|block| block.0));
        let slot = |index: Option<u32>, ()| index.and_then(|index| blocks[index as usize].1).unwrap_or(NO_SLOT);
        Self { tree: Tree::new(nesting.innermost.combine(&Runs::new(()), slot)), blocks }
    }

    /// Brings what [`Self::refine`] will read for these addresses into the cache.
    pub fn prefetch(&self, addresses: &[IpAddr]) {
        std::hint::black_box(self.tree.networks(addresses.iter().copied().map(position)));
    }

    /// `located` is what the files say. The scope also stops short of every edge of the overlay.
    pub fn refine(&self, address: IpAddr, located: Located) -> Located {
        let Located { network, scope } = self.tree.locate(position(address));
        let scope = if address.is_ipv4() { scope.saturating_sub(IPV4_DEPTH) } else { scope };
        Located { network: if network == NO_SLOT { located.network } else { network }, scope: scope.max(located.scope) }
    }
}

//! Walks the search tree of a MaxMind-format database. The `maxminddb` crate's own walk takes several times as long.

use maxminddb::Metadata;

use super::space::{IPV4_DEPTH, IPV4_FIRST, IPV4_LAST};

/// A tree has one leaf more than it has nodes. Some writers share subtrees, but a damaged file that does so
/// can have 2^128 leaves.
const MAX_VISITS_PER_NODE: u64 = 16;

/// The IPv6 blocks where databases repeat IPv4, each with the number of its host bits: `::/80`, Teredo and 6to4.
const REPEATS: [(u128, u32); 3] = [(0, 48), (0x2001 << 112, 96), (0x2002 << 112, 112)];

/// Stands for one record, however many prefixes share it.
pub type Pointer = u32;

#[derive(Debug, thiserror::Error)]
#[error("its search tree does not end")]
pub struct Endless;

struct Walk<'a, F> {
    nodes: &'a [u8],
    /// Links below this are nodes, and those above it records.
    node_count: u32,
    record_size: u16,
    allowance: u64,
    previous: Option<Pointer>,
    change: F,
}

/// Calls `change`, in rising order, with each position from which another record holds, or none does.
/// `file` is one that `maxminddb` has opened, and so holds the whole tree.
pub fn walk<E: From<Endless>>(
    file: &[u8],
    metadata: &Metadata,
    change: impl FnMut(u128, Option<Pointer>) -> Result<(), E>,
) -> Result<(), E> {
    let (node_count, record_size) = (metadata.node_count, metadata.record_size);
    let allowance = MAX_VISITS_PER_NODE * (u64::from(node_count) + u64::from(u128::BITS));
    let mut walk = Walk { nodes: file, node_count, record_size, allowance, previous: None, change };
    let has_ipv6 = metadata.ip_version == 6;
    let ipv4 = (0..if has_ipv6 { IPV4_DEPTH } else { 0 }).fold(0, |link, _| walk.children(link)[0]);
    walk.visit(ipv4, IPV4_FIRST, 32)?;
    walk.leaf(node_count, IPV4_LAST + 1)?;
    if has_ipv6 { walk.visit_around_repeats(0, 0, u128::BITS) } else { Ok(()) }
}

impl<E: From<Endless>, F: FnMut(u128, Option<Pointer>) -> Result<(), E>> Walk<'_, F> {
    fn visit_around_repeats(&mut self, link: u32, first: u128, bits: u32) -> Result<(), E> {
        match REPEATS.iter().find(|&&(start, _)| (start ^ first).unbounded_shr(bits) == 0) {
            None => self.visit(link, first, bits),
            Some(&repeat) if repeat == (first, bits) => self.leaf(self.node_count, first),
            Some(_) => {
                let [low, high] = self.children(link);
                self.visit_around_repeats(low, first, bits - 1)?;
                self.visit_around_repeats(high, first | 1 << (bits - 1), bits - 1)
            }
        }
    }

    /// `link` leads to the block at `first` that has so many host `bits`.
    fn visit(&mut self, mut link: u32, mut first: u128, mut bits: u32) -> Result<(), E> {
        while link < self.node_count {
            self.allowance = self.allowance.checked_sub(1).ok_or(Endless)?;
            bits = bits.checked_sub(1).ok_or(Endless)?;
            let [low, high] = self.children(link);
            if low < self.node_count { self.visit(low, first, bits) } else { self.leaf(low, first) }?;
            (link, first) = (high, first | 1 << bits);
        }
        self.leaf(link, first)
    }

    fn leaf(&mut self, link: u32, first: u128) -> Result<(), E> {
        let record = (link != self.node_count).then_some(link);
        if std::mem::replace(&mut self.previous, record) == record { Ok(()) } else { (self.change)(first, record) }
    }

    /// A leaf is both its own children.
    fn children(&self, link: u32) -> [u32; 2] {
        if link >= self.node_count {
            return [link; 2];
        }
        // Other sections follow the tree, so that the last node can be read at full width as well.
        let node = self.nodes[link as usize * usize::from(self.record_size / 4)..].first_chunk();
        let node = node.map_or(0, |&bytes| u64::from_be_bytes(bytes));
        let field = |from: u32, width: u32| (node << from >> (u64::BITS - width)) as u32;
        match self.record_size {
            24 => [field(0, 24), field(24, 24)],
            // The middle byte holds the top four bits of each.
            28 => [field(24, 4) << 24 | field(0, 24), field(28, 28)],
            _ => [field(0, 32), field(32, 32)],
        }
    }
}

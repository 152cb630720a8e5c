//! Finds an address's network and scope in a few memory reads.
//!
//! IPv4 goes through a 16-8 trie whose leaves hold the answer. IPv6, and the /24s that hold several networks,
//! go through a search tree over the starts of runs, which is far smaller than a trie for such sparse data.

use std::net::IpAddr;

use super::network::NetworkId;
use super::space::{IPV4_DEPTH, IPV4_FIRST, IPV4_LAST, Runs, position};

/// What is left of a leaf's 32 bits beside the scope.
pub const MAX_NETWORKS: usize = 1 << (32 - Slot::TAG_BITS);

/// Sixteen starts are four neighbouring cache lines, which the processor fetches together.
const FAN_OUT: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Located {
    pub network: NetworkId,
    /// The length of the widest aligned block around the address that lies wholly in the network.
    pub scope: u8,
}

#[derive(Debug)]
pub struct Lookup {
    /// A slot for each /16.
    root: Vec<Slot>,
    /// A slot for each /24 of the /16s that hold several networks.
    pages: Vec<[Slot; 256]>,
    tree: Tree,
}

impl Lookup {
    pub fn new(mut runs: Runs<NetworkId>) -> Self {
        // No scope may reach from one family into the other.
        let [first, end] = [IPV4_FIRST, IPV4_LAST + 1].map(|start| cut(&mut runs, start));
        let mut cursor = Cursor { runs: &runs, index: first };
        let mut pages = Vec::new();
        let root = (0..1 << 16)
            .map(|high| {
                let start = IPV4_FIRST | high << 16;
                cursor.leaf(start, 16).unwrap_or_else(|| {
                    pages.push(cursor.page(start));
                    Slot::new(pages.len() as u32 - 1, Slot::DEEPER)
                })
            })
            .collect();
        pages.shrink_to_fit();
        drop_whole_blocks(&mut runs, first + 1..end);
        Self { root, pages, tree: Tree::new(runs) }
    }

    pub fn locate(&self, address: IpAddr) -> Located {
        let IpAddr::V4(ipv4) = address else { return self.tree.locate(position(address)) };
        let bits = ipv4.to_bits() as usize;
        let mut slot = self.root[bits >> 16];
        if slot.tag() == Slot::DEEPER {
            slot = self.pages[slot.value() as usize][bits >> 8 & 0xff];
        }
        if slot.tag() == Slot::DEEPER {
            let located = self.tree.locate(position(address));
            return Located { scope: located.scope - IPV4_DEPTH, ..located };
        }
        Located { network: NetworkId(slot.value()), scope: slot.tag() }
    }
}

/// A network and its scope; or, with the tag `DEEPER`, a page number in the root and nothing in a page.
#[derive(Debug, Clone, Copy)]
struct Slot(u32);

impl Slot {
    /// Enough for the scopes up to 24, and `DEEPER`.
    const TAG_BITS: u32 = 5;
    const DEEPER: u8 = (1 << Self::TAG_BITS) - 1;

    fn new(value: u32, tag: u8) -> Self {
        Self(value << Self::TAG_BITS | tag as u32)
    }

    fn value(self) -> u32 {
        self.0 >> Self::TAG_BITS
    }

    fn tag(self) -> u8 {
        self.0 as u8 & Self::DEEPER
    }
}

/// Walks the IPv4 runs upwards.
struct Cursor<'a> {
    runs: &'a Runs<NetworkId>,
    index: usize,
}

impl Cursor<'_> {
    /// The leaf for the block of `length` bits at `start`, if it holds one network.
    fn leaf(&mut self, start: u128, length: u8) -> Option<Slot> {
        let starts = &self.runs.starts[..];
        while starts[self.index + 1] <= start {
            self.index += 1;
        }
        let located = locate_in(self.runs, self.index, start);
        let scope = located.scope.saturating_sub(IPV4_DEPTH);
        if scope <= length { Some(Slot::new(located.network.0, scope)) } else { None }
    }

    fn page(&mut self, start: u128) -> [Slot; 256] {
        let mut page = [Slot::new(0, Slot::DEEPER); 256];
        let mut index = 0;
        while index < page.len() {
            let leaf = self.leaf(start | (index as u128) << 8, 24);
            let end = index + leaf.map_or(1, |leaf| 1 << (24 - leaf.tag()));
            if let Some(leaf) = leaf {
                page[index..end].fill(leaf);
            }
            index = end;
        }
        page
    }
}

/// Its scopes count from the start of the line, also for IPv4.
#[derive(Debug)]
pub struct Tree {
    /// Each level holds every `FAN_OUT`th start of the one below it. The top comes first.
    levels: Vec<Vec<u128>>,
    runs: Runs<NetworkId>,
}

impl Tree {
    pub fn new(runs: Runs<NetworkId>) -> Self {
        let above =
            |level: &Vec<u128>| (level.len() > FAN_OUT).then(|| level.iter().step_by(FAN_OUT).copied().collect());
        let mut levels: Vec<_> = std::iter::successors(above(&runs.starts), above).collect();
        levels.reverse();
        Self { levels, runs }
    }

    pub fn locate(&self, position: u128) -> Located {
        let index = self.levels.iter().chain([&self.runs.starts]).fold(0, |parent, level| {
            let first = parent * FAN_OUT;
            first + level[first..].iter().take(FAN_OUT).filter(|&&start| start <= position).count() - 1
        });
        locate_in(&self.runs, index, position)
    }
}

/// The scope is one bit more than `position` shares with the nearest position outside run `index`, on either side.
fn locate_in(runs: &Runs<NetworkId>, index: usize, position: u128) -> Located {
    let starts = &runs.starts[..];
    let below = if index > 0 { position ^ (starts[index] - 1) } else { u128::MAX };
    let above = if index + 1 < starts.len() { position ^ starts[index + 1] } else { u128::MAX };
    Located { network: runs.values[index], scope: below.min(above).leading_zeros() as u8 + 1 }
}

/// Makes a run begin at `start`, and returns its index.
fn cut(runs: &mut Runs<NetworkId>, start: u128) -> usize {
    runs.starts.binary_search(&start).unwrap_or_else(|index| {
        runs.starts.insert(index, start);
        runs.values.insert(index, runs.values[index - 1]);
        index
    })
}

/// Drops the runs among `candidates` that consist of whole /24s, as the trie answers for those.
/// Scopes in a shared /24 stay as they were, since a boundary inside it is nearer than any outside.
fn drop_whole_blocks(runs: &mut Runs<NetworkId>, candidates: std::ops::Range<usize>) {
    let (starts, values) = (&mut runs.starts[..], &mut runs.values[..]);
    let mut kept = candidates.start;
    for index in candidates.clone() {
        if (starts[index] | starts[index + 1]) & 0xff != 0 {
            (starts[kept], values[kept]) = (starts[index], values[index]);
            kept += 1;
        }
    }
    runs.starts.drain(kept..candidates.end);
    runs.values.drain(kept..candidates.end);
    runs.starts.shrink_to_fit();
    runs.values.shrink_to_fit();
}

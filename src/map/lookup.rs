//! Finds an address's network and scope in a few memory reads.
//!
//! IPv4 goes through a 16-8 trie whose leaves hold the answer. IPv6 goes through a search tree over its /64s, which is
//! far smaller than a trie for such sparse data. The few /24s and /64s that hold several networks go on to a search
//! tree over whole addresses.

use std::net::IpAddr;
use std::ops::Range;

use arrayvec::ArrayVec;
use xxhash_rust::xxh3::Xxh3;

use super::network::NetworkId;
use super::search::{Located, MAX_TOGETHER, Tree, scope};
use super::space::{IPV4_DEPTH, IPV4_FIRST, IPV4_LAST, Runs, position};

/// What is left of a leaf's 32 bits beside the scope.
pub const MAX_NETWORKS: usize = 1 << (32 - Slot::TAG_BITS);

/// In place of the network of a /64 that holds several.
const SHARED: NetworkId = NetworkId(u32::MAX);

#[derive(Debug)]
pub struct Lookup {
    /// A slot for each /16.
    root: Vec<Slot>,
    /// A slot for each /24 of the /16s that hold several networks.
    pages: Vec<[Slot; 256]>,
    ipv6: Tree<u64>,
    shared: Tree,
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
        let ipv6 = ipv6_tree(&runs, end);
        drop_whole_blocks(&mut runs, first..end);
        Self { root, pages, ipv6, shared: Tree::new(runs) }
    }

    #[inline]
    pub fn locate(&self, address: IpAddr) -> Located {
        match address {
            IpAddr::V4(ipv4) => {
                let slot = self.leaf(self.root_slot(ipv4.to_bits()), ipv4.to_bits());
                if slot.tag() != Slot::DEEPER {
                    return Located { network: NetworkId(slot.value()), scope: slot.tag() };
                }
                let located = self.shared.locate(position(address));
                Located { scope: located.scope - IPV4_DEPTH, ..located }
            }
            IpAddr::V6(ipv6) => match self.ipv6.locate(block_of(ipv6.to_bits())) {
                Located { network: SHARED, .. } => self.shared.locate(position(address)),
                located => located,
            },
        }
    }

    /// Brings what [`Self::locate`] will read for the first [`MAX_TOGETHER`] addresses into the cache, in stages, so
    /// that their misses overlap. Returns their networks in no order, without those of shared blocks.
    pub fn prefetch(&self, addresses: &[IpAddr]) -> ArrayVec<NetworkId, MAX_TOGETHER> {
        let mut ipv4 = ArrayVec::<_, MAX_TOGETHER>::new();
        let mut ipv6 = ArrayVec::<_, MAX_TOGETHER>::new();
        for address in addresses.iter().take(MAX_TOGETHER) {
            match address {
                IpAddr::V4(address) => ipv4.push((self.root_slot(address.to_bits()), address.to_bits())),
                IpAddr::V6(address) => ipv6.push(block_of(address.to_bits())),
            }
        }
        ipv4.iter_mut().for_each(|(slot, bits)| *slot = self.leaf(*slot, *bits));
        let mut networks = self.ipv6.networks(ipv6.iter().copied());
        networks.retain(|network| *network != SHARED);
        let leaves = ipv4.iter().filter(|(slot, _)| slot.tag() != Slot::DEEPER);
        networks.extend(leaves.map(|(slot, _)| NetworkId(slot.value())));
        networks
    }

    pub fn digest(&self, hasher: &mut Xxh3) {
        self.root.iter().chain(self.pages.iter().flatten()).for_each(|slot| hasher.update(&slot.0.to_le_bytes()));
        self.ipv6.digest(hasher);
        self.shared.digest(hasher);
    }

    #[inline]
    fn root_slot(&self, address: u32) -> Slot {
        self.root[address as usize >> 16]
    }

    #[inline]
    fn leaf(&self, root: Slot, address: u32) -> Slot {
        if root.tag() == Slot::DEEPER { self.pages[root.value() as usize][address as usize >> 8 & 0xff] } else { root }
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
        let scope = scope(start, Some(starts[self.index] - 1), Some(starts[self.index + 1])).saturating_sub(IPV4_DEPTH);
        if scope <= length { Some(Slot::new(self.runs.values[self.index].0, scope)) } else { None }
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

/// The /64 around a position.
fn block_of(position: u128) -> u64 {
    (position >> u64::BITS) as u64
}

/// Over the runs from `first` on. Those before it end in `::/64`, which is always shared, as IPv4 lies there.
fn ipv6_tree(runs: &Runs<NetworkId>, first: usize) -> Tree<u64> {
    let expected = runs.starts.len() - first + 1;
    let (mut lasts, mut networks) = (Vec::with_capacity(expected), Vec::with_capacity(expected));
    let mut extend_to = |block: u64, network| {
        if lasts.last().is_none_or(|&last| last < block) {
            lasts.push(block);
            networks.push(network);
        }
    };
    extend_to(0, SHARED);
    for (index, &network) in runs.values.iter().enumerate().skip(first) {
        let last = runs.end(index);
        if last as u64 == u64::MAX {
            extend_to(block_of(last), network);
        } else {
            extend_to(block_of(last).saturating_sub(1), network);
            extend_to(block_of(last), SHARED);
        }
    }
    Tree::from_lasts(lasts, networks)
}

/// Makes a run begin at `start`, and returns its index.
fn cut(runs: &mut Runs<NetworkId>, start: u128) -> usize {
    runs.starts.binary_search(&start).unwrap_or_else(|index| {
        runs.starts.insert(index, start);
        runs.values.insert(index, runs.values[index - 1]);
        index
    })
}

/// Drops the runs that consist of whole /24s or whole /64s, as the other tables answer for those. Scopes in a shared
/// block stay as they were, since a boundary inside it is nearer than any outside.
fn drop_whole_blocks(runs: &mut Runs<NetworkId>, ipv4: Range<usize>) {
    let (starts, values) = (&mut runs.starts[..], &mut runs.values[..]);
    // The first run of IPv4 stays, to bound the scopes of the IPv6 addresses below it.
    let mut kept = ipv4.start + 1;
    for index in ipv4.start + 1..starts.len() {
        let inside_block = if index < ipv4.end { u8::MAX.into() } else { u128::from(u64::MAX) };
        if (starts[index] | starts.get(index + 1).unwrap_or(&0)) & inside_block != 0 {
            (starts[kept], values[kept]) = (starts[index], values[index]);
            kept += 1;
        }
    }
    runs.starts.truncate(kept);
    runs.values.truncate(kept);
}

#[cfg(test)]
mod tests {
    use std::net::Ipv6Addr;

    use super::*;

    fn address(position: u128) -> IpAddr {
        Ipv6Addr::from_bits(position).to_canonical()
    }

    /// By trying each length in turn.
    fn widest_block(runs: &Runs<NetworkId>, at: u128) -> Located {
        let run = runs.starts.partition_point(|&start| start <= at) - 1;
        let (family, depth) = match at {
            ..IPV4_FIRST => ((0, IPV4_FIRST - 1), 0),
            IPV4_FIRST..=IPV4_LAST => ((IPV4_FIRST, IPV4_LAST), IPV4_DEPTH),
            _ => ((IPV4_LAST + 1, u128::MAX), 0),
        };
        let fits = |length: &u8| {
            let host = u128::MAX.unbounded_shr((*length).into());
            at & !host >= runs.starts[run].max(family.0) && at | host <= runs.end(run).min(family.1)
        };
        Located { network: runs.values[run], scope: (0..=128).find(fits).unwrap() - depth }
    }

    #[test]
    fn network_and_scope_are_right_on_both_sides_of_every_boundary() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in [0, 1, 7, 8, 9, 70, 700, 3000] {
            let mut draw = || {
                let near = [0, IPV4_FIRST, IPV4_FIRST, 0x2001 << 112, u128::MAX << 68][random.usize(..5)];
                let spread = if near == IPV4_FIRST { random.u32(8..=32) } else { [50, 66, 68, 90][random.usize(..4)] };
                let start = near | random.u128(..1 << spread);
                start & u128::MAX << [0, 8, 16, 64].map(|bits| bits.min(spread))[random.usize(..4)]
            };
            let mut starts: Vec<_> = (0..count).map(|_| draw()).chain([0]).collect();
            starts.sort_unstable();
            starts.dedup();
            let runs = || Runs { starts: starts.clone(), values: (0..starts.len() as u32).map(NetworkId).collect() };
            let (lookup, runs) = (Lookup::new(runs()), runs());

            let edges = starts.iter().chain(&[IPV4_FIRST, IPV4_LAST + 1]);
            for at in edges.flat_map(|&edge| [edge.wrapping_sub(1), edge, edge ^ 1 << 8, edge ^ 1 << 64]) {
                let expected = widest_block(&runs, at);
                assert_eq!(lookup.locate(address(at)), expected, "{}", address(at));
                let is_whole = expected.scope <= if address(at).is_ipv4() { 24 } else { 64 };
                assert_eq!(lookup.prefetch(&[address(at)]).pop(), is_whole.then_some(expected.network));
            }
        }
    }
}

//! Finds the run that holds a key, among millions, in one cache line's worth of keys for each level of a tree.

use std::hint::black_box;

use arrayvec::ArrayVec;
use xxhash_rust::xxh3::Xxh3;

use super::network::NetworkId;
use super::space::Runs;

/// The most searches that go side by side. A core has about this many reads of memory under way at a time.
pub const MAX_TOGETHER: usize = 32;

/// Eight keys of 64 bits are as long as a cache line.
const FAN_OUT: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Located {
    pub network: NetworkId,
    /// The length of the widest aligned block around the address that lies wholly in the network.
    pub scope: u8,
}

/// A position on the line of addresses, or its leading bits.
pub trait Key: Copy + Ord + Into<u128> {
    const MAX: Self;
}

impl Key for u64 {
    const MAX: Self = u64::MAX;
}

impl Key for u128 {
    const MAX: Self = u128::MAX;
}

/// Its scopes count from the first bit of the key, also for IPv4.
#[derive(Debug)]
pub struct Tree<K = u128> {
    /// Each level holds the last key of each node of the one below it. The top comes first.
    levels: Vec<Vec<K>>,
    /// The last key of each run. Like the levels, it is filled up to whole nodes with the highest key.
    lasts: Vec<K>,
    networks: Vec<NetworkId>,
}

impl Tree {
    pub fn new(Runs { mut starts, values }: Runs<NetworkId>) -> Self {
        // The first start is zero, which so becomes the end of the line.
        starts.rotate_left(1);
        starts.iter_mut().for_each(|start| *start = start.wrapping_sub(1));
        Self::from_lasts(starts, values)
    }
}

impl<K: Key> Tree<K> {
    /// `lasts` rise, and end with the highest key.
    pub fn from_lasts(lasts: Vec<K>, mut networks: Vec<NetworkId>) -> Self {
        let lasts = whole_nodes(lasts);
        let above = |level: &Vec<K>| {
            let ends = level.iter().skip(FAN_OUT - 1).step_by(FAN_OUT);
            (level.len() > FAN_OUT).then(|| whole_nodes(ends.copied().collect()))
        };
        let mut levels: Vec<_> = std::iter::successors(above(&lasts), above).collect();
        levels.reverse();
        networks.shrink_to_fit();
        Self { levels, lasts, networks }
    }

    #[inline]
    pub fn locate(&self, key: K) -> Located {
        let node = self.levels.iter().fold(0, |node, level| descend(level, node, key));
        let run = descend(&self.lasts, node, key);
        let before = run.checked_sub(1).map(|before| self.lasts[before].into());
        let after = (self.lasts[run] < K::MAX).then(|| self.lasts[run].into() + 1);
        Located { network: self.networks[run], scope: scope(key, before, after) }
    }

    pub fn digest(&self, hasher: &mut Xxh3) {
        for (&last, network) in self.lasts.iter().zip(&self.networks) {
            hasher.update(&last.into().to_le_bytes());
            hasher.update(&network.0.to_le_bytes());
        }
    }

    /// The networks of the first [`MAX_TOGETHER`] keys. All go down a level together, so their cache misses overlap.
    pub fn networks(&self, keys: impl Iterator<Item = K>) -> ArrayVec<NetworkId, MAX_TOGETHER> {
        let mut searches: ArrayVec<_, MAX_TOGETHER> = keys.take(MAX_TOGETHER).map(|key| (key, 0)).collect();
        for level in self.levels.iter().chain([&self.lasts]) {
            // A loop that only reads has more reads under way than one that also compares. A node may span two lines.
            for &(_, node) in &searches {
                black_box((level[node * FAN_OUT], level[node * FAN_OUT + FAN_OUT - 1]));
            }
            searches.iter_mut().for_each(|(key, node)| *node = descend(level, *node, *key));
        }
        searches.iter().map(|&(_, run)| self.networks[run]).collect()
    }
}

/// One bit more than `key` shares with the nearest key outside its run, on either side.
#[inline]
pub fn scope<K: Key>(key: K, before: Option<u128>, after: Option<u128>) -> u8 {
    let difference = |outside: Option<u128>| outside.map_or(K::MAX.into(), |outside| outside ^ key.into());
    (difference(before).min(difference(after)).leading_zeros() - K::MAX.into().leading_zeros()) as u8 + 1
}

/// The position in `level` of the first of `node`'s keys that is not below `key`. It counts, as no branch on a
/// client's address can be predicted.
#[inline]
fn descend<K: Key>(level: &[K], node: usize, key: K) -> usize {
    node * FAN_OUT + level.as_chunks::<FAN_OUT>().0[node].iter().map(|&last| usize::from(last < key)).sum::<usize>()
}

fn whole_nodes<K: Key>(mut keys: Vec<K>) -> Vec<K> {
    let length = keys.len().next_multiple_of(FAN_OUT);
    keys.reserve_exact(length - keys.len());
    keys.resize(length, K::MAX);
    keys.shrink_to_fit();
    keys
}

//! Both address families on one line of numbers, and values laid out along it.

use std::net::{IpAddr, Ipv6Addr};

use crate::config::Prefix;

/// IPv4 lies at `::ffff:0:0/96`, where no canonical IPv6 address does.
pub const IPV4_FIRST: u128 = 0xffff_0000_0000;
pub const IPV4_LAST: u128 = 0xffff_ffff_ffff;

/// The bits before an IPv4 address on the line.
pub const IPV4_DEPTH: u8 = 96;

pub fn position(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => IPV4_FIRST | u128::from(address.to_bits()),
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// The first and last position of the block of `length` bits that starts at `address`.
pub fn bounds(address: IpAddr, length: u8) -> (u128, u128) {
    let depth = if address.is_ipv4() { length + IPV4_DEPTH } else { length };
    let first = position(address);
    (first, first | u128::MAX.unbounded_shr(depth.into()))
}

/// The widest aligned block that starts at `first` and does not pass `last`.
pub fn first_block(first: u128, last: u128) -> Prefix {
    let length = 128 - host_bits(first, last);
    Prefix::new(Ipv6Addr::from_bits(first).into(), length as u8).expect("the length is at most 128")
}

/// Those of [`first_block`].
pub fn host_bits(first: u128, last: u128) -> u32 {
    (last - first).checked_add(1).map_or(128, u128::ilog2).min(first.trailing_zeros())
}

/// A value for every position. Neighbouring runs differ.
#[derive(Debug, Clone)]
pub struct Runs<T> {
    /// Rising, from zero.
    pub starts: Vec<u128>,
    pub values: Vec<T>,
}

impl<T: Copy + PartialEq> Runs<T> {
    pub fn new(everywhere: T) -> Self {
        Self { starts: vec![0], values: vec![everywhere] }
    }

    /// One that has no value yet, not even at zero. Room that stays unused is never touched, while growing step by
    /// step leaves holes in the heap.
    pub fn with_capacity(most: usize) -> Self {
        Self { starts: Vec::with_capacity(most), values: Vec::with_capacity(most) }
    }

    /// Gives `value` to everything from `start` on. No earlier call may have had a higher `start`.
    pub fn set_from(&mut self, start: u128, value: T) {
        if self.starts.last() == Some(&start) {
            self.starts.pop();
            self.values.pop();
        }
        if self.values.last() != Some(&value) {
            self.starts.push(start);
            self.values.push(value);
        }
    }

    /// As [`Self::set_from`], but earlier calls may have had any `start`.
    pub fn reset_from(&mut self, start: u128, value: T) {
        while self.starts.pop_if(|last| *last > start).is_some() {
            self.values.pop();
        }
        self.set_from(start, value);
    }

    /// Gives `value` to everything after `last`, if there is anything.
    pub fn set_after(&mut self, last: u128, value: T) {
        if let Some(start) = last.checked_add(1) {
            self.set_from(start, value);
        }
    }

    /// The last position of run `index`.
    pub fn end(&self, index: usize) -> u128 {
        self.starts.get(index + 1).map_or(u128::MAX, |next| next - 1)
    }

    /// Each run's start and value.
    pub fn changes(&self) -> impl Iterator<Item = (u128, T)> {
        self.starts.iter().copied().zip(self.values.iter().copied())
    }

    /// Calls `join`, in rising order, wherever either side changes.
    pub fn combine<U: Copy + PartialEq, V: Copy + PartialEq>(
        &self,
        other: &Runs<U>,
        mut join: impl FnMut(T, U) -> V,
    ) -> Runs<V> {
        let mut joined = Runs::with_capacity(self.starts.len() + other.starts.len());
        beside(self.changes(), other.changes())
            .for_each(|(start, (own, other))| joined.set_from(start, join(own, other)));
        joined
    }
}

/// Both values, from each position where either changes. Each side starts at zero.
pub fn beside<T: Copy, U: Copy>(
    left: impl Iterator<Item = (u128, T)>,
    right: impl Iterator<Item = (u128, U)>,
) -> impl Iterator<Item = (u128, (T, U))> {
    let (mut left, mut right, mut values) = (left.peekable(), right.peekable(), (None, None));
    std::iter::from_fn(move || {
        let start = match (left.peek(), right.peek()) {
            (Some(left), Some(right)) => left.0.min(right.0),
            (Some(&(start, _)), None) | (None, Some(&(start, _))) => start,
            (None, None) => return None,
        };
        values.0 = left.next_if(|next| next.0 == start).map(|next| next.1).or(values.0);
        values.1 = right.next_if(|next| next.0 == start).map(|next| next.1).or(values.1);
        Some((start, values.0.zip(values.1)?))
    })
}

/// How a list of prefixes lie inside each other. Of two equal ones, the later counts as the inner.
pub struct Nesting {
    /// The index of the longest prefix over each position.
    pub innermost: Runs<Option<u32>>,
    parents: Vec<Option<u32>>,
}

impl Nesting {
    pub fn new(prefixes: impl IntoIterator<Item = Prefix>) -> Self {
        let piece = |(prefix, index): (Prefix, u32)| {
            let (first, last) = bounds(prefix.address(), prefix.length());
            (first, (first ^ last).leading_zeros(), index, prefix.address().is_ipv4())
        };
        let mut pieces: Vec<_> = prefixes.into_iter().zip(0..).map(piece).collect();
        pieces.sort_unstable();
        let mut parents = vec![None; pieces.len()];

        // Each family nests alone, or `::/0` would hold all of IPv4.
        let [ipv4, ipv6] = [true, false].map(|family| {
            let mut runs = Runs::new(None);
            let mut open = Vec::new();
            for &(first, depth, index, _) in pieces.iter().filter(|piece| piece.3 == family) {
                close(&mut open, &mut runs, |end| end < first);
                parents[index as usize] = open.last().map(|&(_, parent)| parent);
                runs.set_from(first, Some(index));
                open.push((first | u128::MAX.unbounded_shr(depth), index));
            }
            close(&mut open, &mut runs, |_| true);
            runs
        });
        drop(pieces);
        let is_ipv4 = Runs { starts: vec![0, IPV4_FIRST, IPV4_LAST + 1], values: vec![false, true, false] };
        let ipv6 = ipv6.combine(&is_ipv4, |index, is_ipv4| index.filter(|_| !is_ipv4));
        Self { innermost: ipv4.combine(&ipv6, Option::or), parents }
    }

    /// `innermost` and the prefixes around it, longest first.
    pub fn outward(&self, innermost: Option<u32>) -> impl Iterator<Item = usize> {
        std::iter::successors(innermost, |&index| self.parents[index as usize]).map(|index| index as usize)
    }
}

fn close(open: &mut Vec<(u128, u32)>, runs: &mut Runs<Option<u32>>, is_over: impl Fn(u128) -> bool) {
    while let Some((last, _)) = open.pop_if(|&mut (last, _)| is_over(last)) {
        runs.set_after(last, open.last().map(|&(_, parent)| parent));
    }
}

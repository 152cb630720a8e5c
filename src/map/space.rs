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
    let fitting = (last - first).checked_add(1).map_or(128, u128::ilog2);
    let length = 128 - fitting.min(first.trailing_zeros());
    Prefix::new(Ipv6Addr::from_bits(first).into(), length as u8).expect("the length is at most 128")
}

/// A value for every position. Neighbouring runs differ.
#[derive(Debug)]
pub struct Runs<T> {
    /// Rising, from zero.
    pub starts: Vec<u128>,
    pub values: Vec<T>,
}

impl<T: Copy + PartialEq> Runs<T> {
    pub fn new(everywhere: T) -> Self {
        Self { starts: vec![0], values: vec![everywhere] }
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

    /// Calls `join`, in rising order, wherever either side changes.
    pub fn combine<U: Copy, V: Copy + PartialEq>(&self, other: &Runs<U>, mut join: impl FnMut(T, U) -> V) -> Runs<V> {
        // Room that stays unused is never touched, while growing step by step leaves holes in the heap.
        let most = self.starts.len() + other.starts.len();
        let mut joined = Runs { starts: Vec::with_capacity(most), values: Vec::with_capacity(most) };
        let (other_starts, other_values) = (&other.starts[..], &other.values[..]);
        let mut next = 0;
        for (index, (&start, &value)) in self.starts.iter().zip(&self.values).enumerate() {
            if next < other_starts.len() && other_starts[next] == start {
                next += 1;
            }
            joined.set_from(start, join(value, other_values[next - 1]));
            let end = self.end(index);
            while next < other_starts.len() && other_starts[next] <= end {
                joined.set_from(other_starts[next], join(value, other_values[next]));
                next += 1;
            }
        }
        joined
    }
}

/// How a list of prefixes lie inside each other. Of two equal ones, the later counts as the inner.
pub struct Nesting {
    /// The index of the longest prefix over each position.
    pub innermost: Runs<Option<usize>>,
    parents: Vec<Option<usize>>,
}

impl Nesting {
    pub fn new(prefixes: impl IntoIterator<Item = Prefix>) -> Self {
        let mut parents = Vec::new();
        let mut pieces = Vec::new();
        for (index, prefix) in prefixes.into_iter().enumerate() {
            parents.push(None);
            pieces.push((bounds(prefix.address(), prefix.length()), prefix.address().is_ipv4(), index));
        }
        pieces.sort_unstable_by_key(|&((first, last), _, index)| (first, std::cmp::Reverse(last), index));

        // Each family nests alone, or `::/0` would hold all of IPv4.
        let [ipv4, ipv6] = [true, false].map(|family| {
            let mut runs = Runs::new(None);
            let mut open = Vec::new();
            for &((first, last), _, index) in pieces.iter().filter(|piece| piece.1 == family) {
                close(&mut open, &mut runs, |end| end < first);
                parents[index] = open.last().map(|&(_, parent)| parent);
                runs.set_from(first, Some(index));
                open.push((last, index));
            }
            close(&mut open, &mut runs, |_| true);
            runs
        });
        let is_ipv4 = Runs { starts: vec![0, IPV4_FIRST, IPV4_LAST + 1], values: vec![false, true, false] };
        let ipv6 = ipv6.combine(&is_ipv4, |index, is_ipv4| index.filter(|_| !is_ipv4));
        Self { innermost: ipv4.combine(&ipv6, Option::or), parents }
    }

    /// `innermost` and the prefixes around it, longest first.
    pub fn outward(&self, innermost: Option<usize>) -> impl Iterator<Item = usize> {
        std::iter::successors(innermost, |&index| self.parents[index])
    }
}

fn close(open: &mut Vec<(u128, usize)>, runs: &mut Runs<Option<usize>>, is_over: impl Fn(u128) -> bool) {
    while let Some((last, _)) = open.pop_if(|&mut (last, _)| is_over(last)) {
        runs.set_after(last, open.last().map(|&(_, parent)| parent));
    }
}

//! Cuts the measured prefixes along the edges of the files' networks.

use std::net::{IpAddr, Ipv6Addr};
use std::rc::Rc;
use std::time::Duration;

use super::store::{Reading, RoundTrips};
use crate::config::Prefix;
use crate::map::base::Base;
use crate::map::network::NetworkId;
use crate::map::space::bounds;

/// A /8 may cross a hundred thousand edges. This bounds the memory that such prefixes take together.
const MAX_CUTS: usize = 250_000;

/// A measured block that lies in one network.
pub struct Piece {
    pub home: NetworkId,
    pub block: Prefix,
    /// The one that it was cut from.
    pub prefix: Prefix,
    /// For each cluster, in rising order, that of the longest prefix that it has measured.
    pub readings: Rc<[Reading]>,
    pub activity: f64,
    /// Whether a wider measured prefix lies around it.
    pub is_nested: bool,
}

/// The pieces in order of network, and the number of prefixes that were too ragged to be cut to their end.
pub fn cut(base: &Base, round_trips: &RoundTrips, now: Duration) -> (Vec<Piece>, usize) {
    let (mut pieces, mut cuts, mut unfinished) = (Vec::new(), 0, 0);
    let mut around: Vec<(Prefix, Rc<[Reading]>)> = Vec::new();
    for (prefix, mut readings, activity) in round_trips.readings(now).filter(|it| !it.1.is_empty()) {
        while around.pop_if(|(outer, _)| !outer.contains(prefix.address())).is_some() {}
        let is_nested = !around.is_empty();
        readings.extend(around.last().iter().flat_map(|(_, inherited)| inherited.iter()));
        readings.sort_by_key(|reading| reading.cluster);
        readings.dedup_by_key(|reading| reading.cluster);
        let readings = Rc::from(readings);

        for (index, (home, block)) in blocks(base, prefix).enumerate() {
            if index > 0 && cuts == MAX_CUTS {
                unfinished += 1;
                break;
            }
            cuts += usize::from(index > 0);
            pieces.push(Piece { home, block, prefix, readings: Rc::clone(&readings), activity, is_nested });
        }
        around.push((prefix, readings));
    }
    // Where two prefixes gave the same block, the longer came later and counts.
    pieces.reverse();
    pieces.sort_by_key(|piece| (piece.home, piece.block));
    pieces.dedup_by_key(|piece| piece.block);
    (pieces, unfinished)
}

fn blocks(base: &Base, prefix: Prefix) -> impl Iterator<Item = (NetworkId, Prefix)> {
    let block_at = move |address: IpAddr| {
        let located = base.lookup.locate(address);
        Some((located.network, Prefix::new(address, located.scope.max(prefix.length())).ok()?))
    };
    std::iter::successors(block_at(prefix.address()), move |(_, block)| {
        let next = Ipv6Addr::from_bits(bounds(block.address(), block.length()).1.checked_add(1)?).to_canonical();
        if prefix.contains(next) { block_at(next) } else { None }
    })
}

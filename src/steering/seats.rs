//! Which cluster answers for each unit, in four bytes a unit.

use super::units::UnitId;
use crate::config::ClusterId;

/// In an entry: none of the unit's clusters is healthy, and the seat is the one it would have if they were.
const DOWN: u32 = 1 << 31;

/// In an entry: the rest is a position in `splits`, not a cluster.
const SPLIT: u32 = 1 << 30;

/// Its fraction, in parts of 2^32. The multiples of no other number spread as evenly.
const GOLDEN_RATIO: u32 = 0x9e37_79b9;

const NO_SEAT: u32 = u32::MAX;

#[derive(Debug, Clone)]
pub struct Seats {
    entries: Vec<u32>,
    /// For each split unit, its clusters and the highest draw that each takes. The last takes all the rest.
    splits: Vec<(u32, ClusterId)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Seat {
    pub cluster: ClusterId,
    pub is_down: bool,
}

impl Seats {
    pub fn new(units: usize) -> Self {
        Self { entries: vec![NO_SEAT; units], splits: Vec::new() }
    }

    /// `shares` are in any measure, and matter only if there are several.
    pub fn set(&mut self, unit: UnitId, shares: &[(ClusterId, f64)], is_down: bool) {
        let entry = match shares {
            [] => NO_SEAT,
            [(cluster, _)] => u32::from(cluster.0),
            [others @ .., (last, _)] => {
                let start = self.splits.len();
                let total: f64 = shares.iter().map(|share| share.1).sum();
                let mut below = 0.0;
                for &(cluster, share) in others {
                    below += share / total;
                    self.splits.push((((below * f64::from(u32::MAX)) as u32).min(u32::MAX - 1), cluster));
                }
                self.splits.push((u32::MAX, *last));
                SPLIT | start as u32
            }
        };
        self.entries[unit.0] = if is_down { entry | DOWN } else { entry };
    }

    /// A split is drawn anew for each query, so that answers follow it even for one resolver and one name. Any run of
    /// consecutive turns is within an answer or two of the shares, where random draws would add noise to the load.
    #[inline]
    pub fn draw(&self, unit: UnitId, turn: impl FnOnce() -> u32) -> Option<Seat> {
        let entry = self.entry(unit)?;
        let cluster = if entry & SPLIT == 0 {
            ClusterId(entry as u16)
        } else {
            let drawn = turn().wrapping_mul(GOLDEN_RATIO);
            self.split(entry).iter().find(|part| drawn <= part.0)?.1
        };
        Some(Seat { cluster, is_down: entry & DOWN != 0 })
    }

    /// The unit's clusters, each with its fraction of the answers.
    pub fn shares(&self, unit: UnitId) -> impl Iterator<Item = (ClusterId, f64)> {
        let entry = self.entry(unit);
        let whole = entry.filter(|entry| entry & SPLIT == 0).map(|entry| (u32::MAX, ClusterId(entry as u16)));
        let split = entry.filter(|entry| entry & SPLIT != 0).map_or(&[][..], |entry| self.split(entry));
        whole.into_iter().chain(split.iter().copied()).scan(0, |below, (bound, cluster)| {
            let width = (*below != u32::MAX).then(|| bound - std::mem::replace(below, bound))?;
            Some((cluster, f64::from(width) / f64::from(u32::MAX)))
        })
    }

    /// Whether the cluster is among the unit's [`Self::shares`].
    #[inline]
    pub fn holds(&self, unit: UnitId, cluster: ClusterId) -> bool {
        match self.entry(unit) {
            Some(entry) if entry & SPLIT == 0 => entry as u16 == cluster.0,
            Some(_) => self.shares(unit).any(|share| share.0 == cluster),
            None => false,
        }
    }

    /// Those that have a seat.
    pub fn units(&self) -> impl Iterator<Item = UnitId> {
        (0..self.entries.len()).map(UnitId).filter(|&unit| self.entry(unit).is_some())
    }

    /// Whether none of the unit's clusters is healthy.
    pub fn is_down(&self, unit: UnitId) -> bool {
        self.entries[unit.0] & DOWN != 0
    }

    #[inline]
    fn entry(&self, unit: UnitId) -> Option<u32> {
        Some(self.entries[unit.0]).filter(|&entry| entry != NO_SEAT)
    }

    /// The parts of a split, and those of later splits after them.
    fn split(&self, entry: u32) -> &[(u32, ClusterId)] {
        &self.splits[(entry & !(DOWN | SPLIT)) as usize..]
    }
}

/// Adds to the cluster's share in a list that names each cluster once.
pub fn add_share(shares: &mut Vec<(ClusterId, f64)>, cluster: ClusterId, share: f64) {
    match shares.iter_mut().find(|part| part.0 == cluster) {
        Some(part) => part.1 += share,
        None => shares.push((cluster, share)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_and_shares_follow_a_split() {
        let mut seats = Seats::new(3);
        seats.set(UnitId(0), &[(ClusterId(4), 10.0), (ClusterId(2), 30.0), (ClusterId(9), 60.0)], false);
        seats.set(UnitId(1), &[(ClusterId(1), 1.0), (ClusterId(3), 1.0)], true);
        let shares: Vec<_> =
            seats.shares(UnitId(0)).map(|(cluster, share)| (cluster.0, (share * 100.0).round())).collect();
        assert_eq!(shares, [(4, 10.0), (2, 30.0), (9, 60.0)]);

        for start in [0, 12_345, u32::MAX - 100] {
            let draws = (start..start + 100).filter_map(|turn| seats.draw(UnitId(0), || turn));
            assert!((28..=32).contains(&draws.filter(|seat| seat.cluster == ClusterId(2)).count()));
        }
        assert!(seats.draw(UnitId(1), || 0).unwrap().is_down);
        assert_eq!(seats.draw(UnitId(2), || 0), None);
    }
}

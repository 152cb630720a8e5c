//! Holds posted measurements until the thread that ranks by them takes them in.

use std::collections::BTreeMap;

use crate::config::ClusterId;
use crate::map::Sample;

/// Fifty full requests, in about 30 MB.
const MAX_WAITING: usize = 500_000;

#[derive(Default)]
pub(super) struct Backlog {
    pub samples: Vec<Sample>,
    by_cluster: BTreeMap<ClusterId, usize>,
}

impl Backlog {
    /// Takes all of them, or none. No cluster may hold more room than it leaves, so a flood shuts out only its sender.
    pub fn offer(&mut self, samples: &[Sample]) -> bool {
        let Some(left) = MAX_WAITING.checked_sub(self.samples.len() + samples.len()) else { return false };
        if samples.iter().any(|sample| self.by_cluster.get(&sample.cluster).is_some_and(|&held| held > left)) {
            return false;
        }
        samples.iter().for_each(|sample| *self.by_cluster.entry(sample.cluster).or_default() += 1);
        self.samples.extend_from_slice(samples);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flood_from_one_cluster_leaves_room_for_another() {
        let request = |cluster| {
            vec![Sample::new("10.0.0.0/24".parse().unwrap(), ClusterId(cluster), 9.0, 0.0, 1.0).unwrap(); 10_000]
        };
        let mut backlog = Backlog::default();
        assert_eq!((0..60).filter(|_| backlog.offer(&request(0))).count(), 25);
        assert_eq!((1..60).filter(|&cluster| backlog.offer(&request(cluster))).count(), 25);
    }
}

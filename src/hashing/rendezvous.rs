//! Weighted rendezvous hashing: the server with the lowest `-log(hash(content, server)) / weight` comes first.
//!
//! Caches are warm only while this order stays as it is, so it is the same in every release. The tests pin it.

use std::hint::select_unpredictable;

use arrayvec::ArrayVec;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::logarithm::negative_log2;
use crate::config::{MAX_ANSWERS, Serial};

/// What is hashed onto servers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Content(u64);

impl Content {
    /// A serial stands for the same content in every service. A name without one goes by its service's name.
    pub fn new(service_name: &str, serial: Option<Serial>) -> Self {
        Self(serial.map_or_else(|| xxh3_64(service_name.as_bytes()), |serial| xxh3_64(&serial.0.to_be_bytes())))
    }

    /// One object within this content.
    pub fn object(self, path: &str) -> Self {
        Self(xxh3_64_with_seed(path.as_bytes(), self.0))
    }
}

/// Servers to choose from. Results are positions in the list that it was made from.
#[derive(Debug, Clone, Default)]
pub struct Rendezvous {
    keys: Vec<u64>,
    /// Empty if all are equal: then the hashes alone give the same order.
    weights: Vec<f64>,
}

/// The lower comes first.
type Cost = (u64, u64);

impl Rendezvous {
    /// From each server's name and weight.
    pub fn new<'a>(servers: impl IntoIterator<Item = (&'a str, f64)>) -> Self {
        let (keys, mut weights): (_, Vec<_>) =
            servers.into_iter().map(|(name, weight)| (xxh3_64(name.as_bytes()), weight)).unzip();
        if weights.windows(2).all(|pair| pair[0] == pair[1]) {
            weights = Vec::new();
        }
        Self { keys, weights }
    }

    pub fn order(&self, content: Content) -> Vec<usize> {
        let mut order: Vec<_> = (0..self.keys.len()).collect();
        order.sort_by_cached_key(|&server| self.cost(content, server));
        order
    }

    /// The first `count` of [`Self::order`], up to [`MAX_ANSWERS`], without allocating.
    pub fn first(&self, content: Content, count: usize) -> impl Iterator<Item = usize> {
        let is_usual = count <= 2 && self.weights.is_empty() && self.keys.len() >= 2;
        let first: ArrayVec<_, MAX_ANSWERS> = if is_usual {
            self.first_two(content).into_iter().take(count).collect()
        } else {
            self.first_avoiding(content, count, |_| false).collect()
        };
        first.into_iter()
    }

    /// The same, with the avoided servers after all others: they are used only if too few others are left.
    #[inline]
    pub fn first_avoiding(
        &self,
        content: Content,
        count: usize,
        is_avoided: impl Fn(usize) -> bool,
    ) -> impl Iterator<Item = usize> {
        let count = count.min(MAX_ANSWERS);
        let mut best = ArrayVec::<(Cost, usize), { MAX_ANSWERS + 1 }>::new();
        for server in 0..self.keys.len() {
            let cost = self.cost(content, server);
            let cost = if is_avoided(server) { (u64::MAX, cost.1) } else { cost };
            if best.len() < count || best.last().is_some_and(|last| cost < last.0) {
                best.insert(best.partition_point(|other| other.0 <= cost), (cost, server));
                best.truncate(count);
            }
        }
        best.into_iter().map(|(_, server)| server)
    }

    /// For two or more servers of equal weight. It has no branch on a hash, which no processor could predict.
    fn first_two(&self, content: Content) -> [usize; 2] {
        let entry = |server: usize| (mix(content.0 ^ self.keys[server]), server);
        let ordered = |earlier: (u64, usize), later: (u64, usize)| {
            let passes = later.0 > earlier.0;
            (select_unpredictable(passes, later, earlier), select_unpredictable(passes, earlier, later))
        };
        let (mut first, mut second) = ordered(entry(0), entry(1));
        for server in 2..self.keys.len() {
            (first, second) = ordered(first, ordered(second, entry(server)).0);
        }
        [first.1, second.1]
    }

    fn cost(&self, content: Content, server: usize) -> Cost {
        let hash = mix(content.0 ^ self.keys[server]);
        // IEEE 754 fixes the result of a division, and floats that are not negative sort as their bits do.
        let weighted = self.weights.get(server).map_or(0, |weight| (negative_log2(hash) as f64 / weight).to_bits());
        (weighted, !hash)
    }
}

/// The finaliser of SplitMix64.
fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SERVERS: [(&str, f64); 6] =
        [("fra-1", 1.0), ("fra-2", 2.0), ("fra-3", 1.0), ("fra-4", 4.0), ("fra-5", 1.0), ("192.0.2.6", 1.0)];

    fn serial(number: u32) -> Content {
        Content::new("edge", Some(Serial(number)))
    }

    fn names<'a>(servers: &[(&'a str, f64)], content: Content, count: usize) -> Vec<&'a str> {
        Rendezvous::new(servers.iter().copied()).first(content, count).map(|server| servers[server].0).collect()
    }

    /// The expected orders are from the C library's XXH3 and a floating-point logarithm.
    #[test]
    fn order_never_changes() {
        let weighted = Rendezvous::new(SERVERS);
        let equal = Rendezvous::new(SERVERS.map(|(name, _)| (name, 3.0)));
        for (content, by_weight, by_hash) in [
            (serial(1), [3, 4, 0, 2, 5, 1], [4, 0, 2, 3, 5, 1]),
            (serial(212), [3, 1, 5, 0, 2, 4], [3, 1, 5, 0, 2, 4]),
            (serial(2048), [4, 2, 3, 1, 0, 5], [4, 2, 3, 0, 5, 1]),
            (serial(4000000000), [4, 1, 3, 0, 5, 2], [4, 1, 0, 5, 3, 2]),
            (Content::new("edge", None), [1, 2, 3, 4, 0, 5], [2, 1, 4, 3, 0, 5]),
        ] {
            assert_eq!(weighted.order(content), by_weight);
            assert_eq!(equal.order(content), by_hash);
        }
    }

    #[test]
    fn first_servers_start_the_whole_order() {
        let both = [Rendezvous::new(SERVERS), Rendezvous::new(SERVERS.map(|(name, _)| (name, 1.0)))];
        for (rendezvous, number) in both.iter().flat_map(|rendezvous| (0..200).map(move |number| (rendezvous, number)))
        {
            let count = number as usize % 8;
            let first: Vec<_> = rendezvous.first(serial(number), count).collect();
            assert_eq!(first, rendezvous.order(serial(number))[..count.min(SERVERS.len())]);
        }
    }

    #[test]
    fn removing_a_server_changes_only_the_answers_that_held_it() {
        // Without the one heavy server the weights are equal, which takes the path without logarithms.
        let one_heavy = [("a", 1.0), ("b", 5.0), ("c", 1.0), ("d", 1.0), ("e", 1.0), ("f", 1.0)];
        for (servers, number) in (0..3000).flat_map(|number| [(SERVERS, number), (one_heavy, number)]) {
            let mut rest = servers.to_vec();
            let (gone, _) = rest.remove(number as usize % servers.len());
            let mut expected = names(&servers, serial(number), 3);
            expected.retain(|&name| name != gone);
            assert_eq!(names(&rest, serial(number), 2), expected[..2]);
        }
    }

    #[test]
    fn avoided_servers_are_used_only_to_fill_the_count() {
        let rendezvous = Rendezvous::new(SERVERS);
        let first = |count| rendezvous.first_avoiding(serial(1), count, |server| server == 4).collect::<Vec<_>>();
        assert_eq!((first(2), first(6)), (vec![3, 0], vec![3, 0, 2, 5, 1, 4]));
    }

    #[test]
    fn first_places_follow_the_weights() {
        let rendezvous = Rendezvous::new(SERVERS);
        let mut firsts = [0.0; SERVERS.len()];
        (0..50_000).for_each(|number| firsts[rendezvous.order(serial(number))[0]] += 1.0 / 50_000.0);
        for (share, (name, weight)) in firsts.into_iter().zip(SERVERS) {
            assert!((share - weight / 10.0f64).abs() < 0.007, "{name} is first for {share}");
        }
    }
}

//! Decides from the probes of several nodes whether a server is healthy.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

/// One address of one server, the same on every node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Candidate([u8; 8]);

/// What one node's probes have found: whether each address that has a verdict is healthy.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Findings {
    verdicts: BTreeMap<Candidate, bool>,
    digest: u64,
}

/// Findings as they are sent. Between nodes that probe the same addresses, only those that are down need naming.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ballot {
    /// Of all the addresses that have a verdict.
    digest: u64,
    count: usize,
    down: BTreeSet<Candidate>,
    /// Empty unless some node has another digest.
    up: BTreeSet<Candidate>,
}

impl Candidate {
    pub fn new(cluster: &str, server: &str, address: IpAddr) -> Self {
        let address = match address {
            IpAddr::V4(address) => address.to_ipv6_mapped(),
            IpAddr::V6(address) => address,
        };
        let mut hasher = Xxh3::new();
        [cluster.as_bytes(), b"/", server.as_bytes(), &address.octets()].iter().for_each(|part| hasher.update(part));
        Self(hasher.digest().to_le_bytes())
    }
}

impl FromIterator<(Candidate, bool)> for Findings {
    fn from_iter<I: IntoIterator<Item = (Candidate, bool)>>(verdicts: I) -> Self {
        let (verdicts, mut hasher) = (BTreeMap::from_iter(verdicts), Xxh3::new());
        verdicts.keys().for_each(|candidate| hasher.update(&candidate.0));
        Self { verdicts, digest: hasher.digest() }
    }
}

impl Findings {
    /// For the nodes that cast `others`.
    pub fn ballot<'a>(&self, mut others: impl Iterator<Item = &'a Ballot>) -> Ballot {
        let those = |wanted| self.verdicts.iter().filter(|verdict| *verdict.1 == wanted).map(|it| *it.0).collect();
        let up = if others.any(|other| other.digest != self.digest) { those(true) } else { BTreeSet::new() };
        Ballot { digest: self.digest, count: self.verdicts.len(), down: those(false), up }
    }

    /// Gives for each address whether it is healthy, or `None` if no node can judge it. It is down only if most of
    /// those that can say so. A node that reaches no server at all cannot, unless it is the same with all.
    pub fn with<'a>(&'a self, others: &[&'a Ballot]) -> impl Fn(Candidate) -> Option<bool> + 'a {
        let reaches_any = self.verdicts.values().any(|&is_healthy| is_healthy);
        let all_judge = !reaches_any && !others.iter().any(|other| other.reaches_any());
        let others: Vec<_> = others.iter().copied().filter(|other| all_judge || other.reaches_any()).collect();
        move |candidate| {
            let own = self.verdicts.get(&candidate).copied();
            let vote = |other: &&Ballot| {
                let is_up = other.up.contains(&candidate) || other.digest == self.digest && own.is_some();
                if other.down.contains(&candidate) { Some(false) } else { is_up.then_some(true) }
            };
            let votes = others.iter().filter_map(vote).chain(own.filter(|_| all_judge || reaches_any));
            let (down, judges) = votes.fold((0, 0), |(down, judges), up| (down + usize::from(!up), judges + 1));
            (judges > 0).then_some(down * 2 <= judges)
        }
    }
}

impl Ballot {
    pub fn reaches_any(&self) -> bool {
        self.down.len() < self.count
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each node's verdicts are `+`, `-` or none for the servers in order. Gives what each node concludes.
    fn concluded<const NODES: usize>(nodes: [&str; NODES]) -> [String; NODES] {
        let candidate = |server: usize| Candidate::new("fra", &server.to_string(), [192, 0, 2, 1].into());
        let findings = nodes.map(|marks| {
            let verdicts = marks.char_indices().filter(|mark| mark.1 != ' ');
            verdicts.map(|(server, mark)| (candidate(server), mark == '+')).collect::<Findings>()
        });
        let first = findings.each_ref().map(|own| own.ballot([].iter()));
        let ballots = findings.each_ref().map(|own| own.ballot(first.iter()));
        std::array::from_fn(|node| {
            let others: Vec<_> = (0..NODES).filter(|&other| other != node).map(|other| &ballots[other]).collect();
            let verdict = findings[node].with(&others);
            (0..nodes[0].len()).map(|it| verdict(candidate(it)).map_or(' ', |up| if up { '+' } else { '-' })).collect()
        })
    }

    #[test]
    fn server_is_down_when_most_that_can_judge_say_so() {
        assert_eq!(concluded(["+---", "++--", "+++-"]), ["++--"; 3]);
        assert_eq!(concluded(["+-", "++"]), ["++"; 2], "a tie removes nothing");
        assert_eq!(concluded(["+- ", "+  ", "+  "]), ["+- "; 3], "those that do not probe it have no vote");
        assert_eq!(concluded(["+- ", "++ ", "+++"]), ["+++"; 3], "nodes with other servers still vote");
    }

    #[test]
    fn node_that_reaches_nothing_has_no_vote_unless_all_are_so() {
        assert_eq!(concluded(["---", "+--", "++-"]), ["++-"; 3]);
        assert_eq!(concluded(["--", "--"]), ["--"; 2]);
    }

    #[test]
    fn nodes_with_the_same_servers_name_only_those_that_are_down() {
        let verdict = |server: u8| (Candidate::new("fra", "a", [192, 0, 2, server].into()), server > 0);
        let findings: Findings = (0..100).map(verdict).collect();
        let ballot = findings.ballot([&findings.ballot([].iter())].into_iter());
        assert_eq!((ballot.down.len(), ballot.up.len()), (1, 0));
    }
}

//! What the other nodes have said of themselves, and their counts until the next step.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::messages::{Beat, REMEMBERED};
use crate::control::{News, Tally};
use crate::fleet::Sender;

/// Five beats.
const SILENT_AFTER: Duration = Duration::from_secs(5);

/// For each process, while a step is held up. They stand for its rates, which the latest tell best.
const MAX_TALLIES: usize = 8;

#[derive(Debug)]
pub(super) struct Peers {
    /// This node's name.
    node: Arc<str>,
    known: BTreeMap<Sender, Peer>,
    tallies: BTreeMap<Sender, VecDeque<Tally>>,
    left: Vec<Sender>,
}

#[derive(Debug)]
pub(super) struct Peer {
    pub beat: Arc<Beat>,
    pub at: Instant,
    /// Since when it has been heard without a break.
    pub since: Instant,
    pub is_silent: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Change {
    None,
    /// It is new or back, and knows nothing yet.
    Came,
    Voted,
    Left,
}

impl Peers {
    pub fn new(node: Arc<str>) -> Self {
        Self { node, known: BTreeMap::new(), tallies: BTreeMap::new(), left: Vec::new() }
    }

    pub fn hear(&mut self, from: Sender, beat: Beat, now: Instant) -> Change {
        let former = self.known.remove(&from);
        if beat.is_last {
            self.left.push(from);
            return Change::Left;
        }
        if former.is_none() {
            // After a crash and a quick start, the dead process must not be counted beside the new one. If it lives,
            // as in an upgrade, it is soon heard again.
            self.left.extend(self.known.keys().filter(|other| other.node == from.node).cloned());
        }
        self.known.retain(|other, peer| !(peer.is_silent && other.node == from.node));
        let (change, since) = match former.filter(|former| !former.is_silent) {
            None => (Change::Came, now),
            Some(former) if former.beat.ballot != beat.ballot => (Change::Voted, former.since),
            Some(former) => (Change::None, former.since),
        };
        self.known.insert(from, Peer { beat: Arc::new(beat), at: now, since, is_silent: false });
        change
    }

    pub fn count(&mut self, from: Sender, tally: Tally) {
        let waiting = self.tallies.entry(from).or_default();
        if waiting.len() == MAX_TALLIES {
            waiting.pop_front();
        }
        waiting.push_back(tally);
    }

    /// Returns the nodes that have just fallen silent.
    pub fn age(&mut self, now: Instant) -> Vec<Arc<str>> {
        let silence = |peer: &Peer| now.saturating_duration_since(peer.at);
        self.known.retain(|_, peer| silence(peer) < REMEMBERED);
        let mut fallen = Vec::new();
        for (sender, peer) in self.known.iter_mut().filter(|(_, it)| !it.is_silent && silence(it) >= SILENT_AFTER) {
            peer.is_silent = true;
            fallen.push(Arc::clone(&sender.node));
        }
        fallen
    }

    pub fn take_news(&mut self, is_in_touch: bool) -> News {
        let peer = |sender: &Sender| (Arc::clone(&sender.node), sender.instance);
        let tallies = mem::take(&mut self.tallies).into_iter();
        let tallies = tallies.flat_map(|(from, all)| all.into_iter().map(move |tally| (peer(&from), tally)));
        let left = self.left.drain(..).map(|sender| peer(&sender)).collect();
        News { node: Arc::clone(&self.node), tallies: tallies.collect(), left, is_in_touch }
    }

    /// Every other process that is not silent.
    pub fn heard(&self) -> impl Iterator<Item = (&Sender, &Peer)> {
        self.known.iter().filter(|(_, peer)| !peer.is_silent)
    }

    /// The other nodes. Of two processes under one name, the newer speaks for it.
    pub fn nodes(&self) -> BTreeMap<&str, &Peer> {
        let mut peers: Vec<_> = self.known.iter().filter(|(sender, _)| sender.node != self.node).collect();
        peers.sort_by_key(|(_, peer)| (!peer.is_silent, peer.since));
        peers.into_iter().map(|(sender, peer)| (&*sender.node, peer)).collect()
    }

    /// The latest of each node that has a vote.
    pub fn voters(&self) -> impl Iterator<Item = &Arc<Beat>> {
        self.nodes().into_values().filter(|peer| !peer.is_silent).map(|peer| &peer.beat)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::router::fleet::fingerprint::Fingerprint;

    fn process(node: &str, instance: u64) -> Sender {
        Sender { node: node.into(), instance }
    }

    fn beat() -> Beat {
        Beat::first(Fingerprint::default())
    }

    #[test]
    fn silent_node_loses_its_vote_but_stays_listed_and_one_that_says_goodbye_does_not() {
        let (mut peers, start) = (Peers::new("ns1".into()), Instant::now());
        assert_eq!(peers.hear(process("ns2", 1), beat(), start), Change::Came);
        assert_eq!(peers.hear(process("ns2", 1), beat(), start), Change::None);
        assert_eq!(peers.age(start + SILENT_AFTER), ["ns2".into()]);
        assert_eq!((peers.voters().count(), peers.nodes().len()), (0, 1));

        assert_eq!(peers.hear(process("ns2", 1), beat(), start + SILENT_AFTER), Change::Came);
        assert_eq!(peers.hear(process("ns2", 1), Beat { is_last: true, ..beat() }, start), Change::Left);
        assert_eq!((peers.nodes().len(), peers.take_news(true).left), (0, vec![("ns2".into(), 1)]));
    }

    #[test]
    fn node_has_one_vote_and_is_counted_once_when_its_process_is_replaced() {
        let (mut peers, now) = (Peers::new("ns1".into()), Instant::now());
        for sender in [process("ns1", 1), process("ns2", 1), process("ns2", 2)] {
            peers.hear(sender, beat(), now);
        }
        assert_eq!(peers.voters().count(), 1);
        assert_eq!(peers.take_news(true).left, [("ns2".into(), 1)]);
    }
}

//! Three nodes under steady queries, and the drains that they have acknowledged.

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut, RangeInclusive};
use std::thread;
use std::time::Instant;

use super::node::Node;
use super::sites::{self, NYC_SERVERS};
use crate::support::{Folder, Nats, wait_for, wait_until};

pub const NAMES: [&str; 3] = ["ns1", "ns2", "ns3"];

/// Frankfurt's percentage of Mainz's answers, when it has room for half.
pub const HALF: RangeInclusive<usize> = 42..=58;

pub struct Nodes {
    nodes: [Node; 3],
    undrained: BTreeSet<u8>,
    stage_start: Instant,
}

impl Nodes {
    pub fn start(nats: &Nats) -> Self {
        Self::start_in(NAMES.map(|name| sites::folder(name, &nats.urls(), "")))
    }

    pub fn start_in(folders: [Folder; 3]) -> Self {
        let stage_start = Instant::now();
        Self { nodes: folders.map(Node::start), undrained: (1..=NYC_SERVERS).collect(), stage_start }
    }

    /// Those that are neither ended nor paused.
    pub fn running(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.clients.is_some())
    }

    #[track_caller]
    pub fn wait_on_each(&self, what: &str, condition: impl Fn(&Node) -> bool) {
        wait_until(what, || self.running().all(&condition));
    }

    /// Waits until one node leads and all the others that run follow it, and returns its index.
    #[track_caller]
    pub fn leader(&self) -> usize {
        self.leader_of(&(0..3).filter(|&index| self[index].clients.is_some()).collect::<Vec<_>>())
    }

    #[track_caller]
    pub fn leader_of(&self, indexes: &[usize]) -> usize {
        wait_for("one leader, whom the others follow", || {
            let views: Vec<_> = indexes.iter().map(|&index| (index, self[index].fleet())).collect();
            let &(leader, _) = views.iter().find(|(_, view)| view["role"] == "leader")?;
            let role = |index| if index == leader { "leader" } else { "follower" };
            let agree =
                views.iter().all(|(index, view)| view["role"] == role(*index) && view["leader"] == NAMES[leader]);
            agree.then_some(leader)
        })
    }

    /// Drains one more server of nyc, and returns as soon as this node has acknowledged that.
    #[track_caller]
    pub fn drain_at(&mut self, index: usize) {
        let server = self.undrained.pop_first().unwrap();
        wait_until("a drain to be acknowledged", || {
            let response = self[index].try_drain(&format!("nyc/{server}"));
            assert!([200, 503].contains(&response.status), "{response:?}");
            response.status == 200
        });
        assert_eq!(self[index].undrained(), self.undrained);
    }

    /// Whether the node's answers show all acknowledged drains, and no other.
    pub fn has_the_drains(&self, node: &Node) -> bool {
        node.undrained() == self.undrained
    }

    /// Waits until those that run have one leader and all the drains, and returns the leader's index.
    #[track_caller]
    pub fn settle(&mut self, stage: &str) -> usize {
        let leader = self.leader();
        self.wait_on_each("every acknowledged drain", |node| self.has_the_drains(node));
        self.end_stage(stage);
        leader
    }

    /// Waits until each node's next answers give Frankfurt such a percentage of Mainz.
    #[track_caller]
    pub fn wait_for_spill(&self, percentages: RangeInclusive<usize>) {
        let clients = self.nodes.iter().filter_map(|node| node.clients.as_ref());
        for (clients, first) in clients.map(|clients| (clients, clients.answers())).collect::<Vec<_>>() {
            wait_until(&format!("{percentages:?} percent at fra"), || {
                clients.percentages_since(first).iter().any(|percentage| percentages.contains(percentage))
            });
        }
    }

    pub fn end_stage(&mut self, stage: &str) {
        println!("{:5.1} s  {stage}", self.stage_start.elapsed().as_secs_f64());
        self.stage_start = Instant::now();
    }
}

impl Drop for Nodes {
    fn drop(&mut self) {
        for (node, name) in self.nodes.iter().zip(NAMES).filter(|_| thread::panicking()) {
            let percentages = node.clients.as_ref().map(|clients| clients.percentages_since(0));
            eprintln!("{name} gave fra these percentages of Mainz: {percentages:?}");
        }
    }
}

impl Index<usize> for Nodes {
    type Output = Node;

    fn index(&self, index: usize) -> &Node {
        &self.nodes[index]
    }
}

impl IndexMut<usize> for Nodes {
    fn index_mut(&mut self, index: usize) -> &mut Node {
        &mut self.nodes[index]
    }
}

/// The indexes of the other two nodes.
pub fn others(index: usize) -> [usize; 2] {
    [(index + 1) % 3, (index + 2) % 3]
}

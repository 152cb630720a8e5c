//! Elections on virtual time, around a key that is a plain value.

use std::time::{Duration, Instant};

use super::election::{Election, Record};
use crate::fleet::{Entry, Sender, seal};
use crate::samples;

const LENGTH: Duration = Duration::from_secs(5);
const UNIX_MS: u64 = 1_800_000_000_000;

struct World {
    start: Instant,
    key: Entry,
    nodes: [Election; 3],
}

impl World {
    fn new(lengths: [Duration; 3]) -> Self {
        let node = |index: usize| Election::new(Sender { node: "ns".into(), instance: index as u64 }, lengths[index]);
        Self { start: Instant::now(), key: Entry::default(), nodes: [0, 1, 2].map(node) }
    }

    /// Node 0 took the lease at 0 ms, and node 1 saw that at 100.
    fn led() -> Self {
        let mut world = Self::new([LENGTH; 3]);
        assert_eq!([world.poll(0, 0), world.poll(1, 100)], [Some(0); 2]);
        world
    }

    fn at(&self, ms: u64) -> Instant {
        self.start + Duration::from_millis(ms)
    }

    fn write(&mut self, value: bytes::Bytes) -> u64 {
        self.key = Entry { value: Some(value), revision: self.key.revision + 1 };
        self.key.revision
    }

    /// Reads, writes for as long as it is time to, and returns whom the node then takes for the holder.
    fn poll(&mut self, node: usize, ms: u64) -> Option<u64> {
        while let Some(claim) = self.read(node, ms) {
            self.store(node, &claim, ms);
        }
        self.holder(node, ms)
    }

    fn read(&mut self, node: usize, ms: u64) -> Option<Record> {
        let now = self.at(ms);
        self.nodes[node].observe(self.key.clone(), now);
        self.nodes[node].claim(true, now, UNIX_MS + ms)
    }

    fn store(&mut self, node: usize, claim: &Record, ms: u64) {
        let (revision, now) = (self.write(claim.encode()), self.at(ms));
        self.nodes[node].confirm(claim, revision, now, now);
    }

    fn holder(&self, node: usize, ms: u64) -> Option<u64> {
        self.nodes[node].belief().filter(|belief| self.at(ms) < belief.until).map(|it| it.holder.sender.instance)
    }

    fn term(&self, node: usize) -> u64 {
        self.nodes[node].belief().unwrap().holder.term
    }
}

#[test]
fn holder_that_renews_keeps_the_lease_and_its_term() {
    let mut world = World::led();
    for ms in (400..60_000).step_by(400) {
        assert_eq!([world.poll(0, ms), world.poll(1, ms)], [Some(0); 2]);
    }
    assert_eq!(world.term(1), UNIX_MS);
}

#[test]
fn silent_holder_stops_believing_before_it_is_replaced() {
    let mut world = World::led();
    assert_eq!([world.holder(0, 4499), world.holder(0, 4500)], [Some(0), None]);
    assert_eq!([world.poll(1, 5099), world.holder(1, 5100), world.poll(1, 5100)], [Some(0), None, Some(1)]);
    assert_eq!((world.poll(0, 9000), world.term(0)), (Some(1), UNIX_MS + 5100));
}

#[test]
fn lapsed_holder_goes_on_if_nobody_came_between() {
    let mut world = World::led();
    assert_eq!((world.poll(0, 20_000), world.term(0)), (Some(0), UNIX_MS));
}

#[test]
fn followers_wait_for_the_holders_length_and_not_their_own() {
    let mut world = World::new([LENGTH * 2, LENGTH, LENGTH]);
    let holders = [(0, 0), (1, 0), (1, 9999), (1, 10_000)].map(|(node, ms)| world.poll(node, ms).unwrap());
    assert_eq!(holders, [0, 0, 0, 1]);
}

#[test]
fn freed_lease_goes_at_once_to_one_who_may_stand_with_a_higher_term_whatever_its_clock() {
    let mut world = World::led();
    assert_eq!(world.nodes[1].release(), None);
    let vacancy = world.nodes[0].release().unwrap();
    world.write(vacancy.encode());
    let now = world.at(200);
    world.nodes[1].observe(world.key.clone(), now);
    assert_eq!((world.holder(0, 200), world.holder(1, 200), world.nodes[1].claim(false, now, 0)), (None, None, None));
    let claim = world.nodes[1].claim(true, now, 0).unwrap();
    world.store(1, &claim, 200);
    assert_eq!((world.poll(1, 600), world.term(1)), (Some(1), UNIX_MS + 1));
}

#[test]
fn of_two_claims_that_the_store_takes_at_one_moment_only_the_later_leads() {
    let mut world = World::led();
    world.poll(2, 100);
    let claims = [1, 2].map(|node| (node, world.read(node, 6000).unwrap()));
    claims.iter().for_each(|(node, claim)| world.store(*node, claim, 6000));
    assert_eq!([world.holder(1, 6000), world.holder(2, 6000)], [None; 2]);
    assert_eq!([world.poll(1, 6400), world.poll(2, 6400)], [Some(2); 2]);
}

#[test]
fn lost_or_damaged_value_is_mended_by_the_holder_or_outlived() {
    for key in [Entry::default(), Entry { value: Some("{}".into()), revision: 3 }] {
        let mut world = World::led();
        world.key = key.clone();
        assert_eq!([world.poll(1, 200), world.poll(0, 300), world.poll(1, 400)], [None, Some(0), Some(0)]);
        world.key = key;
        assert_eq!([world.poll(1, 500), world.poll(1, 5499), world.poll(1, 5500)], [None, None, Some(1)]);
    }
}

#[test]
fn lease_of_version_1_is_honoured_and_written_alike() {
    let (mut world, sample) = (World::new([LENGTH; 3]), samples::bytes("v1/store/lease.bin"));
    world.write(sample.clone().into());
    assert_eq!((world.poll(0, 0), world.term(0)), (Some(300), UNIX_MS));
    assert_eq!([world.poll(0, 5499), world.poll(0, 5500)], [Some(300), Some(0)]);

    let mut holder = Election::new(Sender { node: "ns2".into(), instance: 300 }, Duration::from_millis(5500));
    holder.observe(Entry::default(), world.at(0));
    assert_eq!(holder.claim(true, world.at(0), UNIX_MS).unwrap().encode(), sample);
}

#[test]
fn lease_of_a_later_version_is_left_alone_for_as_long_as_any_may_last() {
    let mut world = World::new([LENGTH; 3]);
    world.write(seal("lease", 2, b"anything"));
    assert_eq!([0, 299_999, 300_000].map(|ms| world.poll(0, ms)), [None, None, Some(0)]);
}

/// Each step of a poll comes after any delay, and any answer may be lost.
#[test]
fn no_two_nodes_ever_believe_that_they_hold_it() {
    enum Step {
        Idle,
        Read(Entry),
        Sent(Record, u64, Instant),
        Stored(Record, u64, Instant),
    }
    let mut changes = 0;
    for seed in 0..40 {
        let (mut random, mut world) = (fastrand::Rng::with_seed(seed), World::new([LENGTH, LENGTH / 2, LENGTH * 2]));
        let (mut steps, mut asleep_until) = ([Step::Idle, Step::Idle, Step::Idle], [0; 3]);
        let mut last = (usize::MAX, 0);
        for ms in (0..200_000).step_by(50) {
            let (node, now) = (random.usize(..3), world.at(ms));
            if ms < asleep_until[node] {
                continue;
            }
            asleep_until[node] = ms + if random.u8(..30) == 0 { random.u64(..15_000) } else { 0 };
            steps[node] = match std::mem::replace(&mut steps[node], Step::Idle) {
                _ if random.u8(..10) == 0 => Step::Idle,
                Step::Idle => Step::Read(world.key.clone()),
                Step::Read(entry) => {
                    let revision = entry.revision;
                    world.nodes[node].observe(entry, now);
                    let claim = world.nodes[node].claim(true, now, random.u64(..1000));
                    claim.map_or(Step::Idle, |claim| Step::Sent(claim, revision, now))
                }
                Step::Sent(claim, revision, sent_at) if revision == world.key.revision => {
                    let revision = world.write(claim.encode());
                    Step::Stored(claim, revision, sent_at)
                }
                Step::Sent(..) => Step::Idle,
                Step::Stored(claim, revision, sent_at) => {
                    world.nodes[node].confirm(&claim, revision, sent_at, now);
                    Step::Idle
                }
            };
            let holders: Vec<_> = (0..3).filter(|&node| world.holder(node, ms) == Some(node as u64)).collect();
            assert!(holders.len() <= 1, "seed {seed} at {ms} ms");
            if let Some(&holder) = holders.first().filter(|&&holder| holder != last.0) {
                assert!(last.0 == usize::MAX || world.term(holder) > last.1, "seed {seed} at {ms} ms");
                (last, changes) = ((holder, world.term(holder)), changes + 1);
            }
        }
    }
    assert!(changes > 100, "{changes}");
}

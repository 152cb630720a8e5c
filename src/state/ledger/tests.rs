use fastrand::Rng;

use super::*;

type Numbers = Ledger<u32, u8>;

fn at(node: &str, ms: u64) -> Stamp {
    Stamp::new(node, Duration::from_millis(ms))
}

fn merged(mut ours: Numbers, theirs: &Numbers) -> Numbers {
    ours.merge(theirs);
    ours
}

/// Few keys, names and times, so that stamps often tie.
fn any_ledger(random: &mut Rng) -> Numbers {
    let mut ledger = Numbers::default();
    for _ in 0..random.usize(..6) {
        let stamp = at(["a", "b"][random.usize(..2)], random.u64(..4));
        ledger.write(random.u32(..3), random.bool().then(|| random.u8(..3)), stamp);
        ledger.retire(|_, _| random.u8(..8) == 0);
    }
    ledger
}

#[test]
fn merges_agree_in_any_order_and_may_be_repeated() {
    let mut random = Rng::with_seed(1);
    for _ in 0..3000 {
        let [a, b, c] = [(); 3].map(|()| any_ledger(&mut random));
        let both = merged(a.clone(), &b);
        assert_eq!(both, merged(b.clone(), &a));
        assert_eq!(merged(both.clone(), &c), merged(a.clone(), &merged(b.clone(), &c)));
        assert!(both.clone().merge(&a).is_empty() && both.clone().merge(&b).is_empty());
    }
}

/// Nodes with wild clocks write through a store that now and then loses everything, and is refilled by one that is
/// up to date. A plain map says what must come of it.
#[test]
fn every_write_through_the_store_lasts_until_the_next_of_its_key() {
    for seed in 0..200 {
        let mut random = Rng::with_seed(seed);
        let (mut nodes, mut store) = ([(); 3].map(|()| Numbers::default()), Numbers::default());
        let (mut expected, mut last_writer) = (BTreeMap::new(), 0);
        for _ in 0..40 {
            let node = random.usize(..3);
            if random.u8(..5) == 0 {
                store = merged(nodes[node].clone(), &nodes[last_writer]);
            }
            let (key, value) = (random.u32(..4), random.bool().then(|| random.u8(..)));
            nodes[node].merge(&store);
            nodes[node].write(key, value, at(&node.to_string(), random.u64(..1000)));
            (store, last_writer) = (nodes[node].clone(), node);
            expected.insert(key, value);
        }
        let all = nodes.iter().fold(Numbers::default(), merged);
        assert!(expected.iter().all(|(key, value)| all.get(key) == value.as_ref()), "seed {seed}");
    }
}

#[test]
fn retirement_beats_the_entry_and_loses_to_its_renewal() {
    let mut first = Numbers::default();
    first.write(1, Some(7), at("a", 10));
    let (mut retired, mut renewed) = (first.clone(), first.clone());
    renewed.write(1, Some(7), at("b", 0));
    assert_eq!(retired.retire(|_, _| true), [1]);
    assert_eq!(merged(first, &retired).get(&1), None);
    assert_eq!(merged(retired, &renewed).get(&1), Some(&7));
}

#[test]
fn only_the_oldest_tombstones_are_dropped() {
    let record = |key: u32| (key, Record { stamp: at("a", key.into()), value: (key == 0).then_some(1) });
    let full = Ledger((0..MAX_TOMBSTONES as u32 + 3).map(record).collect());
    let mut ledger = merged(Numbers::default(), &full);
    assert_eq!(ledger.records().map(|(key, _)| *key).take(2).collect::<Vec<_>>(), [0, 3]);
    assert!(ledger.merge(&full).is_empty());
}

#[test]
fn record_that_an_earlier_release_has_cut_down_loses_to_the_whole_one() {
    let ledger = |value| Ledger(BTreeMap::from([(1, Record { stamp: at("a", 10), value: Some(value) })]));
    let mut whole = ledger(serde_json::json!({"old": 1, "recent": 2}));
    let mut cut = ledger(serde_json::json!({"old": 1}));
    assert_eq!((whole.merge(&cut), cut.merge(&whole)), (vec![], vec![1]));
}

use std::ops::Range;

use fastrand::Rng;

use super::*;

/// Each letter is an object: a small one has the size 1, and a capital 4. `+` is a hit and `-` a miss.
fn replay(mut cache: Cache, requests: &str) -> String {
    let size = |letter: char| if letter.is_uppercase() { 4 } else { 1 };
    requests.chars().map(|letter| if cache.request(letter.into(), size(letter)) { '+' } else { '-' }).collect()
}

fn hits(cache: &mut Cache, objects: Range<u64>) -> usize {
    objects.filter(|&object| cache.request(object, 1)).count()
}

#[test]
fn lru_evicts_what_was_asked_for_longest_ago() {
    // d evicts b, since a was asked for again; then b evicts c.
    assert_eq!(replay(Cache::new(Policy::Lru, 3, false), "abcadabdc"), "---+-+-+-");
}

#[test]
fn large_object_evicts_as_many_as_it_must() {
    // A evicts a and b. Then b evicts A, the older of the two that are left.
    assert_eq!(replay(Cache::new(Policy::Lru, 5, false), "abcAcbcA"), "----+-+-");
}

#[test]
fn object_larger_than_the_cache_evicts_nothing() {
    for policy in [Policy::Lru, Policy::Gdsf] {
        assert_eq!(replay(Cache::new(policy, 3, false), "aAAa"), "---+");
        assert_eq!(replay(Cache::new(policy, 0, true), "aaa"), "---");
    }
}

#[test]
fn gdsf_evicts_a_large_object_before_an_older_small_one() {
    // a has the priority 1 and A has 1/4.
    assert_eq!(replay(Cache::new(Policy::Gdsf, 5, false), "aAba"), "---+");
    assert_eq!(replay(Cache::new(Policy::Lru, 5, false), "aAba"), "----");
}

#[test]
fn gdsf_keeps_a_popular_object_until_the_clock_overtakes_it() {
    // a has the priority 3. b enters at 1, c at 2 and d at 3, each evicting the one before; e then evicts a.
    assert_eq!(replay(Cache::new(Policy::Gdsf, 2, false), "aaabcda"), "-++---+");
    assert_eq!(replay(Cache::new(Policy::Gdsf, 2, false), "aaabcdea"), "-++-----");
}

#[test]
fn second_hit_keeps_objects_that_are_asked_for_once_out_of_the_cache() {
    for policy in [Policy::Lru, Policy::Gdsf] {
        assert_eq!(replay(Cache::new(policy, 2, true), "aaabcdefga"), "--+------+");
        assert_eq!(replay(Cache::new(policy, 2, false), "aaabcdefga"), "-++-------");
    }
}

#[test]
fn first_request_is_remembered_for_one_cacheful_and_forgotten_after_two() {
    let stored_on_return = |others: u64| {
        let mut cache = Cache::new(Policy::Lru, 1000, true);
        for objects in [0..500, 1000..1000 + others, 0..500] {
            hits(&mut cache, objects);
        }
        hits(&mut cache, 0..500)
    };
    assert_eq!(stored_on_return(1000), 500);
    // Two filters that are each wrong 1% of the time let in about 10.
    assert!(stored_on_return(2100) <= 20);
}

#[test]
fn lru_agrees_with_a_plain_list() {
    let mut random = Rng::with_seed(1);
    let (mut cache, mut list) = (Cache::new(Policy::Lru, 40, false), Vec::new());
    let size = |object: &u64| object % 5 + 1;
    for object in std::iter::repeat_with(|| random.u64(..30)).take(5000) {
        assert_eq!(cache.request(object, size(&object)), list.contains(&object));
        list.retain(|&other| other != object);
        list.push(object);
        while list.iter().map(size).sum::<u64>() > 40 {
            list.remove(0);
        }
    }
}

#[test]
fn zipf_draws_ranks_in_proportion_to_their_shares() {
    // 1 + 1/2 + 1/3 is 11/6.
    let (zipf, mut random, mut counts) = (Zipf::new(3, 1.0), Rng::with_seed(1), [0.0_f64; 3]);
    (0..55_000).for_each(|_| counts[zipf.sample(&mut random)] += 1.0);
    for (rank, elevenths) in [6.0, 3.0, 2.0].into_iter().enumerate() {
        assert!((zipf.share(rank) - elevenths / 11.0).abs() < 1e-12);
        assert!((counts[rank] - elevenths * 5000.0).abs() < 400.0, "{counts:?}");
    }
    assert_eq!(Zipf::new(4, 0.0).share(3), 0.25);
}

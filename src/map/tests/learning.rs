use std::sync::Arc;
use std::time::Duration;

use super::{Loaded, load};
use crate::config::ClassId;
use crate::map::{Effects, RoundTrips, Sample};

const HOUR: u64 = 3600;

/// 10.0.0.0/8 is in Munich, where the map ranks fra before ams. So is 11.0.0.0/24, a network of its own.
struct Munich {
    loaded: Loaded,
    round_trips: RoundTrips,
    now: Duration,
}

impl Munich {
    fn new(more: &str, latency: &str) -> Self {
        let config = format!("{more}\n[map]\ngeo = 'small.mmdb'\nnetworks = ['n.csv']\nlatency = ['l.csv']");
        let latency = format!("192.0.2.0/24,fra,1\n{latency}");
        let networks = b"10.0.0.0/8,48.14,11.58,DE\n11.0.0.0/24,48.14,11.58,DE";
        let loaded = load(&config, &[("n.csv", networks), ("l.csv", latency.as_bytes())]).clean();
        Self { loaded, round_trips: RoundTrips::new(Duration::from_secs(HOUR)), now: Duration::ZERO }
    }

    fn post(&mut self, prefix: &str, cluster: &str, rtt_ms: f64, loss: f64) {
        let cluster = self.loaded.config.cluster_named(cluster).unwrap();
        self.round_trips.record(Sample::new(prefix.parse().unwrap(), cluster, rtt_ms, loss, 1.0).unwrap(), self.now);
    }

    fn compare(&mut self, prefix: &str, fra: f64, ams: f64) {
        self.post(prefix, "fra", fra, 0.0);
        self.post(prefix, "ams", ams, 0.0);
    }

    fn pass(&mut self, seconds: u64) -> Effects {
        self.now += Duration::from_secs(seconds);
        self.round_trips.expire(self.now);
        let (map, effects) = self.round_trips.derive(&self.loaded.map, self.now);
        self.loaded.map = map;
        effects
    }

    fn firsts<const N: usize>(&self, addresses: [&str; N]) -> [String; N] {
        addresses.map(|address| self.loaded.first(address))
    }

    fn scope(&self, address: &str) -> u8 {
        self.loaded.map.locate(address.parse().unwrap()).scope
    }
}

#[test]
fn measured_prefix_moves_without_its_neighbours() {
    let mut munich = Munich::new("", "");
    munich.compare("10.0.3.0/24", 80.0, 20.0);
    munich.compare("10.0.9.0/24", 20.0, 30.0);
    assert_eq!(munich.pass(1), Effects { networks: 0, slots: 1, prefixes: 1, left_out: 0 });
    let addresses = ["10.0.3.7", "10.0.2.7", "10.0.9.7", "10.200.0.0"];
    assert_eq!(munich.firsts(addresses), ["ams", "fra", "fra", "fra"]);
    assert_eq!(addresses.map(|address| munich.scope(address)), [24, 24, 21, 9]);
}

#[test]
fn whole_network_is_ranked_anew_without_a_slot() {
    let mut munich = Munich::new("", "");
    munich.compare("11.0.0.0/24", 80.0, 20.0);
    assert_eq!(munich.pass(1), Effects { networks: 1, ..Effects::default() });
    assert_eq!(munich.firsts(["11.0.0.1", "10.0.0.1"]), ["ams", "fra"]);
}

#[test]
fn longest_prefix_counts_for_each_cluster() {
    let mut munich = Munich::new("", "");
    munich.compare("10.1.0.0/16", 80.0, 20.0);
    munich.post("10.1.0.0/24", "fra", 10.0, 0.0);
    munich.post("10.1.1.0/24", "fra", 40.0, 0.0);
    munich.pass(1);
    assert_eq!(munich.firsts(["10.1.0.1", "10.1.1.1", "10.1.2.1"]), ["fra", "ams", "ams"]);
}

#[test]
fn prefixes_that_agree_speak_for_their_network() {
    let mut munich = Munich::new("", "");
    (0..15).for_each(|third| munich.compare(&format!("10.0.{third}.0/24"), 80.0, 20.0));
    munich.compare("10.9.0.0/24", 20.0, 80.0);
    assert_eq!(munich.pass(1), Effects { networks: 0, slots: 1, prefixes: 15, left_out: 0 });

    munich.compare("10.0.15.0/24", 80.0, 20.0);
    // Sent to ams with its network, it is measured only there, and over a slow last mile.
    munich.post("10.8.0.0/24", "ams", 120.0, 0.0);
    assert_eq!(munich.pass(1).networks, 1);
    assert_eq!(munich.firsts(["10.200.0.1", "10.8.0.1", "10.9.0.1"]), ["ams", "ams", "fra"]);
}

#[test]
fn slow_and_lossy_last_mile_does_not_flee_to_unmeasured_clusters() {
    let mut munich = Munich::new("", "");
    munich.post("10.0.0.0/24", "fra", 150.0, 0.02);
    munich.post("10.0.1.0/24", "fra", 150.0, 0.2);
    munich.pass(1);
    assert_eq!(munich.firsts(["10.0.0.1", "10.0.1.1"]), ["fra", "ams"]);
}

#[test]
fn each_class_minds_loss_by_its_own_penalty() {
    let mut munich = Munich::new("[class.default]\nloss_penalty = '1ms'\n[class.video]\nloss_penalty = '50ms'", "");
    munich.post("10.0.0.0/24", "fra", 20.0, 0.01);
    munich.post("10.0.0.0/24", "ams", 40.0, 0.0);
    munich.pass(1);
    let Loaded { map, config, .. } = &munich.loaded;
    let network = map.locate([10, 0, 0, 1].into()).network;
    let firsts = [0, 1].map(|class| map.choices(network, ClassId(class))[0]);
    let firsts = firsts.map(|it| (&*config.clusters[it.cluster.index()].name, it.score.milliseconds()));
    assert_eq!(firsts, [("fra", 21.0), ("ams", 40.0)]);
}

#[test]
fn cost_counts_with_and_without_measurements() {
    let mut munich = Munich::new("muc = { location = [48.14, 11.58], cost = '6ms', servers = ['192.0.2.9'] }", "");
    assert_eq!(munich.loaded.order("10.0.0.1"), "fra muc ams nyc tyo lax");
    for (prefix, muc) in [("10.0.0.0/24", 15.0), ("10.0.1.0/24", 5.0)] {
        munich.post(prefix, "fra", 20.0, 0.0);
        munich.post(prefix, "muc", muc, 0.0);
    }
    munich.pass(1);
    assert_eq!(munich.firsts(["10.0.0.1", "10.0.1.1"]), ["fra", "muc"]);
}

#[test]
fn noise_does_not_flip_a_ranking_but_a_change_of_route_does() {
    for (start, first) in [(25.0, "ams"), (35.0, "fra")] {
        let (mut munich, mut random) = (Munich::new("", ""), fastrand::Rng::with_seed(1));
        munich.compare("10.0.0.0/24", 30.0, start);
        for _ in 0..300 {
            munich.pass(10);
            assert_eq!(munich.loaded.first("10.0.0.1"), first);
            munich.compare("10.0.0.0/24", 28.0 + random.f64() * 4.0, 28.0 + random.f64() * 4.0);
        }
        munich.post("10.0.0.0/24", first, 90.0, 0.0);
        munich.pass(10);
        assert_ne!(munich.loaded.first("10.0.0.1"), first);
    }
}

#[test]
fn moved_client_stays_for_hours_and_then_tries_the_nearer_cluster_again() {
    let mut munich = Munich::new("", "");
    munich.compare("10.0.0.0/24", 80.0, 20.0);
    let mut stay = |hours: u64| {
        for _ in 0..hours * 6 {
            munich.post("10.0.0.0/24", "ams", 20.0, 0.0);
            munich.pass(HOUR / 6);
        }
        munich.loaded.first("10.0.0.1")
    };
    assert_eq!([stay(20), stay(4)], ["ams", "fra"]);
}

#[test]
fn posted_measurement_beats_a_file_until_it_fades() {
    let mut munich = Munich::new("", "10.0.0.0/8,fra,30\n10.0.0.0/8,ams,50");
    munich.post("10.0.0.0/24", "ams", 10.0, 0.0);
    munich.pass(HOUR / 4);
    assert_eq!(munich.loaded.first("10.0.0.1"), "ams");
    munich.pass(HOUR / 2);
    assert_eq!((munich.loaded.first("10.0.0.1"), munich.scope("10.0.0.1")), ("fra".into(), 8));
    munich.pass(HOUR / 4);
    assert_eq!(munich.round_trips.count(), 0);
}

#[test]
fn rules_hold_for_measured_prefixes() {
    let rules = "[[rule]]\nmatch = ['10.1.0.0/24']\nprefer = ['lax', 'fra']\nonly = true\n\
                 [[rule]]\nmatch = ['10.1.1.0/24']\nprefer = ['tyo']";
    let mut munich = Munich::new(rules, "");
    munich.compare("10.1.0.0/16", 80.0, 20.0);
    munich.pass(1);
    assert_eq!(munich.loaded.order("10.1.0.1"), "lax fra");
    assert_eq!(munich.loaded.order("10.1.1.1"), "tyo ams fra nyc lax");
    assert_eq!(munich.loaded.first("10.1.2.1"), "ams");
}

#[test]
fn slot_is_kept_until_its_prefixes_leave() {
    let mut munich = Munich::new("", "");
    munich.compare("10.0.5.0/24", 80.0, 20.0);
    munich.pass(1);
    let slot = munich.loaded.map.locate([10, 0, 5, 0].into()).network;
    munich.compare("10.0.1.0/24", 500.0, 400.0);
    munich.post("10.0.1.0/24", "nyc", 1.0, 0.0);
    munich.pass(1);
    let map = &munich.loaded.map;
    assert_eq!(map.locate([10, 0, 5, 0].into()).network, slot);

    let (later, _) = munich.round_trips.derive(map, Duration::from_secs(2 * HOUR));
    assert!(later.vacated_since(map).any(|vacated| vacated == slot));
    assert!(!later.is_used(slot) && later.choices(slot, ClassId(0)).is_empty());
    assert_eq!(later.id_count(), map.id_count());
}

#[test]
fn flood_of_prefixes_is_bounded_and_spares_the_busy_one() {
    let mut munich = Munich::new("", "");
    munich.round_trips = RoundTrips::with_capacity(Duration::from_secs(HOUR), 100);
    (0..5).for_each(|_| munich.compare("10.0.0.0/24", 80.0, 20.0));
    for index in 256..2000 {
        munich.post(&format!("10.{}.{}.0/24", index / 256, index % 256), "fra", 9.0, 0.0);
        assert!(munich.round_trips.count() <= 100);
    }
    munich.pass(1);
    assert_eq!(munich.loaded.first("10.0.0.1"), "ams");
    assert_eq!(munich.round_trips.evicted() as usize + munich.round_trips.count(), 1744 + 2);
}

#[test]
fn flood_from_one_cluster_leaves_the_measurements_of_another() {
    let mut munich = Munich::new("", "");
    munich.round_trips = RoundTrips::with_capacity(Duration::from_secs(HOUR), 100);
    (0..40).for_each(|index| munich.post(&format!("10.0.{index}.0/24"), "ams", 20.0, 0.0));
    let fra = munich.loaded.config.cluster_named("fra").unwrap();
    for index in 20..2000 {
        let prefix = format!("10.{}.{}.0/24", index / 256, index % 256).parse().unwrap();
        munich.round_trips.record(Sample::new(prefix, fra, 9.0, 0.0, 10_000.0).unwrap(), munich.now);
    }
    assert_eq!(munich.round_trips.records().filter(|record| record.cluster != fra).count(), 40);
    assert_eq!(munich.round_trips.records().count(), munich.round_trips.count());
    assert!((90..=100).contains(&munich.round_trips.count()));
}

#[test]
fn only_what_changed_is_ranked_anew() {
    let mut munich = Munich::new("", "");
    munich.compare("10.0.3.0/24", 80.0, 20.0);
    munich.compare("11.0.0.0/24", 80.0, 20.0);
    let rankings = |munich: &mut Munich| {
        munich.pass(1);
        let map = &munich.loaded.map;
        [[10, 0, 3, 1], [11, 0, 0, 1]].map(|address| Arc::clone(&map.ranked[&map.locate(address.into()).network]))
    };
    // The first ranking changes the order that the second defends.
    rankings(&mut munich);
    let before = rankings(&mut munich);
    munich.compare("11.0.0.0/24", 70.0, 20.0);
    let after = rankings(&mut munich);
    assert!(Arc::ptr_eq(&before[0], &after[0]));
    assert_ne!(before[1].lists, after[1].lists);
}

#[test]
fn remembered_rankings_are_those_worked_out_afresh() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut pair = [(); 2].map(|()| Munich::new("", ""));
    for round in 0..60 {
        for _ in 0..random.usize(..8) {
            let prefix = format!("{}.0.{}.0/{}", random.u8(10..12), random.u8(..40), random.u8(23..25));
            let (fra, ams) = (f64::from(random.u8(20..90)), f64::from(random.u8(10..40)));
            pair.iter_mut().for_each(|munich| munich.compare(&prefix, fra, ams));
        }
        pair[1].loaded.map.remembered.clear();
        let seconds = random.u64(..120);
        let [remembering, forgetting] = pair.each_mut().map(|munich| {
            let (effects, map) = (munich.pass(seconds), &munich.loaded.map);
            let located = (0..82).map(|index| map.locate([10 + index % 2, 0, index / 2, 1].into()));
            (effects, Vec::from_iter(located.map(|it| (it, map.choices(it.network, ClassId(0)).to_vec()))))
        });
        assert_eq!(remembering, forgetting, "round {round}");
    }
}

#[test]
fn another_node_makes_the_same_map_of_the_adjustments_and_goes_on_from_it() {
    let [mut leader, mut follower] = [(); 2].map(|()| Munich::new("", ""));
    assert_eq!(leader.loaded.map.digest(), follower.loaded.map.digest());
    assert_ne!(leader.loaded.map.digest(), Munich::new("", "11.0.0.0/24,ams,1").loaded.map.digest());
    for munich in [&mut leader, &mut follower] {
        munich.compare("10.1.0.0/16", 80.0, 20.0);
        munich.post("10.1.0.0/24", "fra", 10.0, 0.0);
        munich.compare("11.0.0.0/24", 80.0, 20.0);
    }
    leader.pass(1);
    let adjustments = postcard::from_bytes(&postcard::to_allocvec(&leader.loaded.map.adjustments()).unwrap()).unwrap();
    assert!(follower.loaded.map.adjusted(&adjustments, 1).is_none(), "it names more clusters than that");
    follower.loaded.map = follower.loaded.map.adjusted(&adjustments, follower.loaded.config.clusters.len()).unwrap();

    let addresses = ["10.1.0.1", "10.1.1.1", "10.2.0.1", "11.0.0.1"];
    let located = |munich: &Munich| addresses.map(|it| munich.loaded.map.locate(it.parse().unwrap()));
    for _ in 0..2 {
        assert_eq!(follower.firsts(addresses), ["fra", "ams", "fra", "ams"]);
        assert_eq!(
            located(&follower).map(|it| (it.network, it.scope)),
            located(&leader).map(|it| (it.network, it.scope))
        );
        follower.pass(1);
    }
}

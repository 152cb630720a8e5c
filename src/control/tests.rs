//! The control loop and steering together, on virtual time.

mod company;
mod draining;
mod homes;

use std::collections::{BTreeMap, HashSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arrayvec::ArrayVec;
use fastrand::Rng;

use super::*;
use crate::answer::{Ask, Steer, Steered};
use crate::config::{ClusterId, Config, Family, Serial, ServiceId};
use crate::input::Diagnostics;
use crate::map::Map;

const FRANKFURT: &str = "198.51.100.1";
const WARSAW: &str = "198.51.101.1";
const COLOGNE: &str = "198.51.102.1";
const NETWORKS: &str = "198.51.100.0/24,50.11,8.68\n198.51.101.0/24,52.23,21.01\n198.51.102.0/24,50.94,6.96\n";

/// Three clusters, whose servers' third address byte is 1 in fra, 2 in ams and 3 in lon.
fn sites(fra: &str, service: &str, rest: &str) -> String {
    format!(
        r#"
        [[zone]]
        name = "cdn.example"
        file = "unread.zone"
        [allocation]
        target = 1.0
        [cluster.fra]
        location = [50.11, 8.68]
        servers = ["127.0.1.1", "127.0.1.2", "127.0.1.3", "127.0.1.4"]
        {fra}
        [cluster.ams]
        location = [52.37, 4.90]
        servers = ["127.0.2.1"]
        [cluster.lon]
        location = [51.51, -0.13]
        servers = [{{ name = "lon-1", ipv4 = "127.0.3.1", ipv6 = "::1" }}]
        [service.edge]
        names = ["a{{serial}}.cdn.example"]
        serials = [1, 100]
        {service}
        {rest}"#
    )
}

struct Bench {
    control: Control,
    round: Round,
    down: HashSet<&'static str>,
    now: Duration,
    random: Rng,
}

impl Bench {
    fn new(toml: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let networks = folder.path().join("networks.csv");
        std::fs::write(&networks, NETWORKS).unwrap();
        let config = Config::from_toml(&format!("[map]\nnetworks = [{networks:?}]\n{toml}"));
        let mut diagnostics = Diagnostics::default();
        let map = Map::load(&config, &mut diagnostics);
        assert_eq!(diagnostics.errors(), 0, "{diagnostics}");
        Self::on(Arc::new(config), Arc::new(map))
    }

    fn on(config: Arc<Config>, map: Arc<Map>) -> Self {
        let mut control = Control::new(config, map, 1);
        let round = control.step(|_, _| true, Duration::ZERO);
        Self { control, round, down: HashSet::new(), now: Duration::ZERO, random: Rng::with_seed(1) }
    }

    fn step(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        let config = Arc::clone(&self.round.steering.config);
        let is_down = |name: &str| self.down.iter().any(|start| name.starts_with(start));
        self.round = self.control.step(|server, _| !is_down(&config.servers[server.index()].name), self.now);
    }

    fn ask(&mut self, client: &str, family: Family) -> (Steered, Vec<String>) {
        let mut addresses = ArrayVec::new();
        let steered = self.round.steering.steerer(0, &mut self.random).steer(&ask(client, family), &mut addresses);
        (steered, addresses.iter().map(IpAddr::to_string).collect())
    }

    /// Asks at these rates, and returns each client's percentages in fra, ams and lon over the last five seconds.
    fn run(&mut self, seconds: u64, rates: &[(&'static str, u32)]) -> BTreeMap<&'static str, [f64; 3]> {
        let mut shares = BTreeMap::new();
        for left in (0..seconds).rev() {
            for &(client, rate) in rates {
                for _ in 0..rate {
                    let site: usize = self.ask(client, Family::V4).1[0].split('.').nth(2).unwrap().parse().unwrap();
                    shares.entry(client).or_insert([0.0; 3])[site - 1] +=
                        if left < 5 { 20.0 / f64::from(rate) } else { 0.0 };
                }
            }
            self.step(1);
        }
        shares
    }

    /// The one address that each serial gets in Frankfurt.
    fn homes(&mut self) -> Vec<String> {
        let home = |serial| {
            let (ask, mut addresses) =
                (Ask { serial: Some(Serial(serial)), ..ask(FRANKFURT, Family::V4) }, ArrayVec::new());
            self.round.steering.steerer(0, &mut self.random).steer(&ask, &mut addresses);
            addresses[0].to_string()
        };
        (1..=100).map(home).collect()
    }

    fn fra(&self) -> ClusterId {
        ClusterId::from_index(self.round.steering.config.clusters.iter().position(|it| it.name == "fra").unwrap())
    }
}

fn ask(client: &str, family: Family) -> Ask {
    Ask { service: ServiceId(0), serial: Some(Serial(7)), family, resolver: client.parse().unwrap(), subnet: None }
}

fn report(cluster: ClusterId, load: f64) -> Report {
    Report { cluster, server: None, load: Some(load), classes: Vec::new(), age: Duration::ZERO }
}

#[track_caller]
fn assert_near(shares: [f64; 3], expected: [f64; 3]) {
    assert!(shares.iter().zip(expected).all(|(share, expected)| (share - expected).abs() < 4.0), "{shares:?}");
}

#[test]
fn one_resolver_at_twice_the_capacity_is_split_evenly_and_comes_back() {
    let mut bench = Bench::new(&sites("capacity = 200", "", ""));
    assert_near(bench.run(22, &[(FRANKFURT, 400)])[FRANKFURT], [50.0, 50.0, 0.0]);
    let standings: Vec<_> = bench.round.explain(&ask(FRANKFURT, Family::V4)).unwrap().candidates;
    assert!(matches!(standings[1].standing, Standing::Seated { share } if (share - 0.5).abs() < 0.02));
    assert_eq!(standings[2].standing, Standing::Spare);
    assert_near(bench.run(120, &[(FRANKFURT, 100)])[FRANKFURT], [100.0, 0.0, 0.0]);
}

#[test]
fn cluster_that_is_back_is_explained_as_warming_up_or_as_having_room() {
    let first = |round: &Round| round.explain(&ask(FRANKFURT, Family::V4)).unwrap().candidates.remove(0);
    let after_an_outage = |fra: &str| {
        let mut bench = Bench::new(&sites(fra, "", ""));
        bench.down.insert("127.0.1.");
        bench.run(10, &[(FRANKFURT, 100)]);
        assert_eq!(first(&bench.round).standing, Standing::Down);
        bench.down.clear();
        bench
    };
    let mut limited = after_an_outage("capacity = 200");
    limited.run(2, &[(FRANKFURT, 100)]);
    assert_eq!(first(&limited.round).limit, Some(super::Limit::HeldBack));

    let round = after_an_outage("").round;
    let fra = first(&round.amended(&round.steering.config, |_, _| true, &round.drained));
    assert_eq!((fra.standing, fra.limit), (Standing::HasRoom, None));
}

#[test]
fn full_cluster_spills_the_unit_that_loses_least() {
    let mut bench = Bench::new(&sites("capacity = 200", "", ""));
    let shares = bench.run(40, &[(WARSAW, 200), (COLOGNE, 200)]);
    assert_near(shares[WARSAW], [100.0, 0.0, 0.0]);
    assert_near(shares[COLOGNE], [0.0, 100.0, 0.0]);
}

#[test]
fn amended_round_moves_only_what_sat_at_dead_clusters_and_on_down_the_list() {
    let mut bench = Bench::new(&sites("capacity = 200", "when_down = \"servfail\"", ""));
    bench.run(22, &[(FRANKFURT, 400)]);
    let (whole, config) = (bench.round.clone(), Arc::clone(&bench.round.steering.config));
    let without = |round: &Round, dead: &[&str]| {
        round.amended(
            &config,
            |id, _| !dead.contains(&&*config.clusters[config.servers[id.index()].cluster.index()].name),
            &round.drained,
        )
    };
    let shares = |round: &Round| {
        let candidates = round.explain(&ask(FRANKFURT, Family::V4)).unwrap().candidates;
        [0, 1, 2].map(|at| if let Standing::Seated { share } = candidates[at].standing { share * 100.0 } else { 0.0 })
    };
    assert_near(shares(&without(&whole, &["ams"])), [50.0, 0.0, 50.0]);
    assert_near(shares(&without(&whole, &["fra"])), [0.0, 100.0, 0.0]);
    assert_near(shares(&without(&whole, &["ams", "lon"])), [100.0, 0.0, 0.0]);

    bench.round = without(&whole, &["fra", "ams", "lon"]);
    assert!(matches!(bench.ask(FRANKFURT, Family::V4).0, Steered::Failed { .. }));
    bench.round = without(&bench.round, &["fra", "ams"]);
    assert_eq!(bench.ask(FRANKFURT, Family::V4).1, ["127.0.3.1"]);
}

#[test]
fn full_cluster_keeps_whom_it_prefers() {
    let mut bench = Bench::new(&sites("capacity = 200\nprefer = [\"198.51.102.0/24\"]", "", ""));
    let shares = bench.run(40, &[(WARSAW, 200), (COLOGNE, 200)]);
    assert_near(shares[COLOGNE], [100.0, 0.0, 0.0]);
    assert_near(shares[WARSAW], [0.0, 100.0, 0.0]);
}

#[test]
fn network_without_a_place_gives_way_even_to_one_that_a_rule_sends_far() {
    const NOWHERE: &str = "203.0.113.1";
    let rule = "capacity = 300\n[[rule]]\nmatch = [\"198.51.100.0/24\"]\nprefer = [\"lon\"]\n[service.edge]";
    let toml = sites("capacity = 250", "", "").replace("[cluster.lon]", "capacity = 250\n[cluster.lon]");
    let mut bench = Bench::new(&toml.replace("[service.edge]", rule));
    assert_near(bench.run(20, &[(NOWHERE, 200)])[NOWHERE], [0.0, 0.0, 100.0]);
    let shares = bench.run(40, &[(NOWHERE, 200), (FRANKFURT, 300)]);
    assert_near(shares[FRANKFURT], [0.0, 0.0, 100.0]);
    assert!(shares[NOWHERE][2] < 4.0, "{shares:?}");
}

#[test]
fn unit_without_demand_is_not_sent_to_a_cluster_that_would_turn_it_away() {
    let mut bench = Bench::new(&sites("capacity = 200", "", ""));
    bench.run(20, &[(FRANKFURT, 400)]);
    assert_eq!(bench.round.explain(&ask(COLOGNE, Family::V4)).unwrap().candidates[0].standing, Standing::Full);
    assert_eq!(bench.ask(COLOGNE, Family::V4).1, ["127.0.2.1"]);
}

#[test]
fn capacity_shrinks_with_the_servers_that_are_down() {
    let mut bench = Bench::new(&sites("capacity = 400", "", ""));
    bench.down.insert("127.0.1.1");
    assert_near(bench.run(30, &[(FRANKFURT, 400)])[FRANKFURT], [75.0, 25.0, 0.0]);
}

#[test]
fn amended_round_shrinks_the_limit_of_a_class_with_the_total() {
    let bench = Bench::new(&sites("capacity = 400\nclass_capacity = { default = 200 }", "", ""));
    let (round, config) = (&bench.round, &bench.round.steering.config);
    let amended = round.amended(config, |id, _| config.servers[id.index()].name != "127.0.1.1", &round.drained);
    let fra = &amended.clusters[bench.fra().index()];
    assert_eq!((fra.capacity, fra.class_capacity[0].1), (Some(300.0), 150.0));
}

#[test]
fn class_capacity_holds_below_the_total() {
    let mut bench = Bench::new(&sites(
        "capacity = 1000\nclass_capacity = { video = 200 }",
        "class = \"video\"",
        "[class.video]\nload_per_query = 2",
    ));
    assert_near(bench.run(30, &[(FRANKFURT, 400)])[FRANKFURT], [25.0, 75.0, 0.0]);
}

#[test]
fn cluster_without_the_family_is_passed_over() {
    let mut bench = Bench::new(&sites("", "", ""));
    assert_eq!(bench.ask(FRANKFURT, Family::V6).1, ["::1"]);
    assert!(bench.ask(FRANKFURT, Family::V4).1[0].starts_with("127.0.1."));
}

#[test]
fn rule_with_only_holds_when_its_clusters_are_full_or_down() {
    let rule = "[[rule]]\nmatch = [\"198.51.100.0/24\"]\nprefer = [\"fra\"]\nonly = true";
    let mut bench = Bench::new(&sites("capacity = 10", "", rule));
    assert_near(bench.run(10, &[(FRANKFURT, 100)])[FRANKFURT], [100.0, 0.0, 0.0]);
    bench.down.insert("127.0.1.");
    bench.step(0);
    assert!(bench.ask(FRANKFURT, Family::V4).1[0].starts_with("127.0.1."));
    assert_eq!(bench.ask(WARSAW, Family::V4).1, ["127.0.2.1"]);
    assert!(matches!(bench.ask(FRANKFURT, Family::V6).0, Steered::Failed { .. }));
}

#[test]
fn when_down_decides_only_when_nothing_is_healthy() {
    let all_down = |when_down: &str| {
        let mut bench = Bench::new(&sites("capacity = 200", &format!("when_down = {when_down}"), ""));
        bench.down.insert("127.");
        bench.step(0);
        assert_eq!(bench.ask(FRANKFURT, Family::V4).1, ["127.0.3.1"]);
        bench.down.insert("lon");
        bench.step(0);
        bench
    };
    assert!(matches!(all_down("\"servfail\"").ask(FRANKFURT, Family::V4).0, Steered::Failed { .. }));
    assert_eq!(all_down("[\"127.9.9.9\"]").ask(FRANKFURT, Family::V4).1, ["127.9.9.9"]);
    assert_near(all_down("\"serve\"").run(30, &[(FRANKFURT, 400)])[FRANKFURT], [50.0, 50.0, 0.0]);
}

#[test]
fn hot_serial_gets_the_servers_that_it_needs_in_a_shuffled_order() {
    let mut bench = Bench::new(&sites("capacity = 400", "answers = { min = 1, max = 4 }", ""));
    let cold = bench.ask(FRANKFURT, Family::V4).1;
    assert_eq!(cold.len(), 1);
    bench.run(30, &[(FRANKFURT, 250)]);
    let answers: HashSet<_> = (0..200).map(|_| bench.ask(FRANKFURT, Family::V4).1).collect();
    assert_eq!(answers.len(), 6, "the orders of three servers");
    assert!(answers.iter().all(|answer| answer.len() == 3 && answer.contains(&cold[0])));
}

#[test]
fn successor_with_other_ids_keeps_the_k_of_a_hot_serial_within_its_new_bounds() {
    let mut bench = Bench::new(&sites("capacity = 400", "answers = { min = 1, max = 4 }", ""));
    bench.run(30, &[(FRANKFURT, 250)]);
    let first = "[cluster.aaa]\nlocation = [-33.9, 151.2]\nservers = ['127.0.9.1']";
    for (most, k) in [(4, 3), (2, 2)] {
        let mut next = Bench::new(&sites("capacity = 400", &format!("answers = {{ min = 1, max = {most} }}"), first));
        next.control.succeed(bench.control);
        next.now = bench.now;
        next.step(0);
        assert_eq!(next.ask(FRANKFURT, Family::V4).1.len(), k);
        let demand = next.round.clusters[next.fra().index()].demand;
        assert!((240.0..260.0).contains(&demand), "{demand}");
        bench = next;
    }
}

#[test]
fn server_over_its_share_passes_serials_to_their_next_servers_and_no_others_move() {
    const HOT: &str = "127.0.1.1";
    let toml = sites("", "ttl = \"2s\"\nanswers = { min = 1, max = 1 }", "");
    let mut without_it = Bench::new(&toml);
    without_it.down.insert(HOT);
    without_it.step(1);
    let mut bench = Bench::new(&toml);
    let (first, next) = (bench.homes(), without_it.homes());
    // The serials that start on the hot server are three times as heavy as the others.
    let weight = |first: &String| if first == HOT { 3.0 } else { 1.0 };
    let load = |homes: &[String], server: &str| -> f64 {
        first.iter().zip(homes).filter(|(_, home)| *home == server).map(|(first, _)| weight(first)).sum()
    };
    let (config, fra) = (Arc::clone(&bench.round.steering.config), bench.fra());
    for _ in 0..120 {
        let homes = (0..20).fold(Vec::new(), |_, _| bench.homes());
        for &id in &config.clusters[fra.index()].servers {
            let load = load(&homes, &config.servers[id.index()].name);
            bench.control.record(Report { server: Some(id), ..report(fra, load) }, bench.now);
        }
        bench.step(1);
    }

    let (last, share) = (bench.homes(), first.iter().map(weight).sum::<f64>() / 4.0);
    assert!(load(&first, HOT) > 1.5 * share && load(&last, HOT) <= 1.25 * share, "{}", load(&last, HOT) / share);
    let moved: Vec<_> = (0..100).filter(|&serial| last[serial] != first[serial]).collect();
    assert!(moved.iter().all(|&serial| first[serial] == HOT && last[serial] == next[serial]), "{moved:?}");
    assert_eq!(bench.round.clusters[fra.index()].passed_serials, moved.len());
}

#[test]
fn reported_load_corrects_the_count_of_answers() {
    let mut bench = Bench::new(&sites("capacity = 1000", "ttl = \"2s\"", ""));
    let mut shares = [100.0, 0.0, 0.0];
    // The last few percent are averaged in over some minutes, as they could be noise.
    for _ in 0..60 {
        // Each answer really brings a load of 10, and the report is the mean of five seconds.
        for (cluster, share) in [(bench.fra(), shares[0]), (ClusterId(0), shares[1])] {
            let age = Duration::from_millis(2500);
            bench.control.record(Report { age, ..report(cluster, share * 20.0) }, bench.now);
        }
        shares = bench.run(5, &[(FRANKFURT, 200)])[FRANKFURT];
    }
    assert_near(shares, [50.0, 50.0, 0.0]);
}

#[test]
fn load_that_was_not_steered_uses_capacity_until_its_report_is_stale() {
    let mut bench = Bench::new(&sites("capacity = 100", "", ""));
    bench.control.record(report(bench.fra(), 150.0), bench.now);
    bench.step(1);
    assert_eq!(bench.ask(FRANKFURT, Family::V4).1, ["127.0.2.1"]);
    bench.step(120);
    assert_eq!(bench.round.clusters[bench.fra().index()].load, None);
    assert!(bench.ask(FRANKFURT, Family::V4).1[0].starts_with("127.0.1."));
}

#[test]
fn heir_keeps_a_spill_and_does_not_count_its_report_twice() {
    let (toml, rates) = (sites("capacity = 1000", "", ""), [(FRANKFURT, 200)]);
    let mut old = Bench::new(&toml);
    old.run(10, &rates);
    let cluster = old.round.steering.config.cluster_named("fra").unwrap();
    let report = Report { cluster, server: None, load: Some(4000.0), classes: Vec::new(), age: Duration::ZERO };
    old.control.record(report, old.now);
    old.run(2, &rates);

    let mut new = Bench::new(&toml);
    let (config, map) = (Arc::clone(&new.round.steering.config), Arc::clone(&new.round.steering.map));
    (new.control, new.now) = (Control::new(config, map, 1), Duration::from_secs(1000));
    new.control.inherit(&old.control.knowledge(old.now), new.now);
    new.step(0);
    for _ in 0..5 {
        let (states, fra) = (&new.round.clusters, &new.round.clusters[cluster.index()]);
        let demand: f64 = states.iter().map(|state| state.demand + state.unsteered).sum();
        assert!((3600.0..4400.0).contains(&demand) && fra.demand <= 1000.1, "{demand}, of it {} in fra", fra.demand);
        assert_eq!(fra.load, Some(4000.0));
        new.run(1, &rates);
    }
}

//! What drains do to the answers.

use super::*;

impl Bench {
    /// Each target with the percentage of its ramp that has passed.
    fn drain(&mut self, targets: &[(&str, u64)]) {
        let (mut drains, ramp) = (Drains::default(), Duration::from_secs(100));
        for &(target, percent) in targets {
            let terms = Terms { ramp, ..Terms::default() };
            drains.put(target.parse().unwrap(), &terms, ramp - Duration::from_secs(percent)).unwrap();
        }
        self.control.set_drained(Arc::new(drains.at(&self.round.steering.config, ramp)));
        // No time passes, as a second without queries would lower the demand.
        self.step(0);
    }

    fn shares(&mut self) -> [f64; 3] {
        self.run(5, &[(FRANKFURT, 400)])[FRANKFURT]
    }
}

#[test]
fn ramp_moves_its_share_even_from_a_cluster_without_a_limit() {
    let mut bench = Bench::new(&sites("", "", ""));
    for percent in [0, 30, 80, 100] {
        bench.drain(&[("fra", percent)]);
        assert_near(bench.shares(), [100.0 - percent as f64, percent as f64, 0.0]);
    }
    bench.drain(&[("fra", 60), ("ams", 20)]);
    assert_near(bench.shares(), [40.0, 40.0, 20.0]);
    bench.drain(&[]);
    assert_near(bench.shares(), [100.0, 0.0, 0.0]);
}

#[test]
fn ramp_overloads_no_other_cluster() {
    let mut bench = Bench::new(&sites("", "", "").replace("[cluster.lon]", "capacity = 100\n[cluster.lon]"));
    bench.run(20, &[(FRANKFURT, 400)]);
    bench.drain(&[("fra", 80)]);
    let [fra, ams, _] = bench.shares();
    assert!((fra - 20.0).abs() < 4.0 && (15.0..=25.0).contains(&ams), "{fra} {ams}");
}

#[test]
fn server_on_a_ramp_gives_up_its_serials_and_capacity_and_no_other_serial_moves() {
    let mut bench = Bench::new(&sites("capacity = 200", "answers = { min = 1, max = 1 }", ""));
    let before = bench.homes();
    let mut kept = Vec::new();
    for (percent, capacity) in [(0, 200.0), (50, 175.0), (100, 150.0)] {
        bench.drain(&[("fra/127.0.1.1", percent)]);
        assert_eq!(bench.round.clusters[bench.fra().index()].capacity, Some(capacity));
        let homes = bench.homes();
        assert!(before.iter().zip(&homes).all(|(old, new)| old == new || old == "127.0.1.1"));
        kept.push(homes.iter().filter(|home| *home == "127.0.1.1").count());
    }
    assert!(kept[0] > kept[1] && kept[1] > 0 && kept[2] == 0, "{kept:?}");
}

#[test]
fn drained_cluster_is_the_very_last_resort() {
    let mut bench = Bench::new(&sites("", "", ""));
    bench.down.extend(["127.0.2", "lon"]);
    bench.drain(&[("fra", 100)]);
    assert_near(bench.shares(), [0.0, 100.0, 0.0]);
    bench.drain(&[("fra", 100), ("ams", 100), ("lon", 100)]);
    assert_near(bench.shares(), [100.0, 0.0, 0.0]);
}

#[test]
fn load_that_drained_servers_still_report_counts_but_stands_for_no_silent_one() {
    let mut bench = Bench::new(&sites("", "", ""));
    let fra = bench.fra();
    let servers = bench.round.steering.config.clusters[fra.index()].servers.clone();
    for (server, load) in [(servers[0], 7.0), (servers[1], 100.0)] {
        bench.control.record(Report { server: Some(server), ..report(fra, load) }, bench.now);
    }
    for (target, load) in [("fra/127.0.1.1", 307.0), ("fra", 107.0)] {
        bench.drain(&[(target, 100)]);
        assert_eq!(bench.round.clusters[fra.index()].load, Some(load));
    }
}

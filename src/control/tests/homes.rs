//! Services whose cold serials stay in London, asked from Frankfurt.

use super::*;

const HOME: &str = "home = ['lon']\nopen_at = 2";
const FRA: usize = 1;
const LON: usize = 3;

impl Bench {
    fn site_of(&mut self, serial: u32) -> usize {
        let (ask, mut addresses) =
            (Ask { serial: Some(Serial(serial)), ..ask(FRANKFURT, Family::V4) }, ArrayVec::new());
        self.round.steering.steerer(0, &mut self.random).steer(&ask, &mut addresses);
        addresses[0].to_string().split('.').nth(2).unwrap().parse().unwrap()
    }

    /// Asks for each serial at its rate.
    fn want(&mut self, seconds: u32, rates: &[(u32, u32)]) {
        for _ in 0..seconds {
            for &(serial, rate) in rates {
                (0..rate).for_each(|_| _ = self.site_of(serial));
            }
            self.step(1);
        }
    }

    fn opened(&self) -> Vec<u32> {
        let mut serials: Vec<_> = self.round.steering.opened.iter().map(|it| it.serial.unwrap().0).collect();
        serials.sort_unstable();
        serials
    }

    fn state(&self, cluster: &str) -> &ClusterState {
        &self.round.clusters[self.round.steering.config.cluster_named(cluster).unwrap().index()]
    }
}

#[test]
fn serial_leaves_home_while_it_is_hot_and_demand_counts_where_it_goes() {
    let mut bench = Bench::new(&sites("", HOME, ""));
    assert_eq!(bench.site_of(7), LON);
    let trace = bench.round.explain(&ask(FRANKFURT, Family::V4)).unwrap();
    let standings: Vec<_> = trace.candidates.iter().map(|it| it.standing).collect();
    assert_eq!(standings, [Standing::Closed, Standing::Closed, Standing::Seated { share: 1.0 }]);

    let rates: Vec<_> = (10..40).map(|serial| (serial, 1)).chain([(7, 100)]).collect();
    bench.want(90, &rates);
    assert_eq!((bench.site_of(7), bench.site_of(10), bench.state("fra").opened_serials), (FRA, LON, 1));
    assert_near(["fra", "ams", "lon"].map(|name| bench.state(name).class_demand[0]), [100.0, 0.0, 30.0]);

    // Between half of the threshold and all of it, nothing opens or closes.
    for _ in 0..300 {
        bench.want(1, &[(7, 1), (10, 1)]);
        bench.want(1, &[(7, 2), (10, 2)]);
    }
    assert_eq!(bench.opened(), [7]);
    bench.want(100, &[]);
    assert_eq!(bench.opened(), [7]);
    bench.want(60, &[]);
    assert_eq!(bench.site_of(7), LON);
}

#[test]
fn full_cluster_drops_the_least_recently_wanted_but_not_for_a_near_tie() {
    let mut bench = Bench::new(&sites("max_opened = 2", HOME, ""));
    bench.want(60, &[(1, 10), (2, 12)]);
    for _ in 0..200 {
        bench.want(1, &[(1, 10), (2, 12), (3, 15)]);
        assert_eq!(bench.opened(), [1, 2]);
    }
    bench.want(3, &[(1, 10), (3, 1000)]);
    assert_eq!(bench.opened(), [1, 3]);
}

#[test]
fn cold_serial_is_served_nearby_if_home_is_down_drained_or_forbidden() {
    let mut bench = Bench::new(&sites("", HOME, ""));
    bench.down.insert("lon");
    bench.step(1);
    assert_eq!(bench.site_of(7), FRA);

    let mut bench = Bench::new(&sites("", HOME, ""));
    let target = DrainTarget::new("lon", None, Some("default")).unwrap();
    bench.control.set_drained(Arc::new(Drained::wholly(&bench.round.steering.config, [&target])));
    bench.step(1);
    assert_eq!(bench.site_of(7), FRA);

    let rule = "[[rule]]\nmatch = ['198.51.100.0/24']\nprefer = ['fra']\nonly = true";
    assert_eq!(Bench::new(&sites("", HOME, rule)).site_of(7), FRA);
}

#[test]
fn limit_and_reports_of_a_class_cover_its_cold_demand() {
    let mut bench = Bench::new(&sites("class_capacity.default = 50", "home = ['fra', 'lon']\nopen_at = 1e6", ""));
    assert_near(bench.run(30, &[(FRANKFURT, 100)])[FRANKFURT], [50.0, 0.0, 50.0]);

    let mut bench = Bench::new(&sites("", "home = ['fra']\nopen_at = 1e6\nttl = 2", ""));
    for _ in 0..60 {
        let classes = vec![(crate::config::ClassId(0), 500.0)];
        bench.control.record(Report { classes, ..report(bench.fra(), 500.0) }, bench.now);
        bench.want(1, &[(7, 100)]);
    }
    assert!((450.0..550.0).contains(&bench.state("fra").demand), "{:?}", bench.state("fra"));
}

#[test]
fn opened_serials_outlive_a_reload_and_an_upgrade() {
    let mut old = Bench::new(&sites("", HOME, ""));
    old.want(10, &[(7, 100)]);
    let renumbered = sites("", HOME, "[class.bulk]\n[cluster.akl]\nlocation = [-37, 175]\nservers = ['127.0.4.1']");
    let [mut upgraded, mut reloaded, mut homeless] =
        [&renumbered, &renumbered, &sites("", "", "")].map(|it| Bench::new(it));
    let knowledge = serde_json::to_string(&old.control.knowledge(old.now)).unwrap();
    for bench in [&mut upgraded, &mut homeless] {
        bench.control.inherit(&serde_json::from_str(&knowledge).unwrap(), old.now);
    }
    reloaded.control.succeed(old.control);
    for (mut bench, opened, cold) in [(upgraded, vec![7], LON), (reloaded, vec![7], LON), (homeless, vec![], FRA)] {
        bench.now = old.now;
        bench.step(0);
        assert_eq!((bench.opened(), bench.site_of(7), bench.site_of(8)), (opened, FRA, cold));
    }
}

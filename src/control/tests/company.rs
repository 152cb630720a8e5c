//! Three controls that tell each other their counts, and follow the first that they can hear.

use super::*;

/// Frankfurt asks 600 times a second, and has room for half.
const RATE: u32 = 200;

struct Nodes {
    benches: [Bench; 3],
    /// Nodes hear each other if these are equal. `None` is dead.
    sides: [Option<u8>; 3],
    rates: [u32; 3],
    numberings: [u64; 3],
    tallies: [Option<Tally>; 3],
    unseen: [f64; 3],
}

impl Nodes {
    fn new(toml: &str) -> Self {
        let files = Bench::new(toml).round.steering;
        let benches = [(); 3].map(|()| Bench::on(Arc::clone(&files.config), Arc::clone(&files.map)));
        let (sides, tallies) = ([Some(0); 3], [None, None, None]);
        Self { benches, sides, rates: [RATE; 3], numberings: [0; 3], tallies, unseen: [0.0; 3] }
    }

    fn spilling() -> Self {
        let mut nodes = Self::new(&sites("capacity = 300", "", ""));
        nodes.run(40);
        nodes.assert_half_for(5);
        nodes
    }

    /// Gives each living node's share for Frankfurt, after each second.
    fn run(&mut self, seconds: u32) -> Vec<f64> {
        let mut shares = Vec::new();
        for _ in 0..seconds {
            let (told, mut directives) = (self.tallies.clone(), BTreeMap::new());
            for (node, side) in self.sides.into_iter().enumerate().filter_map(|(node, side)| Some((node, side?))) {
                let peer = |node: usize| (Arc::<str>::from(node.to_string()), 0);
                let heard = (0..3).filter(|&other| other != node && self.sides[other] == Some(side));
                let tallies: Vec<_> =
                    heard.filter_map(|other| Some((peer(other), sent(told[other].as_ref()?)))).collect();
                let news = News { node: peer(node).0, is_in_touch: !tallies.is_empty(), tallies, left: Vec::new() };

                let (bench, numbering) = (&mut self.benches[node], self.numberings[node]);
                (0..self.rates[node]).for_each(|_| drop(bench.ask(FRANKFURT, Family::V4)));
                let steering = &bench.round.steering;
                let directive: Option<&Directive> = directives.get(&(side, numbering));
                let obeyed = directive.map(|it| it.read(&steering.config, &steering.map).unwrap());
                bench.now += Duration::from_secs(1);
                let (round, told) = bench.control.step_in(Company { news, numbering, obeyed }, |_, _| true, bench.now);
                directives.entry((side, numbering)).or_insert_with(|| sent(&Directive::new(&round)));
                (bench.round, self.tallies[node], self.unseen[node]) = (round, told.tally, told.unseen_share);
                shares.push(bench.share_of_fra());
            }
        }
        shares
    }

    #[track_caller]
    fn assert_half_for(&mut self, seconds: u32) {
        let shares = self.run(seconds);
        assert!(shares.iter().all(|share| (0.45..0.55).contains(share)), "{shares:.2?}");
    }
}

impl Bench {
    fn share_of_fra(&self) -> f64 {
        let shares = self.round.demands.iter().flat_map(|&(unit, _)| self.round.steering.seats.shares(unit));
        shares.filter(|share| share.0 == self.fra()).map(|share| share.1).sum()
    }
}

fn sent<T: serde::Serialize + serde::de::DeserializeOwned>(value: &T) -> T {
    postcard::from_bytes(&postcard::to_allocvec(value).unwrap()).unwrap()
}

#[test]
fn nodes_that_each_see_a_third_of_an_overload_spill_it_together() {
    let mut nodes = Nodes::spilling();
    let shares = nodes.run(1);
    assert!(shares.iter().all(|share| (share - shares[0]).abs() < 1e-6), "{shares:?}");
    let spreads = nodes.benches.each_ref().map(|bench| &bench.round.steering.spreads);
    assert!(!spreads[0].is_empty() && spreads.iter().all(|it| *it == spreads[0]), "{spreads:?}");
    assert_eq!(nodes.unseen, [0.0; 3]);
}

#[test]
fn both_sides_of_a_partition_keep_spilling_and_rejoin_without_a_jump() {
    let mut nodes = Nodes::spilling();
    nodes.sides[0] = Some(1);
    nodes.assert_half_for(120);
    assert_near(nodes.unseen.map(|share| share * 100.0), [67.0, 33.0, 33.0]);
    nodes.sides[0] = Some(0);
    nodes.assert_half_for(30);
    assert_eq!(nodes.unseen, [0.0; 3]);
}

#[test]
fn node_that_is_alone_takes_its_own_rise_for_a_rise_of_all() {
    let mut nodes = Nodes::spilling();
    nodes.sides = [Some(0), Some(1), Some(2)];
    nodes.run(10);
    nodes.rates = [2 * RATE; 3];
    nodes.run(60);
    let shares = nodes.run(1);
    assert!(shares.iter().all(|share| (0.22..0.28).contains(share)), "{shares:?}");
}

#[test]
fn queries_that_move_from_a_dead_leader_to_the_others_are_not_counted_twice() {
    let mut nodes = Nodes::spilling();
    nodes.sides[0] = None;
    nodes.assert_half_for(10);
    nodes.rates = [0, 300, 300];
    nodes.run(40);
    nodes.assert_half_for(60);
    assert!(nodes.unseen[1] < 0.05, "{:?}", nodes.unseen);
}

#[test]
fn node_whose_ids_mean_other_things_still_counts_in_the_total() {
    let mut nodes = Nodes::spilling();
    nodes.numberings[2] = 1;
    nodes.assert_half_for(30);
    assert_near(nodes.unseen.map(|share| share * 100.0), [33.0, 33.0, 67.0]);
}

#[test]
fn directive_for_other_files_is_refused() {
    let directive = Directive::new(&Bench::new(&sites("", "", "")).round);
    for other in ["[class.video]", "[cluster.akl]\nlocation = [-37, 175]\nservers = ['127.0.4.1']"] {
        let Bench { round, .. } = Bench::new(&sites("", "", other));
        assert!(directive.read(&round.steering.config, &round.steering.map).is_none(), "{other}");
    }
}

#[test]
fn serial_that_is_hot_in_the_whole_fleet_is_opened_on_every_node() {
    let mut nodes = Nodes::new(&sites("", "home = ['lon']\nopen_at = 2", ""));
    // The leader itself is never asked.
    nodes.rates = [0, 1, 0];
    nodes.run(90);
    assert!(nodes.benches.iter().all(|bench| bench.round.steering.opened.is_empty()));
    nodes.rates = [0, 1, 2];
    nodes.run(90);
    assert!(nodes.benches.iter().all(|bench| bench.round.clusters[bench.fra().index()].opened_serials == 1));
}

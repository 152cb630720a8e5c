//! A closed loop on virtual time: answers make load on six servers, whose reports come late and noisy.

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arrayvec::ArrayVec;
use fastrand::Rng;

use super::{Bounding, MAX_PASSED, Scene};
use crate::answer::{Ask, Steer};
use crate::config::{ClassId, ClusterId, Config, Family, Serial, ServerId, ServiceId};
use crate::control::supply::Supply;
use crate::control::{Control, Role, Round};
use crate::hashing::Content;
use crate::input::Diagnostics;
use crate::map::Map;
use crate::steering::Hosting;

const SERVERS: usize = 6;
const SERIALS: usize = 120;

struct Site {
    bounding: Bounding,
    round: Round,
    supply: Supply,
    /// By serial: answers a second, and the load that they truly bring.
    serials: Vec<(f64, f64)>,
    /// By serial.
    answers: Vec<BTreeSet<usize>>,
    /// The true loads of the last seconds, oldest first.
    history: VecDeque<[f64; SERVERS]>,
    silent: Vec<usize>,
    lateness: usize,
    noise: f64,
    /// The second of each change of a serial's answer.
    moves: Vec<u64>,
    second: u64,
    random: Rng,
}

impl Site {
    /// Every server starts with a load of 100, from serials that are as heavy as they are asked for.
    fn new(seed: u64, k: u8, capacity: &str) -> Self {
        let servers: Vec<_> = (0..SERVERS).map(|server| format!("127.0.1.{}", server + 1)).collect();
        let config = Arc::new(Config::from_toml(&format!(
            "zone = [{{ name = 'cdn.example', file = 'unread.zone' }}]
            [cluster.fra]\nlocation = [50.11, 8.68]\nservers = {servers:?}\n{capacity}
            [service.edge]\nnames = ['a{{serial}}.cdn.example']\nttl = '5s'\nanswers = {{ min = {k}, max = {k} }}"
        )));
        // It is slow to load, and the same for every site.
        static MAP: OnceLock<Arc<Map>> = OnceLock::new();
        let map = Arc::clone(MAP.get_or_init(|| Arc::new(Map::load(&config, &mut Diagnostics::default()))));
        let mut site = Self {
            bounding: Bounding::default(),
            supply: Supply::new(&config, |_, _| true),
            round: Control::new(config, map, 1).step(|_, _| true, Duration::ZERO),
            serials: Vec::new(),
            answers: Vec::new(),
            history: VecDeque::new(),
            silent: Vec::new(),
            lateness: 0,
            noise: 0.0,
            moves: Vec::new(),
            second: 0,
            random: Rng::with_seed(seed),
        };
        site.answers = site.resolve();
        site.serials = vec![(1.0, 1.0); SERIALS];
        for _ in 0..100 {
            let loads = site.loads();
            for (serial, servers) in site.serials.iter_mut().zip(&site.answers) {
                let load = serial.1 * 100.0 * f64::from(k) / servers.iter().map(|&at| loads[at]).sum::<f64>();
                *serial = (load, load);
            }
        }
        site
    }

    fn resolve(&mut self) -> Vec<BTreeSet<usize>> {
        let answer = |serial| {
            let mut addresses = ArrayVec::new();
            self.round.steering.steerer(0, &mut self.random).steer(&ask(serial), &mut addresses);
            let server = |address: &IpAddr| address.to_string()[8..].parse::<usize>().unwrap() - 1;
            addresses.iter().map(server).collect()
        };
        (0..SERIALS).map(answer).collect()
    }

    fn loads(&self) -> [f64; SERVERS] {
        let mut loads = [0.0; SERVERS];
        for (servers, (_, load)) in self.answers.iter().zip(&self.serials) {
            servers.iter().for_each(|&server| loads[server] += load / servers.len() as f64);
        }
        loads
    }

    /// The busiest server's load, in shares.
    fn peak(&self) -> f64 {
        self.loads().into_iter().fold(0.0, f64::max) * SERVERS as f64 / self.loads().iter().sum::<f64>()
    }

    fn serials_of(&self, server: usize) -> Vec<usize> {
        (0..SERIALS).filter(|&serial| self.answers[serial].contains(&server)).collect()
    }

    fn scale(&mut self, serials: &[usize], factor: f64) {
        for &serial in serials {
            self.serials[serial] = (self.serials[serial].0 * factor, self.serials[serial].1 * factor);
        }
    }

    fn run(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.second += 1;
            self.history.push_back(self.loads());
            self.history.drain(..self.history.len().saturating_sub(self.lateness + 1));
            let reported = self.history[0].map(|load| load * (1.0 + self.noise * (2.0 * self.random.f64() - 1.0)));
            let load = |server: ServerId| (!self.silent.contains(&server.index())).then(|| reported[server.index()]);
            let hosting = |serial| Hosting { cluster: ClusterId(0), service: ServiceId(0), serial: ask(serial).serial };
            let rates = self.serials.iter().enumerate().map(|(serial, &(rate, _))| (hosting(serial), rate));
            let (steering, now) = (&self.round.steering, Duration::from_secs(self.second));
            let scene = Scene { config: &steering.config, supply: &self.supply, spreads: &steering.spreads, now };
            let passes = self.bounding.decide(&scene, load, rates);
            if passes != steering.passes {
                self.round.steering.passes = passes;
                let answers = self.resolve();
                let moved = answers.iter().zip(&self.answers).filter(|(now, before)| now != before);
                self.moves.extend(moved.map(|_| self.second));
                self.answers = answers;
            }
        }
    }
}

fn ask(serial: usize) -> Ask {
    let resolver = IpAddr::from([198, 51, 100, 1]);
    Ask { service: ServiceId(0), serial: Some(Serial(serial as u32)), family: Family::V4, resolver, subnet: None }
}

#[test]
fn hot_server_passes_serials_to_their_next_servers_and_no_others_move() {
    for (seed, k) in (0..12).zip([1, 2].into_iter().cycle()) {
        let mut site = Site::new(seed, k, "");
        (site.lateness, site.noise) = (site.random.usize(..=30), 0.15);
        let (hot, plain) = (site.random.usize(..SERVERS), site.answers.clone());
        let orders: Vec<_> = (0..SERIALS).map(|serial| site.round.explain(&ask(serial)).unwrap()).collect();
        site.scale(&site.serials_of(hot), 2.2);
        assert!(site.peak() > 1.45, "seed {seed}: {:?}", site.loads());

        site.run(200);
        assert!(site.peak() <= 1.27, "seed {seed}: {:?}", site.loads());
        for serial in (0..SERIALS).filter(|&serial| site.answers[serial] != plain[serial]) {
            let order = orders[serial].candidates[0].servers.iter().map(|server| server.0.index());
            assert_eq!(site.answers[serial], order.filter(|&server| server != hot).take(k.into()).collect());
            let roles = site.round.explain(&ask(serial)).unwrap().candidates.remove(0).servers;
            assert!(roles.contains(&(ServerId::from_index(hot), Role::Passed)));
        }
        site.run(1000);
        assert_eq!(site.moves.len(), site.bounding.passed(1)[0], "seed {seed}: a serial moved twice");
    }
}

#[test]
fn one_serial_moves_if_one_is_enough() {
    let mut site = Site::new(1, 1, "");
    let serials = site.serials_of(0);
    site.serials[serials[0]] = (18.0, 18.0);
    site.serials[serials[1]] = (18.0, 18.0);
    // The others carry 85 and this one 120, so 1.15 shares are 104.
    (1..SERVERS).for_each(|server| site.scale(&site.serials_of(server), 0.85));
    let rest = site.loads()[0] - 36.0;
    site.scale(&serials[2..], 84.0 / rest);
    site.run(300);
    assert_eq!(site.moves.len(), 1);
    assert_eq!(site.loads()[0].round(), 102.0);
}

#[test]
fn serial_that_would_overload_its_next_server_stays() {
    let mut site = Site::new(1, 1, "");
    let giant = site.serials_of(0)[0];
    site.serials[giant] = (300.0, 300.0);
    site.run(600);
    assert_eq!(site.serials_of(0), [giant]);
    assert!(site.loads()[1..].iter().all(|&load| load < 1.15 * 150.0), "{:?}", site.loads());
}

#[test]
fn serials_come_back_gradually_when_the_heat_or_the_reports_end() {
    for is_silent in [false, true] {
        let mut site = Site::new(1, 1, "");
        let (serials, plain) = (site.serials_of(0), site.answers.clone());
        site.scale(&serials, 2.0);
        site.run(60);
        let passed = site.moves.len();
        assert!(passed >= 5);
        if is_silent {
            site.silent.push(0);
        } else {
            site.scale(&serials, 0.5);
        }
        site.run(60);
        assert_eq!(site.moves.len(), passed);
        site.run(500);
        assert_eq!(site.answers, plain);
        assert!(site.moves[passed..].windows(2).all(|pair| pair[1] >= pair[0] + 5), "{:?}", site.moves);
    }
}

#[test]
fn nothing_moves_for_noise_or_from_or_to_a_silent_server_or_in_an_idle_cluster() {
    for (heat, silent, capacity) in
        [(1.0, vec![], ""), (2.0, vec![0], ""), (2.0, vec![1, 2, 3, 4, 5], ""), (2.0, vec![], "capacity = 60000")]
    {
        let mut site = Site::new(1, 1, capacity);
        (site.silent, site.noise) = (silent, 0.4);
        site.scale(&site.serials_of(0), heat);
        site.run(2000);
        assert_eq!(site.moves, [0; 0]);
    }
}

#[test]
fn load_that_queries_do_not_show_causes_no_flapping() {
    for seed in 0..8 {
        let mut site = Site::new(seed, 1, "");
        (site.lateness, site.noise) = (30, 0.15);
        for serial in 0..SERIALS {
            site.serials[serial].0 *= 0.2 + 3.0 * site.random.f64();
        }
        site.scale(&site.serials_of(0), 2.0);
        site.run(900);
        let settled = site.moves.len();
        site.run(2700);
        assert!(site.peak() <= 1.27, "seed {seed}: {:?}", site.loads());
        assert!(site.moves.len() <= settled + 2, "seed {seed}: {:?}", site.moves);
    }
}

#[test]
fn server_that_stays_over_passes_no_more_than_the_limit() {
    let mut site = Site::new(1, 1, "");
    site.scale(&site.serials_of(0), 3.0);
    let pool = site.supply.pools.get(ClusterId(0), ClassId(0), Family::V4);
    let is_its_own = |&serial: &Option<Serial>| pool.first(Content::new("edge", serial), 1, &[]).eq([0]);
    for serial in (1000..).map(|number| Some(Serial(number))).filter(is_its_own).take(MAX_PASSED - 1) {
        let hosting = Hosting { cluster: ClusterId(0), service: ServiceId(0), serial };
        site.bounding.passes.entry(hosting).or_default().push(ServerId(0));
    }
    site.run(25);
    assert_eq!((site.moves.len(), site.bounding.passes.len()), (1, MAX_PASSED));
}

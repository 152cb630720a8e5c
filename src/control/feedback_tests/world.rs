//! A seeded world around the control loop: resolvers with caches and hidden load, and late, noisy reports.

use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use crate::config::{ClassId, ClusterId, Config, Family};
use crate::control::{Control, Report, Round};
use crate::map::Map;
use crate::steering::{MapUnit, UnitId};

/// Every network is nearest to `HOME`, but for each fourth of the first `RESOLVERS`, which is nearest to `SPARE`.
pub const HOME: usize = 0;
const SPARE: usize = 1;
pub const RESOLVERS: usize = 12;
pub const NETWORKS: usize = 60;

/// Of `HOME`, in bits a second. The other cluster has ten times as much.
const CAPACITY: f64 = 1e10;

#[derive(Debug, Clone, Copy)]
pub struct Setting {
    pub seed: u64,
    pub ttl: usize,
    pub delay: usize,
    pub is_dated: bool,
    /// The first so many clusters report.
    pub reporting: usize,
    pub by_server: bool,
    pub by_class: bool,
    /// The most that one resolver's load for each query is of another's.
    pub inequality: f64,
    pub noise: f64,
}

pub struct World {
    pub setting: Setting,
    pub control: Control,
    pub round: Round,
    pub resolvers: Vec<Resolver>,
    /// What is offered to `HOME`, and what it carries whatever is answered, in parts of its capacity.
    pub offered: f64,
    pub unsteered: f64,
    /// Multiplies the queries of `HOME`'s resolvers.
    pub asking: f64,
    pub is_down: bool,
    /// Each second's true loads, in parts of `HOME`'s capacity.
    loads: Vec<[f64; 2]>,
    random: Rng,
}

pub struct Resolver {
    unit: UnitId,
    is_home: bool,
    pub queries: f64,
    /// Queries a second that bring no load.
    pub flood: f64,
    /// Its part of what is offered to its nearest cluster.
    load: f64,
    /// The share of `HOME` in each second's answers, and among the clients that ignore TTLs.
    cache: Vec<f64>,
    tail: f64,
}

impl World {
    pub fn new(setting: Setting) -> Self {
        let (config, map) = files(setting);
        let mut control = Control::new(config, Arc::clone(&map), 1);
        let round = control.step(|_, _| true, Duration::ZERO);
        let mut random = Rng::with_seed(setting.seed);
        let resolver = |index: usize| {
            let network = map.locate([10, 0, index as u8, 1].into()).network;
            let unit = round.steering.units.id(MapUnit { network, class: ClassId(0), family: Family::V4 });
            let queries = if index < RESOLVERS { 10.0 + 30.0 * random.f64() } else { 0.0 };
            let (load, is_home) = (queries * setting.inequality.powf(random.f64()), is_home(index));
            let tail = f64::from(u8::from(is_home));
            Resolver { unit, is_home, queries, flood: 0.0, load, cache: vec![tail; setting.ttl], tail }
        };
        let mut resolvers: Vec<_> = (0..NETWORKS).map(resolver).collect();
        for is_home in [true, false] {
            let total: f64 = resolvers.iter().filter(|it| it.is_home == is_home).map(|it| it.load).sum();
            resolvers.iter_mut().filter(|it| it.is_home == is_home).for_each(|it| it.load /= total);
        }
        let (offered, loads) = (0.6, vec![[0.6, 0.3]]);
        Self { setting, control, round, resolvers, offered, unsteered: 0.0, asking: 1.0, is_down: false, loads, random }
    }

    /// Returns `HOME`'s true load in each second.
    pub fn run(&mut self, seconds: usize) -> Vec<f64> {
        (0..seconds).map(|_| self.second()).collect()
    }

    /// The true load that the latest answers would bring `HOME`, once every cache had them.
    pub fn allocated(&self) -> f64 {
        let resolvers = self.resolvers.iter().filter(|resolver| resolver.is_home);
        resolvers.map(|resolver| resolver.load * self.offered * share(&self.round, resolver.unit)).sum()
    }

    pub fn shares(&self) -> Vec<f64> {
        self.resolvers[..RESOLVERS].iter().map(|resolver| share(&self.round, resolver.unit)).collect()
    }

    pub fn restart(&mut self, saved: &str) {
        let (config, map) = files(self.setting);
        self.control = Control::new(config, map, 1);
        self.control.restore(&serde_json::from_str(saved).unwrap());
        self.round = self.control.step(|_, _| true, Duration::from_secs(self.loads.len() as u64 - 1));
    }

    fn second(&mut self) -> f64 {
        let (now, ttl) = (self.loads.len(), self.setting.ttl);
        let mut loads = [self.unsteered, 0.0];
        for resolver in &mut self.resolvers {
            let share = share(&self.round, resolver.unit);
            resolver.cache[now % ttl] = share;
            resolver.tail += (share - resolver.tail) / (8.0 * ttl as f64);
            let at_home = 0.93 * resolver.cache.iter().sum::<f64>() / ttl as f64 + 0.07 * resolver.tail;
            let (offered, asking) = if resolver.is_home { (self.offered, self.asking) } else { (0.3, 1.0) };
            loads[HOME] += resolver.load * offered * at_home;
            loads[SPARE] += resolver.load * offered * (1.0 - at_home);

            let queries = resolver.queries * asking * noisy(&mut self.random, self.setting.noise) + resolver.flood;
            let answers = (queries + self.random.f64()) as u32;
            self.round.steering.tallies.add(resolver.unit, answers);
        }
        self.loads.push(loads);
        self.report(now);
        let is_down = self.is_down;
        self.round = self.control.step(|server, _| !is_down || server.index() >= 2, Duration::from_secs(now as u64));
        loads[HOME]
    }

    fn report(&mut self, now: usize) {
        let Setting { delay, is_dated, reporting, by_server, by_class, noise, .. } = self.setting;
        let config = Arc::clone(&self.round.steering.config);
        let age = Duration::from_secs_f64(if is_dated { delay as f64 + 0.5 } else { 0.0 });
        for (index, cluster) in config.clusters.iter().enumerate().take(reporting) {
            let servers = if by_server { cluster.servers.iter().copied().map(Some).collect() } else { vec![None] };
            for &server in &servers {
                let load = self.loads[now.saturating_sub(delay)][index] * CAPACITY / servers.len() as f64;
                let load = load * noisy(&mut self.random, noise);
                let (load, classes) = if by_class { (None, vec![(ClassId(0), load)]) } else { (Some(load), vec![]) };
                let report = Report { cluster: ClusterId::from_index(index), server, load, classes, age };
                self.control.record(report, Duration::from_secs(now as u64));
            }
        }
    }
}

fn is_home(network: usize) -> bool {
    network >= RESOLVERS || network % 4 != 3
}

fn share(round: &Round, unit: UnitId) -> f64 {
    round.steering.seats.shares(unit).find(|seat| seat.0.index() == HOME).map_or(0.0, |seat| seat.1)
}

/// Around 1, and nearly normal with this standard deviation.
fn noisy(random: &mut Rng, deviation: f64) -> f64 {
    1.0 + deviation * 2.0 * (random.f64() + random.f64() + random.f64() - 1.5)
}

fn files(setting: Setting) -> (Arc<Config>, Arc<Map>) {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut networks) = (folder.path().join("networks.csv"), String::new());
    for index in 0..NETWORKS {
        let east = if is_home(index) { (index * 7 % NETWORKS) as f64 / 2.0 } else { 70.0 + index as f64 };
        writeln!(networks, "10.0.{index}.0/24,1,{east}").unwrap();
    }
    std::fs::write(&path, networks).unwrap();
    let config = Config::from_toml(&format!(
        r#"
        map.networks = [{path:?}]
        zone = [{{ name = "cdn.example", file = "unread.zone" }}]
        cluster.home = {{ location = [1, 0], capacity = {CAPACITY:e}, servers = ["127.0.1.1", "127.0.1.2"] }}
        cluster.spare = {{ location = [1, 80], capacity = {:e}, servers = ["127.0.2.1", "127.0.2.2"] }}
        service.edge = {{ names = ["www.cdn.example"], ttl = "{}s" }}"#,
        10.0 * CAPACITY,
        setting.ttl
    ));
    let map = Map::of_rows(&config);
    (Arc::new(config), Arc::new(map))
}

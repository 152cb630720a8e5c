//! A seeded world, given to the real config, map and placement as files.

use std::fmt::Write;
use std::sync::Arc;

use fastrand::Rng;

use crate::allocation::textbook::Graph;
use crate::config::{ClassId, ClusterId, Config, Family};
use crate::control::placement::Placer;
use crate::control::supply::Supply;
use crate::map::Map;
use crate::steering::{MapUnit, Seats, UnitId, Units};

const TARGET: f64 = 0.9;

pub struct World {
    config: Arc<Config>,
    placer: Placer,
    pub units: Vec<Unit>,
    /// By cluster: the most that it should take in all, and of the class `video`.
    limits: Vec<(f64, f64)>,
    pub is_up: Vec<bool>,
    pub random: Rng,
}

pub struct Unit {
    id: UnitId,
    is_video: bool,
    pub demand: f64,
    /// In microseconds, by cluster.
    round_trips: Vec<i64>,
}

impl World {
    /// Seeds take turns at how far routes stray from the straight line, and at limiting a class.
    pub fn new(seed: u64, networks: usize, clusters: usize) -> Self {
        let mut random = Rng::with_seed(seed);
        let detour = [0.0, 0.5, 4.0][seed as usize % 3];
        let regions: Vec<_> = (0..5).map(|_| (random.f64() * 200.0, random.f64() * 80.0)).collect();
        let place = |random: &mut Rng| {
            let (east, north) = regions[random.usize(..regions.len())];
            (east + random.f64() * 30.0, north + random.f64() * 30.0)
        };
        let sites: Vec<_> = (0..clusters).map(|_| place(&mut random)).collect();
        let (mut table, mut rows) = (String::new(), Vec::new());
        for network in 0..networks {
            let (east, north) = place(&mut random);
            let straight = sites.iter().map(|site| (site.0 - east).hypot(site.1 - north) + 1.0);
            let row: Vec<_> = straight.map(|ms| (ms * (1.0 + detour * random.f64().powi(3)) * 1e3) as i64).collect();
            for (cluster, &micros) in row.iter().enumerate() {
                let prefix = format!("10.{}.{}.0/24", network / 256, network % 256);
                writeln!(table, "{prefix},c{cluster:03},{}", micros as f64 / 1e3).unwrap();
            }
            rows.push(row);
        }

        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("latency.csv");
        std::fs::write(&path, table).unwrap();
        let mut toml = format!(
            r#"
            map.latency = [{path:?}]
            zone = [{{ name = "cdn.example", file = "unread.zone" }}]
            allocation.target = {TARGET}
            class.video = {{}}
            service.web = {{ names = ["www.cdn.example"] }}
            service.video = {{ names = ["video.cdn.example"], class = "video" }}
            "#
        );
        let mut limits = Vec::new();
        for index in 0..clusters {
            let total = f64::from(random.u32(100..1000));
            let video = if seed % 2 == 1 && random.bool() { total / 4.0 } else { total };
            write!(toml, "[cluster.c{index:03}]\nlocation = [0, 0]\nservers = [\"127.0.{index}.1\"]\n").unwrap();
            writeln!(toml, "capacity = {total}").unwrap();
            if video < total {
                writeln!(toml, "class_capacity.video = {video}").unwrap();
            }
            limits.push((total * TARGET, video * TARGET));
        }
        let config = Arc::new(Config::from_toml(&toml));
        let map = Arc::new(Map::of_rows(&config));
        let unit = |(index, round_trips): (usize, Vec<i64>)| {
            let network = map.locate([10, (index / 256) as u8, index as u8, 1].into()).network;
            let is_video = index % 3 == 0;
            let class = config.classes.iter().position(|class| (class.name == "video") == is_video).unwrap();
            let unit = MapUnit { network, class: ClassId::from_index(class), family: Family::V4 };
            // Pareto, and a heavy unit can outweigh a site.
            let demand = (random.f64() + 0.002).powf(if is_video { -0.5 } else { -1.0 });
            Unit { id: Units::new(&config, &map).id(unit), is_video, demand, round_trips }
        };
        let mut units: Vec<_> = rows.into_iter().enumerate().map(unit).collect();
        units.sort_by_key(|unit| unit.id);
        let placer = Placer::new(Arc::clone(&config), map);
        Self { config, placer, units, limits, is_up: vec![true; clusters], random }
    }

    /// Scales demand to this part of the targets of the clusters that are up.
    pub fn fill(&mut self, fullness: f64) {
        let room: f64 = self.up().map(|cluster| self.limits[cluster].0).sum();
        let factor = fullness * room / self.demand();
        self.units.iter_mut().for_each(|unit| unit.demand *= factor);
    }

    pub fn demand(&self) -> f64 {
        self.units.iter().map(|unit| unit.demand).sum()
    }

    pub fn place(&mut self) -> Seats {
        let supply = Supply::new(&self.config, |server, _| self.is_up[server.index()]);
        let demands: Vec<_> = self.units.iter().map(|unit| (unit.id, unit.demand)).collect();
        let each = |amount: f64| vec![amount; self.limits.len()];
        self.placer.place(&supply, &demands, &each(0.0), &each(f64::INFINITY)).seats
    }

    /// The mean round trip, as a multiple of the least that the targets allow.
    pub fn ratio(&self, seats: &Seats) -> f64 {
        let cost: f64 = self.seated(seats).map(|(unit, at, demand)| demand * unit.round_trips[at] as f64).sum();
        let mut graph = Graph::default();
        let (sink, mut entrances) = (graph.node(), Vec::new());
        for cluster in self.up() {
            let (total, video) = (graph.node(), graph.node());
            graph.edge(total, sink, self.limits[cluster].0, 0);
            graph.edge(video, total, self.limits[cluster].1, 0);
            entrances.push((cluster, total, video));
        }
        let least = self.units.iter().map(|unit| {
            let node = graph.node();
            for &(cluster, total, video) in &entrances {
                graph.edge(node, if unit.is_video { video } else { total }, f64::INFINITY, unit.round_trips[cluster]);
            }
            graph.send(node, sink, unit.demand)
        });
        cost / least.sum::<f64>()
    }

    pub fn assert_within_targets_and_past_no_room(&self, seats: &Seats) {
        let mut rooms = self.limits.clone();
        for (unit, cluster, demand) in self.seated(seats) {
            assert!(self.is_up[cluster]);
            rooms[cluster].0 -= demand;
            rooms[cluster].1 -= if unit.is_video { demand } else { 0.0 };
        }
        assert!(rooms.iter().all(|room| room.0.min(room.1) > -1e-3), "{rooms:?}");
        for (unit, cluster, _) in self.seated(seats) {
            // The table is read to the nearest microsecond or so.
            for better in self.up().filter(|&other| unit.round_trips[other] + 2 < unit.round_trips[cluster]) {
                let (total, video) = rooms[better];
                assert!(total < 1e-3 || unit.is_video && video < 1e-3, "{:?} passed {better}", unit.id);
            }
        }
    }

    /// The demand that changes cluster.
    pub fn moved(&self, before: &Seats, after: &Seats) -> f64 {
        let share = |seats: &Seats, id: UnitId, cluster: usize| -> f64 {
            seats.shares(id).filter(|seat| seat.0 == ClusterId::from_index(cluster)).map(|seat| seat.1).sum()
        };
        self.seated(after).map(|(unit, at, demand)| (demand - unit.demand * share(before, unit.id, at)).max(0.0)).sum()
    }

    fn seated(&self, seats: &Seats) -> impl Iterator<Item = (&Unit, usize, f64)> {
        let units = self.units.iter();
        units.flat_map(|unit| seats.shares(unit.id).map(move |(at, share)| (unit, at.index(), unit.demand * share)))
    }

    fn up(&self) -> impl Iterator<Item = usize> {
        (0..self.is_up.len()).filter(|&cluster| self.is_up[cluster])
    }
}

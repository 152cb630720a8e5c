//! A seeded world in which each answer brings one request, so that the true demand is known and none is unsteered.

use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use crate::config::{ClassId, ClusterId, Config, Family};
use crate::control::{Control, Report, Round};
use crate::map::Map;
use crate::steering::{MapUnit, UnitId};

pub struct Known {
    control: Control,
    round: Round,
    now: Duration,
    pub audiences: Vec<Audience>,
    /// By site: the requests since it last reported, and when that was.
    served: Vec<(f64, Duration)>,
    pub random: Rng,
}

pub struct Audience {
    unit: UnitId,
    /// Requests a second.
    pub rate: f64,
    /// By site: the share of its clients that go there.
    shares: Vec<f64>,
}

impl Known {
    /// Sites are spread evenly, and have one server and `capacity`, a key and its value. Audiences crowd at one end.
    pub fn new(seed: u64, (sites, capacity): (usize, &str), (audiences, rate): (usize, f64), ttl: u32) -> Self {
        let mut random = Rng::with_seed(seed);
        let (config, map) = files(sites, capacity, audiences, ttl, &mut random);
        let mut control = Control::new(config, Arc::clone(&map), 1);
        let round = control.step(|_, _| true, Duration::ZERO);
        let audience = |index: usize| {
            let network = map.locate([10, (index / 256) as u8, index as u8, 1].into()).network;
            let unit = round.steering.units.id(MapUnit { network, class: ClassId(0), family: Family::V4 });
            Audience { unit, rate, shares: answered(&round, unit) }
        };
        let audiences = (0..audiences).map(audience).collect();
        Self { control, round, now: Duration::ZERO, audiences, served: vec![Default::default(); sites], random }
    }

    /// Lets time pass, in which these parts of the usual queries and requests arrive, and the part `following` of the
    /// clients takes up the latest answers.
    pub fn pass(&mut self, time: Duration, queries: f64, requests: f64, following: f64) {
        self.now += time;
        for Audience { unit, rate, shares } in &mut self.audiences {
            let usual = *rate * time.as_secs_f64();
            let usual = usual + (self.random.f64() - 0.5) * (12.0 * usual).sqrt().min(usual);
            self.round.steering.tallies.add(*unit, (usual * queries + self.random.f64()) as u32);
            for ((share, answered), served) in shares.iter_mut().zip(answered(&self.round, *unit)).zip(&mut self.served)
            {
                *share += (answered - *share) * following;
                served.0 += usual * requests * *share;
            }
        }
    }

    /// Each site reports its mean load since it last did.
    pub fn report(&mut self) {
        for (cluster, served) in (0..).map(ClusterId).zip(&mut self.served) {
            let (requests, since) = std::mem::replace(served, (0.0, self.now));
            let span = self.now - since;
            let load = Some(requests / span.as_secs_f64());
            self.control.record(Report { cluster, server: None, load, classes: Vec::new(), age: span / 2 }, self.now);
        }
    }

    /// The first site claims `load`, in place of what it has just reported.
    pub fn lie(&mut self, load: f64) {
        let (cluster, load) = (ClusterId(0), Some(load));
        self.control.record(Report { cluster, server: None, load, classes: Vec::new(), age: Duration::ZERO }, self.now);
    }

    /// By site.
    pub fn demands(&self) -> Vec<f64> {
        self.round.clusters.iter().map(|site| site.demand).collect()
    }

    pub fn step(&mut self) {
        self.round = self.control.step(|_, _| true, self.now);
    }

    /// The estimates of all demand and of all unsteered load, as parts of the true demand.
    pub fn estimated(&self) -> (f64, f64) {
        let truth: f64 = self.audiences.iter().map(|audience| audience.rate).sum();
        let sites = self.round.clusters.iter();
        sites.fold((0.0, 0.0), |sums, site| (sums.0 + site.demand / truth, sums.1 + site.unsteered / truth))
    }

    /// The largest part of any site's load that is taken to be unsteered, among the sites that carry much.
    pub fn most_unsteered(&self) -> f64 {
        let busy = self.round.clusters.iter().filter(|site| site.is_above(0.1));
        busy.map(|site| site.unsteered / site.used()).fold(0.0, f64::max)
    }
}

/// By site.
fn answered(round: &Round, unit: UnitId) -> Vec<f64> {
    let mut shares = vec![0.0; round.clusters.len()];
    round.steering.seats.shares(unit).for_each(|(site, share)| shares[site.index()] = share);
    shares
}

fn files(sites: usize, capacity: &str, audiences: usize, ttl: u32, random: &mut Rng) -> (Arc<Config>, Arc<Map>) {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut networks) = (folder.path().join("networks.csv"), String::new());
    for index in 0..audiences {
        let (north, east) = (40.0 * random.f64(), 100.0 * random.f64().powi(2));
        writeln!(networks, "10.{}.{}.0/24,{north:.2},{east:.2}", index / 256, index % 256).unwrap();
    }
    std::fs::write(&path, networks).unwrap();
    let mut text = format!(
        r#"
        map.networks = [{path:?}]
        zone = [{{ name = "cdn.example", file = "unread.zone" }}]
        service.edge = {{ names = ["www.cdn.example"], ttl = "{ttl}s" }}
        "#
    );
    for site in 0..sites {
        let place = format!("location = [{:.2}, {}]", 40.0 * random.f64(), 100 * site / sites);
        writeln!(text, "cluster.s{site:03} = {{ {place}, {capacity}, servers = ['127.0.{site}.1'] }}").unwrap();
    }
    let config = Config::from_toml(&text);
    let map = Map::of_rows(&config);
    (Arc::new(config), Arc::new(map))
}

//! Sends a sample of the requests through the edges' caches.

use fastrand::Rng;
use xxhash_rust::xxh3::xxh3_64;

use super::following::Following;
use super::meter::{Sums, ratio};
use crate::config::{ClusterId, ServerId};
use crate::simulate::cache::{Cache, Zipf};
use crate::simulate::results::Band;
use crate::simulate::stage::Stage;
use crate::simulate::strategy::Strategy;

/// Sizes are spread evenly over the orders of magnitude from an icon to a short piece of video.
const SMALLEST_OBJECT: f64 = 1e4;
const LARGEST_OBJECT: f64 = 1e6;

pub struct Requests<'a> {
    stage: &'a Stage,
    objects: Zipf,
    /// By server.
    caches: Vec<Cache>,
    /// Of the hot serials, and of the tail.
    bands: [Sums; 2],
    random: Rng,
}

/// One second, as requests meet it.
pub struct Moment<'a> {
    /// By clients: their demand, added to that of all before them.
    pub running_demand: &'a [f64],
    pub whereabouts: &'a [Following],
    pub working: &'a [bool],
    pub heat: f64,
}

impl<'a> Requests<'a> {
    pub fn new(stage: &'a Stage, random: Rng) -> Self {
        let (content, cache) = (stage.scenario.content, stage.scenario.cache);
        let caches = vec![Cache::new(cache.policy, cache.bytes, cache.second_hit); stage.config.servers.len()];
        Self {
            stage,
            objects: Zipf::new(content.objects, content.object_exponent),
            caches,
            bands: Default::default(),
            random,
        }
    }

    pub fn start_measuring(&mut self) {
        self.bands = Default::default();
    }

    pub fn bands(&self) -> [Band; 2] {
        self.bands.map(|it| Band {
            hit_ratio: ratio(it.hits, it.requests),
            mean_round_trip_ms: ratio(it.milliseconds, it.timed),
        })
    }

    /// Returns how many requests were hits, and how many reached a working server. Every strategy gets the same ones.
    pub fn send(&mut self, moment: &Moment, strategy: &dyn Strategy) -> (u32, u32) {
        let (stage, random) = (self.stage, &mut self.random);
        let total = moment.running_demand.last().copied().unwrap_or(0.0);
        let (mut hits, mut served, mut servers) = (0, 0, Vec::<(ServerId, f64)>::new());
        for _ in 0..stage.scenario.cache.requests_per_second {
            let [of_clients, of_cluster, of_server, of_heat] = [(); 4].map(|()| random.f64());
            let (serial, object) = (stage.popularity.sample(random), self.objects.sample(random));
            let serial = if of_heat < moment.heat { stage.serials.len() - 1 } else { serial };
            let clients = moment.running_demand.partition_point(|&below| below <= of_clients * total);
            let Some(whereabouts) = moment.whereabouts.get(clients) else { continue };
            let cluster = match strategy.serial_clusters(clients, serial) {
                Some(shares) => pick(&shares, of_cluster),
                None => pick(&whereabouts.shares, of_cluster).map(ClusterId::from_index),
            };
            let Some(cluster) = cluster else { continue };
            servers.clear();
            strategy.servers(cluster, serial, &mut servers);
            if let Some(server) = pick(&servers, of_server).filter(|server| moment.working[server.index()]) {
                let object = (serial as u64) << 32 | object as u64;
                let hit = u32::from(self.caches[server.index()].request(object, size(object)));
                (hits, served) = (hits + hit, served + 1);
                let is_in = [serial < stage.serials.len().div_ceil(100), serial >= stage.serials.len() / 2];
                for (band, _) in self.bands.iter_mut().zip(is_in).filter(|band| band.1) {
                    (band.hits, band.requests) = (band.hits + f64::from(hit), band.requests + 1.0);
                    let choice = stage.clients[clients].choices.iter().find(|choice| choice.0 == cluster);
                    if let Some(round_trip) = choice.and_then(|choice| choice.1) {
                        (band.milliseconds, band.timed) = (band.milliseconds + round_trip, band.timed + 1.0);
                    }
                }
            }
        }
        (hits, served)
    }
}

/// `drawn` is from 0 to 1.
fn pick<T: Copy>(shares: &[(T, f64)], mut drawn: f64) -> Option<T> {
    let found = shares.iter().find(|share| {
        drawn -= share.1;
        drawn < 0.0
    });
    found.or(shares.last()).map(|share| share.0)
}

fn size(object: u64) -> u64 {
    let fraction = xxh3_64(&object.to_be_bytes()) as f64 / u64::MAX as f64;
    (SMALLEST_OBJECT * (LARGEST_OBJECT / SMALLEST_OBJECT).powf(fraction)) as u64
}

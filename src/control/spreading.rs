//! Follows the demand for each serial in each cluster, and from it the serial's k there.

use std::time::Duration;

use foldhash::HashMap;

use super::demand::{averaging, least_kept};
use super::supply::Supply;
use super::translation::Translation;
use crate::config::{Config, MAX_ANSWERS};
use crate::hashing::{Content, Spread};
use crate::steering::{Hosting, Spreads};

/// In seconds: short, as a hot serial overloads its few servers long before it fills a cluster.
const AVERAGING: f64 = 5.0;

/// Below an answer a minute, a serial on its fewest servers is forgotten.
const NEGLIGIBLE_RATE: f64 = 1.0 / 60.0;

/// When more serials than this are asked for, the least wanted are forgotten, so that a flood cannot grow memory.
const MAX_FOLLOWED: usize = 100_000;

/// What an operator takes in at a glance.
const MAX_HOTTEST: usize = 20;

#[derive(Debug, Default)]
pub struct Spreading {
    serials: HashMap<Hosting, Followed>,
}

#[derive(Debug, Default)]
struct Followed {
    /// Answers a second.
    rate: f64,
    spread: Spread,
}

impl Spreading {
    pub fn observe(&mut self, samples: &[(Hosting, f64)], elapsed: Duration) {
        let (kept, per_answer) = averaging(AVERAGING, elapsed);
        self.serials.values_mut().for_each(|followed| followed.rate *= kept);
        for &(hosting, answers) in samples {
            self.serials.entry(hosting).or_default().rate += answers * per_answer;
        }
    }

    /// `load_per_answer` is by cluster, and multiplies `load_per_query`.
    pub fn decide(&mut self, config: &Config, supply: &Supply, load_per_answer: &[f64], now: Duration) -> Spreads {
        let least_rate = self.least_rate();
        let mut lightest = vec![f64::INFINITY; config.clusters.len()];
        for server in &config.servers {
            lightest[server.cluster.index()] = lightest[server.cluster.index()].min(server.weight);
        }
        let mut spreads = Spreads::default();
        self.serials.retain(|&hosting, followed| {
            let service = &config.services[hosting.service.index()];
            let per_answer =
                config.classes[service.class.index()].load_per_query * load_per_answer[hosting.cluster.index()];
            let demand = followed.rate * per_answer;
            // Nearly every serial fits on any one server, and ordering the servers for each would be most of a step.
            let per_weight = supply.capacity(hosting.cluster).per_weight(service.class);
            let fits_anywhere = demand <= lightest[hosting.cluster.index()] * per_weight;
            if !fits_anywhere || followed.spread.k() > *service.answers.start() {
                followed.spread.update(demand, &capacities(config, supply, hosting), &service.answers, now);
            }
            let is_wide = followed.spread.k() > *service.answers.start();
            if is_wide {
                spreads.insert(hosting, followed.spread.k());
            }
            is_wide || followed.rate > least_rate
        });
        spreads
    }

    /// Takes another control's k for each serial, so that it can go on from them.
    pub fn adopt(&mut self, spreads: &Spreads) {
        let least_rate = self.least_rate();
        self.serials.retain(|_, followed| {
            followed.spread = Spread::default();
            followed.rate > least_rate
        });
        spreads.iter().for_each(|(&hosting, &k)| self.serials.entry(hosting).or_default().spread = Spread::at(k));
    }

    pub fn translated(self, translation: &Translation) -> Self {
        let serials = self.serials.into_iter().filter_map(|(hosting, it)| Some((translation.hosting(hosting)?, it)));
        Self { serials: serials.collect() }
    }

    /// Each serial with its answers a second and its k.
    pub fn followed(&self) -> impl Iterator<Item = (Hosting, f64, u8)> {
        self.serials.iter().map(|(&hosting, followed)| (hosting, followed.rate, followed.spread.k()))
    }

    pub fn following(serials: impl Iterator<Item = (Hosting, f64, u8)>) -> Self {
        Self {
            serials: serials.map(|(hosting, rate, k)| (hosting, Followed { rate, spread: Spread::at(k) })).collect(),
        }
    }

    /// Answers a second.
    pub fn rates(&self) -> impl Iterator<Item = (Hosting, f64)> {
        self.serials.iter().map(|(&hosting, followed)| (hosting, followed.rate))
    }

    /// The highest of [`Self::rates`], in falling order.
    pub fn hottest(&self) -> Vec<(Hosting, f64)> {
        let mut hottest = Vec::<(Hosting, f64)>::new();
        for (hosting, rate) in self.rates().filter(|&(_, rate)| rate > NEGLIGIBLE_RATE) {
            let is_ahead = |other: &(Hosting, f64)| (other.1, hosting) > (rate, other.0);
            if !hottest.get(MAX_HOTTEST - 1).is_some_and(is_ahead) {
                hottest.insert(hottest.partition_point(is_ahead), (hosting, rate));
                hottest.truncate(MAX_HOTTEST);
            }
        }
        hottest
    }

    fn least_rate(&self) -> f64 {
        least_kept(self.serials.values().map(|followed| followed.rate), MAX_FOLLOWED, NEGLIGIBLE_RATE)
    }
}

/// What each of the serial's first servers can carry, in the family that has more of them.
fn capacities(config: &Config, supply: &Supply, hosting: Hosting) -> Vec<f64> {
    let service = &config.services[hosting.service.index()];
    let pool = supply.pools.larger(hosting.cluster, service.class);
    let per_weight = supply.capacity(hosting.cluster).per_weight(service.class);
    let first = pool.rendezvous.first(Content::new(&service.name, hosting.serial), MAX_ANSWERS);
    first.map(|server| config.servers[pool.servers[server].index()].weight * per_weight).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{ClusterId, Serial, ServiceId};

    #[test]
    fn hottest_are_the_twenty_highest_in_order() {
        let hosting = |serial| Hosting { cluster: ClusterId(0), service: ServiceId(0), serial: Some(Serial(serial)) };
        let spreading =
            Spreading::following((0..1000).map(|serial| (hosting(serial), f64::from(1000 - serial / 2), 2)));
        assert!(spreading.hottest().iter().map(|hot| hot.0).eq((0..20).map(hosting)));
    }
}

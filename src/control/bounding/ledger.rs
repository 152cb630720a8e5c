//! Works out, for one review, what each server carries and where a serial would go without it.

use arrayvec::ArrayVec;
use foldhash::HashMap;

use crate::config::{Config, MAX_ANSWERS, ServerId};
use crate::hashing::Content;
use crate::steering::{Hosting, Passes, Pools, Spreads};

/// One server that reports.
#[derive(Debug, Clone, Copy)]
pub struct Gauge {
    pub load: f64,
    pub share: f64,
    /// Zero in a cluster without a capacity.
    pub capacity: f64,
    /// Load that was moved away, and that `load` may still hold.
    pub leaving: f64,
    /// Load that was moved here, and that `load` may not hold yet.
    pub arriving: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Move {
    pub from: ServerId,
    pub to: ServerId,
    pub load: f64,
}

pub struct Ledger<'a> {
    config: &'a Config,
    pools: &'a Pools,
    spreads: &'a Spreads,
    /// By server.
    gauges: Vec<Option<Gauge>>,
    /// By server: the part of its load that each of its serials is thought to bring. Only those that may move
    /// are here: the serials of overloaded servers, and those that were passed on.
    loads: Vec<HashMap<Hosting, f64>>,
}

impl Gauge {
    /// A server is judged over by the least that it may be carrying, and to have room by the most.
    pub fn least(self) -> f64 {
        self.load - self.leaving
    }

    fn most(self) -> f64 {
        self.load + self.arriving
    }
}

impl Move {
    pub fn enter(self, gauges: &mut [Option<Gauge>]) {
        if let Some(from) = &mut gauges[self.from.index()] {
            from.leaving += self.load;
        }
        if let Some(to) = &mut gauges[self.to.index()] {
            to.arriving += self.load;
        }
    }
}

impl<'a> Ledger<'a> {
    /// `overloaded` is in rising order.
    pub fn new(
        config: &'a Config,
        pools: &'a Pools,
        spreads: &'a Spreads,
        passes: &Passes,
        gauges: Vec<Option<Gauge>>,
        overloaded: &[ServerId],
        rates: impl Iterator<Item = (Hosting, f64)>,
    ) -> Self {
        let mut ledger = Self { config, pools, spreads, loads: vec![HashMap::default(); gauges.len()], gauges };
        let mut totals = vec![0.0; ledger.gauges.len()];
        for (hosting, rate) in rates.filter(|&(_, rate)| rate > 0.0) {
            let per_query = config.classes[config.services[hosting.service.index()].class.index()].load_per_query;
            let passed = passes.get(&hosting);
            let servers = ledger.servers(hosting, passed.map_or(&[], |passed| passed));
            let load = rate * per_query / servers.len() as f64;
            for server in &servers {
                totals[server.index()] += load;
                if passed.is_some() || overloaded.binary_search(server).is_ok() {
                    ledger.loads[server.index()].insert(hosting, load);
                }
            }
        }
        for ((loads, gauge), total) in ledger.loads.iter_mut().zip(&ledger.gauges).zip(totals) {
            let scale = gauge.map_or(0.0, |gauge| gauge.load) / f64::max(total, f64::MIN_POSITIVE);
            loads.values_mut().for_each(|load| *load *= scale);
        }
        ledger
    }

    /// Lightest first.
    pub fn carried(&self, server: ServerId) -> Vec<(Hosting, f64)> {
        let mut carried: Vec<_> = self.loads[server.index()].iter().map(|(&hosting, &load)| (hosting, load)).collect();
        carried.sort_unstable_by(|one, other| one.1.total_cmp(&other.1).then(one.0.cmp(&other.0)));
        carried
    }

    pub fn load_of(&self, hosting: Hosting, server: ServerId) -> f64 {
        self.loads[server.index()].get(&hosting).copied().unwrap_or(0.0)
    }

    /// What the server carries above this many shares.
    pub fn excess(&self, server: ServerId, shares: f64) -> Option<f64> {
        self.gauges[server.index()].map(|gauge| gauge.least() - shares * gauge.share).filter(|&excess| excess > 0.0)
    }

    /// A silent server has none: its load is unknown, not zero.
    pub fn has_room(&self, server: ServerId, load: f64, shares: f64) -> bool {
        self.is_safe(server, load, shares, 0.0)
    }

    /// Whether with `load` more it is within this many shares, or within this part of its capacity.
    pub fn is_safe(&self, server: ServerId, load: f64, shares: f64, part: f64) -> bool {
        let gauge = self.gauges[server.index()];
        gauge.is_some_and(|gauge| gauge.most() + load <= (shares * gauge.share).max(part * gauge.capacity))
    }

    /// The server that answers for the serial when the servers in `after` pass it on, and not when those in `before` do.
    pub fn newcomer(&self, hosting: Hosting, before: &[ServerId], after: &[ServerId]) -> Option<ServerId> {
        let present = self.servers(hosting, before);
        self.servers(hosting, after).into_iter().find(|server| !present.contains(server))
    }

    pub fn enter(&mut self, moved: Move) {
        moved.enter(&mut self.gauges);
    }

    /// In the family that has more of them.
    fn servers(&self, hosting: Hosting, passed: &[ServerId]) -> ArrayVec<ServerId, MAX_ANSWERS> {
        let service = &self.config.services[hosting.service.index()];
        let pool = self.pools.larger(hosting.cluster, service.class);
        let k = self.spreads.get(&hosting).unwrap_or(service.answers.start());
        let (content, server) = (Content::new(&service.name, hosting.serial), |at: usize| pool.servers[at]);
        match passed {
            [] => pool.rendezvous.first(content, (*k).into()).map(server).collect(),
            _ => pool.first(content, *k, passed).map(server).collect(),
        }
    }
}

//! One second: clients ask and bring load, servers report, and the strategy decides.

use std::time::Duration;

use fastrand::Rng;

use super::fleet::Fleet;
use super::following::{Following, Habits};
use super::meter::{Meter, Sums};
use super::requests::{Moment, Requests};
use crate::config::{ClusterId, Config};
use crate::simulate::population::normal;
use crate::simulate::results::Outcome;
use crate::simulate::stage::{Clients, Stage};
use crate::simulate::strategy::{Heard, Strategy};

pub struct World<'a> {
    stage: &'a Stage,
    strategy: &'a mut dyn Strategy,
    ttl: f64,
    interval: Duration,
    habits: Habits,
    fleet: Fleet<'a>,
    requests: Requests<'a>,
    meter: Meter<'a>,
    random: Rng,
    /// By clients: their clusters, their demand this second, and their queries since the last decision.
    whereabouts: Vec<Following>,
    demands: Vec<f64>,
    queries: Vec<u32>,
    /// By clients and then cluster.
    routes: Vec<Route>,
    /// By cluster: how its load divides among its servers.
    divisions: Vec<Following>,
    heat: f64,
    serial_shares: Vec<f64>,
    last_decision: Duration,
}

#[derive(Clone, Copy, Default)]
struct Route {
    round_trip: Option<f64>,
    carried: f64,
}

impl<'a> World<'a> {
    /// The TTL and the interval are those of `config`.
    pub fn new(stage: &'a Stage, config: &Config, strategy: &'a mut dyn Strategy) -> Self {
        let (ttl, clusters) = (config.services[stage.service.index()].ttl, config.clusters.len());
        let mut routes = vec![Route::default(); stage.clients.len() * clusters];
        for (clients, routes) in stage.clients.iter().zip(routes.chunks_mut(clusters)) {
            clients.choices.iter().for_each(|choice| routes[choice.0.index()].round_trip = choice.1);
        }
        let seated = |clients| {
            let mut shares = Vec::new();
            strategy.clusters(clients, &mut shares);
            Following::new(&shares)
        };
        let mut random = Rng::with_seed(stage.seed);
        let mut world = Self {
            stage,
            whereabouts: (0..stage.clients.len()).map(seated).collect(),
            strategy,
            ttl: f64::from(ttl),
            interval: config.allocation.interval,
            habits: Habits::new(ttl, stage.scenario.resolvers),
            fleet: Fleet::new(stage, random.fork()),
            requests: Requests::new(stage, random.fork()),
            meter: Meter::new(stage),
            random: random.fork(),
            demands: vec![0.0; stage.clients.len()],
            queries: vec![0; stage.clients.len()],
            routes,
            divisions: Vec::new(),
            heat: 0.0,
            serial_shares: stage.serial_shares(0.0),
            last_decision: Duration::ZERO,
        };
        world.divisions =
            (0..clusters).map(|index| Following::new(&world.divide(ClusterId::from_index(index)))).collect();
        world
    }

    /// Calls `progress` after each second with how many have passed, those of the lead-in too.
    pub fn run(mut self, name: String, progress: impl Fn(u64)) -> Outcome {
        for (now, second) in (1..).zip(-(self.stage.scenario.lead_in as i64)..self.stage.seconds as i64) {
            if second == 0 {
                self.routes.iter_mut().for_each(|route| route.carried = 0.0);
                self.requests.start_measuring();
            }
            self.pass(second, Duration::from_secs(now));
            progress(now);
        }
        let round_trips = self.routes.iter().filter_map(|it| Some((it.round_trip?, it.carried))).collect();
        self.meter.finish(name, round_trips, self.requests.bands())
    }

    /// `second` is the scenario's time, and `now` the strategy's.
    fn pass(&mut self, second: i64, now: Duration) {
        let mut sums = Sums { seconds: 1.0, ..Sums::default() };
        let has_health_changed = self.fleet.advance(second);
        self.warm(self.stage.heat(second));
        let running_demand = self.ask(second, &mut sums);
        let (loads, server_loads) = self.carry(&mut sums);

        let (whereabouts, working) = (&self.whereabouts, &self.fleet.working);
        let moment = Moment { running_demand: &running_demand, whereabouts, working, heat: self.heat };
        let (hits, requests) = self.requests.send(&moment, self.strategy);
        (sums.hits, sums.requests) = (hits.into(), requests.into());

        self.fleet.report(&server_loads, now.as_secs(), |report| self.strategy.record(report, now));
        if has_health_changed || now - self.last_decision >= self.interval {
            sums.moved = self.decide(now);
        }
        if second >= 0 {
            self.meter.add(sums, &loads, &server_loads, &self.fleet);
        }
    }

    /// Draws each network's demand and queries. Returns the running sum of the demands.
    fn ask(&mut self, second: i64, sums: &mut Sums) -> Vec<f64> {
        let (stage, random) = (self.stage, &mut self.random);
        let each = |((clients, demand), count): ((&Clients, &mut f64), &mut u32)| {
            *demand = stage.demand(clients, second) * (1.0 + stage.scenario.demand.noise * normal(random));
            // An entry that expires is fetched again by the next lookup, so queries grow ever less with demand.
            let lookups = *demand * stage.lookups_per_demand;
            let queries = lookups / (1.0 + lookups * self.ttl / clients.cache_entries);
            // A count of independent arrivals varies by its square root; rounding does that for small ones.
            let scatter = normal(random) * (queries - 1.0).max(0.0).sqrt();
            *count = count.saturating_add((queries + scatter + random.f64()) as u32);
            sums.lookups += lookups;
            sums.queries += queries;
            sums.demand += *demand;
            sums.demand
        };
        stage.clients.iter().zip(&mut self.demands).zip(&mut self.queries).map(each).collect()
    }

    /// Returns the loads of the clusters and of the servers.
    fn carry(&mut self, sums: &mut Sums) -> (Vec<f64>, Vec<f64>) {
        let mut loads = vec![0.0; self.divisions.len()];
        let routes = self.routes.chunks_mut(loads.len());
        for ((following, demand), routes) in self.whereabouts.iter_mut().zip(&self.demands).zip(routes) {
            following.advance(self.habits);
            for &(cluster, share) in &following.shares {
                let (load, route) = (demand * share, &mut routes[cluster]);
                loads[cluster] += load;
                route.carried += load;
                if let Some(round_trip) = route.round_trip {
                    sums.timed += load;
                    sums.milliseconds += load * round_trip;
                }
            }
        }
        let mut server_loads = vec![0.0; self.fleet.working.len()];
        for (division, load) in self.divisions.iter_mut().zip(&loads) {
            division.advance(self.habits);
            division.shares.iter().for_each(|&(server, share)| server_loads[server] = load * share);
        }
        (loads, server_loads)
    }

    /// Returns the demand whose answers have changed cluster.
    fn decide(&mut self, now: Duration) -> f64 {
        let heard = Heard { healthy: &self.fleet.healthy, queries: &self.queries, serial_shares: &self.serial_shares };
        let changed = self.strategy.decide(&heard, now);
        self.queries.fill(0);
        self.last_decision = now;
        changed.into_iter().for_each(|cluster| self.divide_anew(cluster));
        let (mut moved, mut shares) = (0.0, Vec::new());
        for (clients, (following, demand)) in self.whereabouts.iter_mut().zip(&self.demands).enumerate() {
            shares.clear();
            self.strategy.clusters(clients, &mut shares);
            moved += demand * following.answer(&shares, self.habits);
        }
        moved
    }

    fn warm(&mut self, heat: f64) {
        if heat != self.heat {
            (self.heat, self.serial_shares) = (heat, self.stage.serial_shares(heat));
            (0..self.divisions.len()).for_each(|cluster| self.divide_anew(ClusterId::from_index(cluster)));
        }
    }

    fn divide_anew(&mut self, cluster: ClusterId) {
        let shares = self.divide(cluster);
        self.divisions[cluster.index()].answer(&shares, self.habits);
    }

    /// Each server's share of the cluster's answers.
    fn divide(&self, cluster: ClusterId) -> Vec<(usize, f64)> {
        let (mut shares, mut servers) = (vec![0.0; self.fleet.working.len()], Vec::new());
        let mix = self.strategy.serial_mix(cluster).unwrap_or(&self.serial_shares);
        for (serial, popularity) in mix.iter().enumerate().filter(|(_, popularity)| **popularity > 0.0) {
            servers.clear();
            self.strategy.servers(cluster, serial, &mut servers);
            servers.iter().for_each(|(server, share)| shares[server.index()] += popularity * share);
        }
        shares.into_iter().enumerate().filter(|share| share.1 > 0.0).collect()
    }
}

//! Joins a scenario to a config: all that is the same for every strategy.

use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;

use super::cache::Zipf;
use super::population::{Population, Shape};
use super::scenario::Scenario;
use super::trace::Trace;
use crate::config::{ClassId, ClusterId, Config, Family, Pattern, Serial, ServerId, Service, ServiceId};
use crate::control::Supply;
use crate::input::{Diagnostic, Diagnostics, MAX_TABLE_BYTES, Source, read_source};
use crate::map::{Map, NetworkId};
use crate::plan::round_trip_ms;

const SITES: &str = include_str!("../../scenarios/sites.toml");

/// Rotation follows each pair of a network and a cluster, in about 100 bytes.
const MAX_PAIRS: usize = 10_000_000;

/// With this TTL, the resolvers that hide least answer half of the evening's lookups from their caches.
const USUAL_TTL: f64 = 20.0;

pub struct Stage {
    pub scenario: Scenario,
    pub seed: u64,
    pub seconds: u64,
    pub config: Arc<Config>,
    pub map: Arc<Map>,
    pub service: ServiceId,
    pub class: ClassId,
    pub family: Family,
    pub clients: Vec<Clients>,
    /// Clients' lookups a second for each unit of demand.
    pub lookups_per_demand: f64,
    /// The most wanted first.
    pub serials: Vec<Option<Serial>>,
    pub popularity: Zipf,
    /// The servers of each of the scenario's outages.
    pub failing: Vec<Vec<ServerId>>,
}

/// The clients of one network.
pub struct Clients {
    pub network: NetworkId,
    pub shape: Shape,
    /// The clusters that can serve them, best first, with the round trip in milliseconds where it is known.
    pub choices: Vec<(ClusterId, Option<f64>)>,
    /// How many answers their resolvers can hold at once. The fewer, the more load hides behind each query.
    pub cache_entries: f64,
    /// Positions among the scenario's surges.
    pub surges: Vec<usize>,
}

/// The 32 sites that scenarios run on unless they are given a config.
pub fn shipped_sites(diagnostics: &mut Diagnostics) -> Option<Config> {
    Config::parse(&Source::new("sites.toml", SITES), diagnostics)
}

impl Stage {
    /// `trace` replaces the scenario's own. `None` comes with at least one error.
    pub fn new(
        scenario: Scenario,
        mut config: Config,
        trace: Option<&Path>,
        seed: u64,
        diagnostics: &mut Diagnostics,
    ) -> Option<Self> {
        set_home(&scenario, &mut config).map_err(|error| diagnostics.push(error)).ok()?;
        let (population, seconds) = match trace.or(scenario.demand.trace.as_ref().map(|file| &*file.path)) {
            Some(path) => traced(path, &config, diagnostics)?,
            None => (Population::of_cities(&config, &scenario), 86_400),
        };
        let stage = Self::join(scenario, config, population, seconds, seed);
        stage.map_err(|error| diagnostics.push(error)).ok()
    }

    pub fn service(&self) -> &Service {
        &self.config.services[self.service.index()]
    }

    /// What each cluster can carry of the service. A cluster that cannot serve it has none.
    pub fn capacities(&self, supply: &Supply) -> Vec<f64> {
        let capacity = |cluster| {
            let limits = supply.capacity(cluster);
            let of_class = limits.classes.iter().filter(|limit| limit.0 == self.class).map(|limit| limit.1);
            let least = of_class.fold(limits.total.unwrap_or(f64::INFINITY), f64::min);
            if supply.pools.can_serve(cluster, self.class, self.family) { least } else { 0.0 }
        };
        (0..self.config.clusters.len()).map(ClusterId::from_index).map(capacity).collect()
    }

    /// The share of all demand that the hot serial, which is the last, has taken from the others.
    pub fn heat(&self, second: i64) -> f64 {
        self.scenario.hot_serial.map_or(0.0, |hot| hot.share * hot.pulse.height(second))
    }

    /// Each serial's share of all demand.
    pub fn serial_shares(&self, heat: f64) -> Vec<f64> {
        let last = self.serials.len() - 1;
        (0..=last)
            .map(|rank| self.popularity.share(rank) * (1.0 - heat) + if rank == last { heat } else { 0.0 })
            .collect()
    }

    /// Without noise.
    pub fn demand(&self, clients: &Clients, second: i64) -> f64 {
        let surges = clients.surges.iter().map(|&surge| &self.scenario.surges[surge]);
        let factor: f64 = surges.map(|surge| 1.0 + (surge.factor - 1.0) * surge.pulse.height(second)).product();
        clients.shape.at(second) * factor
    }

    fn join(
        scenario: Scenario,
        config: Config,
        population: Population,
        seconds: u64,
        seed: u64,
    ) -> Result<Self, Diagnostic> {
        if population.networks.len() * config.clusters.len() > MAX_PAIRS {
            return Err(Diagnostic::error(format!("networks times clusters is more than the limit of {MAX_PAIRS}")));
        }
        let index = service_index(&scenario, &config)?;
        let (service, supply) = (&config.services[index], Supply::new(&config, |_, _| true));
        let (class, serials) = (service.class, serials(service, scenario.content.serials));
        let mut stage = Self {
            seed,
            seconds: scenario.duration.unwrap_or(seconds),
            map: Arc::new(population.map),
            service: ServiceId::from_index(index),
            class,
            family: if supply.pools.has_family(class, Family::V4) { Family::V4 } else { Family::V6 },
            clients: Vec::new(),
            lookups_per_demand: 0.0,
            popularity: Zipf::new(serials.len(), scenario.content.serial_exponent),
            serials,
            failing: Vec::new(),
            config: Arc::new(config),
            scenario,
        };
        let capacities = stage.capacities(&supply);
        if let Some(cluster) = capacities.iter().position(|capacity| capacity.is_infinite()) {
            let name = &stage.config.clusters[cluster].name;
            let error = Diagnostic::error(format!("cluster \"{name}\" has no capacity"));
            return Err(error.help("a simulation holds demand against capacity, so every cluster needs one"));
        }
        let clients = population.networks.into_iter().map(|(network, shape)| stage.place(network, shape, &capacities));
        stage.clients = clients.filter(|clients| !clients.choices.is_empty() && clients.shape.peak() > 0.0).collect();
        if stage.clients.is_empty() {
            let help = "some network needs demand, and a cluster with a server in the config: none joins a simulation";
            return Err(Diagnostic::error("there is no demand that a cluster could serve").help(help));
        }
        stage.size_clients(&capacities);
        stage.aim_events()?;
        Ok(stage)
    }

    fn place(&self, network: NetworkId, shape: Shape, capacities: &[f64]) -> Clients {
        let mut choices = self.map.all_choices(network, self.class);
        choices.retain(|choice| capacities[choice.cluster.index()] > 0.0);
        let choices = choices.into_iter().map(|it| (it.cluster, round_trip_ms(&self.config, &self.map, it)));
        let (surges, place) = (&self.scenario.surges, &self.map.network(network).place);
        let surges = (0..surges.len()).filter(|&surge| surges[surge].covers(place)).collect();
        Clients { network, shape, choices: choices.collect(), cache_entries: 0.0, surges }
    }

    /// Fits the cities' demand to the sites that are nearest to them, and draws how much their resolvers hide.
    fn size_clients(&mut self, capacities: &[f64]) {
        let mut random = Rng::with_seed(self.seed);
        let (low, high) = self.scenario.demand.peak.clone().into_inner();
        let wanted: Vec<_> = capacities.iter().map(|capacity| capacity * (low + (high - low) * random.f64())).collect();
        let weights = self.by_nearest(|clients| clients.shape.peak());
        for clients in &mut self.clients {
            let nearest = clients.choices[0].0.index();
            clients.shape.scale(wanted[nearest] / weights[nearest]);
        }
        let resolvers = self.scenario.resolvers;
        let total: f64 = self.clients.iter().map(|clients| clients.shape.peak()).sum();
        self.lookups_per_demand = resolvers.lookups_per_second / total;
        for clients in &mut self.clients {
            let lookups_per_query = 2.0 * resolvers.hidden_load.powf(random.f64());
            let lookups = clients.shape.peak() * self.lookups_per_demand;
            clients.cache_entries = lookups * USUAL_TTL / (lookups_per_query - 1.0);
        }
    }

    fn aim_events(&mut self) -> Result<(), Diagnostic> {
        for (index, surge) in self.scenario.surges.iter().enumerate() {
            if !self.clients.iter().any(|clients| clients.surges.contains(&index)) {
                return Err(Diagnostic::error("no simulated client is in this region").at(&surge.span));
            }
        }
        for outage in &self.scenario.outages {
            let cluster = match &outage.cluster {
                Some((name, span)) => self
                    .config
                    .cluster_named(name)
                    .map_err(|error| Diagnostic::error(error.to_string()).at(span))?
                    .index(),
                None => {
                    let demands = self.by_nearest(|clients| self.demand(clients, outage.at as i64));
                    (0..demands.len()).max_by(|&a, &b| demands[a].total_cmp(&demands[b])).unwrap_or(0)
                }
            };
            self.failing.push(self.config.clusters[cluster].servers.iter().copied().take(outage.servers).collect());
        }
        Ok(())
    }

    fn by_nearest(&self, amount: impl Fn(&Clients) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.config.clusters.len()];
        self.clients.iter().for_each(|clients| sums[clients.choices[0].0.index()] += amount(clients));
        sums
    }
}

fn set_home(scenario: &Scenario, config: &mut Config) -> Result<(), Diagnostic> {
    let Some(home) = &scenario.home else { return Ok(()) };
    let refusal = |message: String| Diagnostic::error(message).at(&home.span);
    let service = ServiceId::from_index(service_index(scenario, config)?);
    let clusters: Result<_, _> = home.clusters.iter().map(|name| config.cluster_named(name)).collect();
    let clusters = clusters.map_err(|error| refusal(error.to_string()))?;
    config.set_home(service, clusters, home.open_at).map_err(|error| refusal(error.to_string()))
}

fn traced(path: &Path, config: &Config, diagnostics: &mut Diagnostics) -> Option<(Population, u64)> {
    let source = read_source(path, MAX_TABLE_BYTES);
    let source = source.map_err(|error| diagnostics.push(Diagnostic::error(error.to_string()))).ok()?;
    let map = Map::load(config, diagnostics);
    let trace = Trace::read(&source, &map, config.load_unit, diagnostics).filter(|_| diagnostics.errors() == 0)?;
    let seconds = trace.seconds;
    Some((Population::of_trace(map, trace)?, seconds))
}

/// The one that the scenario names, else the first with serials, else the first.
fn service_index(scenario: &Scenario, config: &Config) -> Result<usize, Diagnostic> {
    let mut services = config.services.iter();
    match &scenario.service {
        Some((name, span)) => services
            .position(|service| service.name == *name)
            .ok_or_else(|| Diagnostic::error("the config has no such service").at(span)),
        None if config.services.is_empty() => Err(Diagnostic::error("the config has no service to simulate")),
        None => Ok(services.position(has_serials).unwrap_or(0)),
    }
}

fn has_serials(service: &Service) -> bool {
    service.names.iter().any(|name| matches!(name.pattern, Pattern::Serial { .. }))
}

fn serials(service: &Service, most: usize) -> Vec<Option<Serial>> {
    if !has_serials(service) {
        return vec![None];
    }
    (service.serials.start().0..=service.serials.end().0).take(most).map(|number| Some(Serial(number))).collect()
}

//! The map as the files give it. It is large, so every map that measurements derive from it shares it.

use std::ops::Range;
use std::time::SystemTime;

use super::lookup::{Lookup, MAX_NETWORKS};
use super::network::{Network, NetworkId, Origin};
use super::overlay::SLOTS;
use super::policy::Policy;
use super::ranking::{Choice, Ranker, Unit};
use super::score::Measured;
use super::sources::{Row, Sources};
use super::space::Runs;
use super::{database, files, partition, world};
use crate::config::{ClassId, Config, Rule};
use crate::input::{Diagnostic, Diagnostics};

/// The overlay's ids follow those of the files.
const MOST_NETWORKS: usize = MAX_NETWORKS - SLOTS;

#[derive(Debug)]
pub struct Base {
    pub lookup: Lookup,
    pub networks: Vec<Network>,
    /// The network of the private addresses that nothing covers.
    pub private: Option<NetworkId>,
    pub rules: Vec<Rule>,
    pub ranker: Ranker,
    pub class_count: usize,
    /// Each unit's stretch of `choices`, by network and then class.
    lists: Vec<Range<usize>>,
    choices: Vec<Choice>,
    pub geo_build_time: Option<SystemTime>,
}

impl Base {
    pub fn load(config: &Config, needs_world: bool, diagnostics: &mut Diagnostics) -> Self {
        let mut policy = Policy::new(config);
        let errors = diagnostics.errors();
        let sources = read(config, &policy, needs_world, diagnostics);
        let map = Self::build(config, sources, &mut policy, diagnostics);
        if diagnostics.errors() == errors && needs_world {
            policy.warn_of_unmatched(diagnostics);
        }
        map
    }

    #[cfg(test)]
    pub fn of_rows(config: &Config) -> Self {
        let diagnostics = &mut Diagnostics::default();
        let latency = super::files::read_latency(config, diagnostics);
        let sources = Sources { rows: super::files::read_rows(config, diagnostics), latency, ..Sources::default() };
        Self::build(config, sources, &mut Policy::new(config), diagnostics)
    }

    pub fn of_places(config: &Config, rows: Vec<Row>) -> Self {
        let sources = Sources { rows, ..Sources::default() };
        Self::build(config, sources, &mut Policy::new(config), &mut Diagnostics::default())
    }

    /// `kept` is in rising order and not empty. Every address then lies in the first network.
    pub fn excerpt(mut self, kept: &[NetworkId]) -> Self {
        let networks = (0..).map(NetworkId).zip(self.networks);
        self.networks = networks.filter(|(id, _)| kept.binary_search(id).is_ok()).map(|(_, network)| network).collect();
        (self.lookup, self.private) = (Lookup::new(Runs::new(NetworkId(0))), None);
        (self.lists, self.choices) = (Vec::new(), Vec::new());
        (0..kept.len()).for_each(|index| self.rank(NetworkId::from_index(index)));
        self
    }

    pub fn network(&self, network: NetworkId) -> &Network {
        &self.networks[network.index()]
    }

    pub fn choices(&self, network: NetworkId, class: ClassId) -> &[Choice] {
        &self.choices[self.lists[network.index() * self.class_count + class.index()].clone()]
    }

    fn build(config: &Config, sources: Sources, policy: &mut Policy, diagnostics: &mut Diagnostics) -> Self {
        let ranker = Ranker::new(config);
        let (networks, runs) = partition::partition(config, &sources, policy, &ranker);
        let geo_build_time = sources.geo.build_time;
        // Gone before the lookup is built, to keep the peak of memory low.
        drop(sources);
        if networks.len() > MOST_NETWORKS {
            diagnostics.push(Diagnostic::error(format!("the map has more than the limit of {MOST_NETWORKS} networks")));
        }
        let mut map = Self {
            lookup: Lookup::new(runs),
            private: networks.iter().position(|network| network.origin == Origin::Private).map(NetworkId::from_index),
            networks,
            rules: config.rules.clone(),
            ranker,
            class_count: config.classes.len(),
            lists: Vec::new(),
            choices: Vec::new(),
            geo_build_time,
        };
        (0..map.networks.len()).for_each(|index| map.rank(NetworkId::from_index(index)));
        map.choices.shrink_to_fit();
        map
    }

    /// Appends the lists of the next network. Classes that rank alike and have the same rule share one.
    fn rank(&mut self, network: NetworkId) {
        let first = self.lists.len();
        let is_measured = !self.network(network).measurements.is_empty();
        for class in (0..self.class_count).map(ClassId::from_index) {
            let rule = |class: ClassId| self.network(network).treatment.rules[class.index()].map(|found| found.rule);
            let alike = (0..class.index())
                .map(ClassId::from_index)
                .find(|&earlier| self.ranker.rank_alike(earlier, class, is_measured) && rule(earlier) == rule(class));
            let list = match alike {
                Some(earlier) => self.lists[first + earlier.index()].clone(),
                None => {
                    let start = self.choices.len();
                    let unit = self.unit(network, class, &self.network(network).measurements);
                    self.choices.extend(self.ranker.best(&unit));
                    start..self.choices.len()
                }
            };
            self.lists.push(list);
        }
    }

    pub fn unit<'a>(&'a self, network: NetworkId, class: ClassId, measurements: &'a Measured) -> Unit<'a> {
        let Network { place, treatment, .. } = self.network(network);
        let rule = treatment.rules[class.index()].map(|found| &self.rules[found.rule]);
        Unit { class, location: place.location, rule, measurements }
    }
}

fn read(config: &Config, policy: &Policy, needs_world: bool, diagnostics: &mut Diagnostics) -> Sources {
    let mut sources = Sources::default();
    match config.map.geo.as_ref().map(database::read_geo) {
        Some(Ok(geo)) => sources.geo = geo,
        Some(Err(error)) => diagnostics.push(error),
        None if !needs_world => {}
        None => sources.geo = world::read(),
    }
    match config.map.asn.as_ref().map(|file| database::read_asns(file, |asn| policy.names_asn(asn))) {
        Some(Ok(asns)) => sources.asns = asns,
        Some(Err(error)) => diagnostics.push(error),
        None => {}
    }
    sources.rows = files::read_rows(config, diagnostics);
    sources.latency = files::read_latency(config, diagnostics);
    sources
}

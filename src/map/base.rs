//! The map as the files give it. It is large, so every map that measurements derive from it shares it.

use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use super::citations::Citations;
use super::lookup::{Lookup, MAX_NETWORKS};
use super::network::{Network, NetworkId, Origin};
use super::overlay::SLOTS;
use super::partition::Partition;
use super::policy::Policy;
use super::ranking::{Choice, Ranker, Unit};
use super::score::Measured;
use super::sources::{Row, Sources};
use super::space::Runs;
use super::{database, files, world};
use crate::config::{ClassId, Config, Rule};
use crate::input::{Diagnostic, Diagnostics};

/// The overlay's ids follow those of the files.
const MOST_NETWORKS: usize = MAX_NETWORKS - SLOTS;

/// How many choices are kept for each unit. Demand rarely passes this many full clusters, and what does can ask for
/// more.
const KEPT_CHOICES: usize = 12;

/// Past this many units the lists are most of the process's memory, and shorter ones are kept.
const MANY_UNITS: usize = 4_000_000;
const KEPT_CHOICES_OF_MANY: usize = 8;

#[derive(Debug)]
pub struct Base {
    pub lookup: Lookup,
    pub networks: Vec<Network>,
    /// The network of the private addresses that nothing covers.
    pub private: Option<NetworkId>,
    pub rules: Vec<Rule>,
    pub ranker: Ranker,
    pub citations: Citations,
    pub class_count: usize,
    pub kept_choices: usize,
    /// For each prefix of the latency files, with what it inherits from those around it.
    measurements: Vec<Arc<Measured>>,
    /// By network and then class.
    lists: Vec<Stretch>,
    choices: Vec<Choice>,
    pub geo_build_time: Option<SystemTime>,
    /// Only a fleet needs it.
    pub digest: OnceLock<u64>,
}

/// Where a list starts in `Base::choices`, and in the lowest byte its length.
#[derive(Debug, Clone, Copy)]
struct Stretch(usize);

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
        let mut sources = Sources::default();
        files::read_tables(config, &mut sources, diagnostics);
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
        self.rank_all();
        self
    }

    pub fn network(&self, network: NetworkId) -> &Network {
        &self.networks[network.index()]
    }

    pub fn choices(&self, network: NetworkId, class: ClassId) -> &[Choice] {
        let Stretch(stretch) = self.lists[network.index() * self.class_count + class.index()];
        &self.choices[stretch >> u8::BITS..][..usize::from(stretch as u8)]
    }

    /// What the latency files say of the network.
    pub fn measurements(&self, network: NetworkId) -> &Measured {
        self.network(network).measured.map_or(&[], |measured| &self.measurements[measured as usize])
    }

    fn build(config: &Config, mut sources: Sources, policy: &mut Policy, diagnostics: &mut Diagnostics) -> Self {
        let ranker = Ranker::new(config);
        let geo_build_time = sources.geo.build_time;
        let citations = std::mem::take(&mut sources.citations).finish();
        let Partition { networks, runs, measurements } = Partition::new(config, sources, policy, &ranker);
        let has_many = networks.len() * config.classes.len() > MANY_UNITS;
        if networks.len() > MOST_NETWORKS {
            diagnostics.push(Diagnostic::error(format!("the map has more than the limit of {MOST_NETWORKS} networks")));
        }
        let mut map = Self {
            lookup: Lookup::new(runs),
            private: networks.iter().position(|network| network.origin == Origin::Private).map(NetworkId::from_index),
            networks,
            rules: config.rules.clone(),
            ranker,
            citations,
            class_count: config.classes.len(),
            kept_choices: if has_many { KEPT_CHOICES_OF_MANY } else { KEPT_CHOICES },
            measurements,
            lists: Vec::new(),
            choices: Vec::new(),
            geo_build_time,
            digest: OnceLock::new(),
        };
        map.rank_all();
        map
    }

    fn rank_all(&mut self) {
        self.lists = Vec::with_capacity(self.networks.len() * self.class_count);
        self.choices = Vec::with_capacity(self.networks.len() * self.kept_choices);
        (0..self.networks.len()).for_each(|index| self.rank(NetworkId::from_index(index)));
        self.choices.shrink_to_fit();
    }

    /// Appends the lists of the next network. Classes that rank alike and have the same rule share one.
    fn rank(&mut self, network: NetworkId) {
        let first = self.lists.len();
        let is_measured = self.network(network).measured.is_some();
        for class in (0..self.class_count).map(ClassId::from_index) {
            let rule = |class: ClassId| self.network(network).treatment.rules[class.index()].map(|found| found.rule);
            let alike = (0..class.index())
                .map(ClassId::from_index)
                .find(|&earlier| self.ranker.rank_alike(earlier, class, is_measured) && rule(earlier) == rule(class));
            let list = match alike {
                Some(earlier) => self.lists[first + earlier.index()],
                None => {
                    let best =
                        self.ranker.best(&self.unit(network, class, self.measurements(network)), self.kept_choices);
                    let stretch = Stretch(self.choices.len() << u8::BITS | best.len());
                    self.choices.extend(best);
                    stretch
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

/// Only reads, which for small files takes a sliver of the time that a map does.
#[cfg(feature = "unstable")]
pub fn read_map_files(config: &Config, diagnostics: &mut Diagnostics) {
    read(config, &Policy::new(config), false, diagnostics);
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
    files::read_tables(config, &mut sources, diagnostics);
    sources
}

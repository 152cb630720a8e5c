//! Finds the network and scope of an address, and ranks the clusters for each network and class.

mod database;
mod files;
mod gazetteer;
mod lookup;
mod network;
mod partition;
mod place;
mod policy;
mod ranking;
mod record;
mod score;
mod sources;
mod space;
mod sphere;
#[cfg(test)]
mod tests;
mod world;

use std::net::IpAddr;
use std::ops::Range;
use std::time::SystemTime;

pub use lookup::Located;
use lookup::{Lookup, MAX_NETWORKS};
pub use network::{Network, NetworkId, Origin};
use policy::Policy;
pub use ranking::Choice;
use ranking::{Ranker, Unit};
pub use score::{Basis, Score};
use sources::Sources;

use crate::config::{ClassId, ClusterId, Config, Match, Rule};
use crate::input::{Diagnostic, Diagnostics};

#[derive(Debug)]
pub struct Map {
    lookup: Lookup,
    networks: Vec<Network>,
    /// The network of the private addresses that nothing covers.
    private: Option<NetworkId>,
    rules: Vec<Rule>,
    ranker: Ranker,
    class_count: usize,
    /// Each unit's stretch of `choices`, by network and then class.
    lists: Vec<Range<usize>>,
    choices: Vec<Choice>,
    geo_build_time: Option<SystemTime>,
}

/// The rule that decides a unit.
#[derive(Debug, Clone, Copy)]
pub struct WinningRule<'a> {
    pub matched: &'a Match,
    pub only: bool,
}

impl Map {
    /// The same files give the same ids. After an error the map lacks whatever could not be read.
    pub fn load(config: &Config, diagnostics: &mut Diagnostics) -> Self {
        let mut policy = Policy::new(config);
        let errors = diagnostics.errors();
        let sources = read(config, &policy, diagnostics);
        let map = Self::build(config, sources, &mut policy, diagnostics);
        if diagnostics.errors() == errors && !config.services.is_empty() {
            policy.warn_of_unmatched(diagnostics);
        }
        map
    }

    /// `address` is canonical: `::ffff:a.b.c.d` has been made IPv4.
    pub fn locate(&self, address: IpAddr) -> Located {
        self.lookup.locate(address)
    }

    /// Locates the client subnet, or the resolver if there is none or it is private and nothing in the map covers it.
    /// The scope is always the subnet's.
    pub fn locate_client(&self, resolver: IpAddr, subnet: Option<IpAddr>) -> Located {
        let scope = match subnet.map(|subnet| self.locate(subnet)) {
            Some(located) if Some(located.network) != self.private => return located,
            Some(private) => private.scope,
            None => 0,
        };
        Located { scope, ..self.locate(resolver) }
    }

    pub fn network_count(&self) -> usize {
        self.networks.len()
    }

    pub fn network(&self, network: NetworkId) -> &Network {
        &self.networks[network.index()]
    }

    /// The start of [`Self::all_choices`]: at most 12.
    pub fn choices(&self, network: NetworkId, class: ClassId) -> &[Choice] {
        &self.choices[self.lists[network.index() * self.class_count + class.index()].clone()]
    }

    /// Every cluster that the unit may use, best first.
    pub fn all_choices(&self, network: NetworkId, class: ClassId) -> Vec<Choice> {
        self.ranker.all(&self.unit(network, class))
    }

    pub fn rule(&self, network: NetworkId, class: ClassId) -> Option<WinningRule<'_>> {
        let found = self.network(network).treatment.rules[class.index()]?;
        let rule = &self.rules[found.rule];
        Some(WinningRule { matched: &rule.matches[found.matched], only: rule.only })
    }

    /// The first position in the cluster's `prefer` that matches the network.
    pub fn cluster_preference(&self, network: NetworkId, cluster: ClusterId) -> Option<usize> {
        let preferences = &self.network(network).treatment.preferences;
        preferences.binary_search_by_key(&cluster, |&(cluster, _)| cluster).ok().map(|found| preferences[found].1)
    }

    /// When the geo database, or the one behind the built-in table, was made. `None` if neither is loaded.
    pub fn geo_build_time(&self) -> Option<SystemTime> {
        self.geo_build_time
    }

    fn build(config: &Config, sources: Sources, policy: &mut Policy, diagnostics: &mut Diagnostics) -> Self {
        let ranker = Ranker::new(config);
        let (networks, runs) = partition::partition(config, &sources, policy, &ranker);
        let geo_build_time = sources.geo.build_time;
        // Gone before the lookup is built, to keep the peak of memory low.
        drop(sources);
        if networks.len() > MAX_NETWORKS {
            diagnostics.push(Diagnostic::error(format!("the map has more than the limit of {MAX_NETWORKS} networks")));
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
        (0..map.network_count()).for_each(|index| map.rank(NetworkId::from_index(index)));
        map.choices.shrink_to_fit();
        map
    }

    /// Appends the lists of the next network. Classes with the same clusters and rule share one.
    fn rank(&mut self, network: NetworkId) {
        let first = self.lists.len();
        for class in (0..self.class_count).map(ClassId::from_index) {
            let rule = |class: ClassId| self.network(network).treatment.rules[class.index()].map(|found| found.rule);
            let alike = (0..class.index())
                .map(ClassId::from_index)
                .find(|&earlier| self.ranker.have_same_clusters(earlier, class) && rule(earlier) == rule(class));
            let list = match alike {
                Some(earlier) => self.lists[first + earlier.index()].clone(),
                None => {
                    let start = self.choices.len();
                    self.choices.extend(self.ranker.best(&self.unit(network, class)));
                    start..self.choices.len()
                }
            };
            self.lists.push(list);
        }
    }

    fn unit(&self, network: NetworkId, class: ClassId) -> Unit<'_> {
        let Network { place, treatment, measurements, .. } = self.network(network);
        let rule = treatment.rules[class.index()].map(|found| &self.rules[found.rule]);
        Unit { class, location: place.location, rule, measurements }
    }
}

fn read(config: &Config, policy: &Policy, diagnostics: &mut Diagnostics) -> Sources {
    let mut sources = Sources::default();
    match config.map.geo.as_ref().map(database::read_geo) {
        Some(Ok(geo)) => sources.geo = geo,
        Some(Err(error)) => diagnostics.push(error),
        // A server of plain zones has no use for the world.
        None if config.services.is_empty() => {}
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

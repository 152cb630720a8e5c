//! The map in force: the files' networks, and what posted measurements have changed.

use std::net::IpAddr;
use std::sync::{Arc, Weak};
use std::time::SystemTime;

use arrayvec::ArrayVec;
use foldhash::HashMap;

use super::base::Base;
use super::network::{Network, NetworkId};
use super::overlay::{Overlay, SLOTS};
use super::ranking::{Choice, Unit};
use super::score::{Measured, Score};
use super::search::{Located, MAX_TOGETHER};
use crate::config::{ClassId, ClusterId, Config, Match, Prefix};
use crate::input::Diagnostics;

#[derive(Debug)]
pub struct Map {
    pub(super) base: Arc<Base>,
    pub(super) overlay: Option<Overlay>,
    /// The slots in use, and the files' networks that are ranked anew.
    pub(super) ranked: HashMap<NetworkId, Arc<Ranked>>,
    /// Some of each network's measured prefixes, busiest first.
    pub(super) busiest: HashMap<NetworkId, Vec<Prefix>>,
    /// The rankings that deriving this map took, by a hash of all that they depend on.
    pub(super) remembered: HashMap<u128, Remembered>,
}

/// A ranking that posted measurements gave.
#[derive(Debug)]
pub(super) struct Ranked {
    /// The files' network that its addresses lie in.
    pub home: NetworkId,
    pub measurements: Box<Measured>,
    /// By class.
    pub lists: Vec<Vec<Choice>>,
}

/// What tells one ranking of a network from another.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Verdict {
    /// Rankings are alike if this is: the first few choices of each class.
    pub signature: Vec<ClusterId>,
    pub first_choices: Vec<ClusterId>,
}

#[derive(Debug, Clone)]
pub(super) struct Remembered {
    pub verdict: Arc<Verdict>,
    /// Whole rankings are large, so only those that the map uses are kept.
    pub ranked: Weak<Ranked>,
}

/// The rule that decides a unit.
#[derive(Debug, Clone, Copy)]
pub struct WinningRule<'a> {
    pub matched: &'a Match,
    /// In `Config::rules`, and in that rule's `matches`.
    pub position: (usize, usize),
    pub only: bool,
}

impl Map {
    /// The same files give the same ids. After an error the map lacks whatever could not be read.
    pub fn load(config: &Config, diagnostics: &mut Diagnostics) -> Self {
        // A server of plain zones has no use for the world.
        Self::unmeasured(Arc::new(Base::load(config, !config.services.is_empty(), diagnostics)))
    }

    /// Places every address even if the config has no service yet.
    pub fn load_with_world(config: &Config, diagnostics: &mut Diagnostics) -> Self {
        Self::unmeasured(Arc::new(Base::load(config, true, diagnostics)))
    }

    /// With only the rows of geofeeds and networks files, which makes long runs on virtual time quick.
    #[cfg(test)]
    pub fn of_rows(config: &Config) -> Self {
        Self::unmeasured(Arc::new(Base::of_rows(config)))
    }

    pub(super) fn unmeasured(base: Arc<Base>) -> Self {
        Self {
            base,
            overlay: None,
            ranked: HashMap::default(),
            busiest: HashMap::default(),
            remembered: HashMap::default(),
        }
    }

    /// `address` is canonical: `::ffff:a.b.c.d` has been made IPv4.
    pub fn locate(&self, address: IpAddr) -> Located {
        let located = self.base.lookup.locate(address);
        self.overlay.as_ref().map_or(located, |overlay| overlay.refine(address, located))
    }

    /// Makes it quick to locate the first [`MAX_TOGETHER`] addresses, and returns most of the files' networks for them.
    pub fn prefetch(&self, addresses: &[IpAddr]) -> ArrayVec<NetworkId, MAX_TOGETHER> {
        self.overlay.iter().for_each(|overlay| overlay.prefetch(addresses));
        self.base.lookup.prefetch(addresses)
    }

    /// Locates the client subnet, or the resolver if there is none or it is private and nothing in the map covers it.
    /// The scope is always the subnet's.
    pub fn locate_client(&self, resolver: IpAddr, subnet: Option<IpAddr>) -> Located {
        let scope = match subnet.map(|subnet| self.locate(subnet)) {
            Some(located) if Some(located.network) != self.base.private => return located,
            Some(private) => private.scope,
            None => 0,
        };
        Located { scope, ..self.locate(resolver) }
    }

    /// How many networks the files give. They have the lowest ids.
    pub fn network_count(&self) -> usize {
        self.base.networks.len()
    }

    /// The files' networks and the slots for measured prefixes. No measurement changes it.
    pub fn id_count(&self) -> usize {
        self.network_count() + SLOTS
    }

    /// No id from this one on is in use.
    pub fn end_of_used(&self) -> NetworkId {
        NetworkId::from_index(self.ranked.keys().map(|id| id.index() + 1).fold(self.network_count(), usize::max))
    }

    /// False for a slot that holds no address. It has no choices.
    pub fn is_used(&self, network: NetworkId) -> bool {
        network.index() < self.network_count() || self.ranked.contains_key(&network)
    }

    /// The slots of `earlier` whose addresses have left them, so that what is known of their demand is void.
    pub fn vacated_since<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = NetworkId> + 'a {
        let is_kept = |id, old: &Ranked| self.ranked.get(id).is_some_and(|new| new.home == old.home);
        let slots = earlier.ranked.iter().filter(|(id, _)| id.index() >= self.network_count());
        slots.filter(move |&(id, old)| !is_kept(id, old)).map(|(&id, _)| id)
    }

    /// For a slot, the files' network that its addresses lie in.
    pub fn network(&self, network: NetworkId) -> &Network {
        self.base.network(self.home(network))
    }

    /// The start of [`Self::all_choices`]: at most 12, or 8 in a map of millions of units.
    pub fn choices(&self, network: NetworkId, class: ClassId) -> &[Choice] {
        match self.ranked.get(&network) {
            Some(ranked) => &ranked.lists[class.index()],
            None if network.index() < self.network_count() => self.base.choices(network, class),
            None => &[],
        }
    }

    /// The first class that shares this one's list for the network, and so all of its choices.
    pub fn first_ranked_alike(&self, network: NetworkId, class: ClassId) -> ClassId {
        let (list, mut earlier) = (self.choices(network, class), (0..class.index()).map(ClassId::from_index));
        earlier.find(|&earlier| std::ptr::eq(self.choices(network, earlier), list)).unwrap_or(class)
    }

    /// The first `count` of [`Self::all_choices`], found without looking at every cluster.
    pub fn best_choices(&self, network: NetworkId, class: ClassId, count: usize) -> Vec<Choice> {
        let mut choices =
            self.rank(network, class, |unit| self.base.ranker.best(unit, count.max(self.base.kept_choices)));
        choices.truncate(count);
        choices
    }

    /// Every cluster that the unit may use, best first.
    pub fn all_choices(&self, network: NetworkId, class: ClassId) -> Vec<Choice> {
        self.rank(network, class, |unit| self.base.ranker.all(unit))
    }

    /// Whether the score rests on neither a measurement nor a distance.
    pub fn is_guess(&self, choice: Choice) -> bool {
        choice.score == Score::UNKNOWN.plus(self.base.ranker.cost(choice.cluster))
    }

    /// Some prefixes of the network from which measurements came, busiest first.
    pub fn busiest_prefixes(&self, network: NetworkId) -> &[Prefix] {
        self.busiest.get(&network).map_or(&[], Vec::as_slice)
    }

    pub fn rule(&self, network: NetworkId, class: ClassId) -> Option<WinningRule<'_>> {
        let found = self.network(network).treatment.rules[class.index()]?;
        let rule = &self.base.rules[found.rule];
        Some(WinningRule {
            matched: &rule.matches[found.matched],
            position: (found.rule, found.matched),
            only: rule.only,
        })
    }

    /// Whether any cluster's `prefer` matches the network.
    pub fn is_preferred(&self, network: NetworkId) -> bool {
        !self.network(network).treatment.preferences.is_empty()
    }

    /// The first position in the cluster's `prefer` that matches the network.
    pub fn cluster_preference(&self, network: NetworkId, cluster: ClusterId) -> Option<usize> {
        let preferences = &self.network(network).treatment.preferences;
        preferences.binary_search_by_key(&cluster, |&(cluster, _)| cluster).ok().map(|found| preferences[found].1)
    }

    /// When the geo database, or the one behind the built-in table, was made. `None` if neither is loaded.
    pub fn geo_build_time(&self) -> Option<SystemTime> {
        self.base.geo_build_time
    }

    /// `by_score` gives at least as many choices as are kept.
    fn rank(&self, network: NetworkId, class: ClassId, by_score: impl Fn(&Unit) -> Vec<Choice>) -> Vec<Choice> {
        match self.ranked.get(&network) {
            Some(ranked) => {
                // The start is not wholly in the order of the scores, as a cluster needs a margin to pass another.
                let start = &ranked.lists[class.index()];
                let mut choices = by_score(&self.base.unit(ranked.home, class, &ranked.measurements));
                choices[..start.len()].copy_from_slice(start);
                choices
            }
            None if self.is_used(network) => by_score(&self.base.unit(network, class, self.base.measurements(network))),
            None => Vec::new(),
        }
    }

    /// An unused slot is at home in the first network, which every map has.
    pub(super) fn home(&self, network: NetworkId) -> NetworkId {
        if network.index() < self.network_count() {
            return network;
        }
        self.ranked.get(&network).map_or(NetworkId(0), |ranked| ranked.home)
    }
}

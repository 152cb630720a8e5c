//! Works out which rules and cluster preferences apply to an address.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::gazetteer;
use super::place::Place;
use super::space::{Nesting, Runs};
use crate::config::{ClusterId, Config, Match, Selector};
use crate::input::{Diagnostic, Diagnostics};

/// What the config says about some addresses.
#[derive(Debug)]
pub struct Treatment {
    /// The winner for each class.
    pub rules: Vec<Option<RuleMatch>>,
    /// The clusters that prefer these addresses, in rising order, and how early in their lists.
    pub preferences: Vec<(ClusterId, usize)>,
    /// The autonomous system, if it decided any of this.
    pub asn: Option<u32>,
    /// The selectors that decided it, spelt out. Two treatments are alike exactly when this is.
    pub signature: String,
}

/// Positions in `Config::rules` and in that rule's `matches`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RuleMatch {
    pub rule: usize,
    pub matched: usize,
}

pub struct Policy<'a> {
    config: &'a Config,
    /// Every selector of the config, once.
    selectors: Vec<Uses<'a>>,
    by_selector: HashMap<Selector, usize>,
    /// Positions in `selectors`, in the order that `nesting` has them.
    prefixes: Vec<usize>,
    nesting: Nesting,
    /// Positions in `treatments`, by all the selectors that match and by the signature.
    by_matching: HashMap<Vec<usize>, usize>,
    by_signature: HashMap<String, usize>,
    treatments: Vec<Arc<Treatment>>,
}

struct Uses<'a> {
    selector: Selector,
    written: Vec<&'a Match>,
    rules: Vec<RuleMatch>,
    preferences: Vec<(ClusterId, usize)>,
    has_matched: bool,
}

impl<'a> Policy<'a> {
    pub fn new(config: &'a Config) -> Self {
        let mut selectors = Vec::new();
        let mut by_selector = HashMap::default();
        for (rule, written) in config.rules.iter().enumerate() {
            for (matched, written) in written.matches.iter().enumerate() {
                uses(&mut selectors, &mut by_selector, written).rules.push(RuleMatch { rule, matched });
            }
        }
        for (cluster, written) in config.clusters.iter().enumerate() {
            for (position, written) in written.prefer.iter().enumerate() {
                uses(&mut selectors, &mut by_selector, written)
                    .preferences
                    .push((ClusterId::from_index(cluster), position));
            }
        }
        let (prefixes, blocks): (Vec<_>, Vec<_>) = (selectors.iter().enumerate())
            .filter_map(
                |(index, uses)| if let Selector::Prefix(prefix) = uses.selector { Some((index, prefix)) } else { None },
            )
            .unzip();
        let (by_matching, by_signature, treatments) = Default::default();
        Self {
            config,
            selectors,
            by_selector,
            prefixes,
            nesting: Nesting::new(blocks),
            by_matching,
            by_signature,
            treatments,
        }
    }

    /// The longest prefix that the config names over each address, for [`Self::treat`].
    pub fn prefixes(&self) -> &Runs<Option<u32>> {
        &self.nesting.innermost
    }

    pub fn names_asn(&self, asn: u32) -> bool {
        self.by_selector.contains_key(&Selector::Asn(asn))
    }

    /// A number that is the same for addresses that are treated alike, for [`Self::treatment`].
    pub fn treat(&mut self, prefix: Option<u32>, asn: Option<u32>, place: &Place) -> usize {
        let matching = self.matching(prefix, asn, place);
        if let Some(&known) = self.by_matching.get(&matching) {
            return known;
        }
        for &index in &matching {
            self.selectors[index].has_matched = true;
        }
        let treatment = self.decide(&matching);
        let index = *self.by_signature.entry(treatment.signature.clone()).or_insert_with(|| {
            self.treatments.push(Arc::new(treatment));
            self.treatments.len() - 1
        });
        self.by_matching.insert(matching, index);
        index
    }

    pub fn treatment(&self, index: usize) -> &Arc<Treatment> {
        &self.treatments[index]
    }

    /// To be called once every address has been treated.
    pub fn warn_of_unmatched(&self, diagnostics: &mut Diagnostics) {
        for uses in self.selectors.iter().filter(|uses| !uses.has_matched) {
            let help = match uses.selector {
                Selector::Asn(_) if self.config.map.asn.is_none() => "name an ASN database with `asn` under [map]",
                Selector::Region { .. } => "`usher explain` shows what the map calls a client's region",
                _ => "neither the database nor any map file has it",
            };
            for written in &uses.written {
                diagnostics.push(Diagnostic::warning("this matches no address").at(&written.span).help(help));
            }
        }
    }

    /// Most specific first.
    fn matching(&self, prefix: Option<u32>, asn: Option<u32>, place: &Place) -> Vec<usize> {
        if self.selectors.is_empty() {
            return Vec::new();
        }
        let regions = (place.country.zip(place.region.as_deref()).into_iter()).flat_map(|(country, region)| {
            region.keys.iter().map(move |key| Selector::Region { country, region: key.clone() })
        });
        let others = (asn.map(Selector::Asn).into_iter())
            .chain(regions)
            .chain(place.country.map(Selector::Country))
            .chain(place.continent.map(Selector::Continent))
            .chain([Selector::Default])
            .filter_map(|selector| self.by_selector.get(&selector).copied());
        self.nesting.outward(prefix).map(|index| self.prefixes[index]).chain(others).collect()
    }

    fn decide(&self, matching: &[usize]) -> Treatment {
        let mut rules = vec![None; self.config.classes.len()];
        let mut preferences = BTreeMap::new();
        for &index in matching {
            for &found in &self.selectors[index].rules {
                for class in &self.config.rules[found.rule].classes {
                    rules[class.index()].get_or_insert((found, index));
                }
            }
            for &(cluster, position) in &self.selectors[index].preferences {
                let best = preferences.entry(cluster).or_insert((position, index));
                *best = (position, index).min(*best);
            }
        }

        let used = rules.iter().flatten().map(|&(_, index)| index).chain(preferences.values().map(|&(_, index)| index));
        let decisive: BTreeMap<_, _> =
            used.map(|index| &self.selectors[index].selector).map(|selector| (spell(selector), selector)).collect();
        Treatment {
            rules: rules.iter().map(|winner| winner.map(|(found, _)| found)).collect(),
            preferences: preferences.iter().map(|(&cluster, &(position, _))| (cluster, position)).collect(),
            asn: decisive
                .values()
                .find_map(|selector| if let Selector::Asn(asn) = selector { Some(*asn) } else { None }),
            signature: decisive.into_keys().collect::<Vec<_>>().join(" "),
        }
    }
}

/// The entry for a selector, which all spellings of a region share, with `written` added.
fn uses<'a, 'b>(
    selectors: &'b mut Vec<Uses<'a>>,
    by_selector: &mut HashMap<Selector, usize>,
    written: &'a Match,
) -> &'b mut Uses<'a> {
    let mut selector = written.selector.clone();
    if let Selector::Region { country, region } = &mut selector {
        *region = gazetteer::region_key(*country, region);
    }
    let index = *by_selector.entry(selector.clone()).or_insert_with(|| {
        selectors.push(Uses {
            selector,
            written: Vec::new(),
            rules: Vec::new(),
            preferences: Vec::new(),
            has_matched: false,
        });
        selectors.len() - 1
    });
    selectors[index].written.push(written);
    &mut selectors[index]
}

/// This goes into the keys of networks, which are stored, so it does not follow how messages spell a selector.
fn spell(selector: &Selector) -> String {
    match selector {
        Selector::Prefix(prefix) => prefix.to_string(),
        Selector::Asn(asn) => format!("a{asn}"),
        Selector::Region { country, region } => format!("r{}{region}", country.escape_ascii()),
        Selector::Country(code) => format!("c{}", code.escape_ascii()),
        Selector::Continent(code) => format!("k{}", code.escape_ascii()),
        Selector::Default => "*".to_owned(),
    }
}

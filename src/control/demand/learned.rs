//! What the estimator knows, by keys and names that mean the same after a restart or with other files.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::estimator::Estimator;
use super::rate::{Rate, SHORT};
use super::traffic::Source;
use crate::config::{ClassId, Config, Family};
use crate::map::{Map, NetworkId};
use crate::steering::MapUnit;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Learned {
    classes: BTreeMap<String, LearnedClass>,
    /// The unsteered load of every cluster.
    clusters: BTreeMap<String, f64>,
    #[serde(default, skip_serializing_if = "Shares::is_alone")]
    pub(in crate::control) fleet: Shares,
}

/// What a restart needs in order to allow for nodes that it may not hear.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Shares {
    pub nodes: Vec<String>,
    /// By region: the fleet's answers for each of this node's.
    pub scales: BTreeMap<String, f64>,
}

impl Shares {
    fn is_alone(&self) -> bool {
        self.nodes.is_empty()
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct LearnedClass {
    /// `None` if no report has covered the class, so that `load_per_query` still decides.
    scale: Option<f64>,
    units: Vec<LearnedUnit>,
}

/// The network's key, whether the family is IPv6, the rate and the weight. A tuple, as there are many.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct LearnedUnit(u64, bool, f32, Option<f32>);

impl Learned {
    pub fn knows_cluster(&self, name: &str) -> bool {
        self.clusters.contains_key(name)
    }
}

impl Estimator {
    pub fn learned(&self, config: &Config, map: &Map) -> Learned {
        let mut classes = vec![LearnedClass { scale: None, units: Vec::new() }; config.classes.len()];
        for source in &self.traffic.sources {
            let MapUnit { network, class, family } = self.units.get(source.unit);
            let (learned, weight) = (&mut classes[class.index()], source.weight.map(|weight| weight as f32));
            learned.scale = learned.scale.or(weight.map(|_| self.scales[source.class.index()]));
            learned.units.push(LearnedUnit(
                map.network(network).key,
                family == Family::V6,
                source.rate.mean as f32,
                weight,
            ));
        }
        let clusters = config.clusters.iter().zip(&self.clusters);
        Learned {
            classes: config.classes.iter().map(|class| class.name.clone()).zip(classes).collect(),
            clusters: clusters.map(|(cluster, gauges)| (cluster.name.clone(), gauges.unsteered())).collect(),
            fleet: Shares::default(),
        }
    }

    /// Starts anew from `learned`. What it names that is gone, and any number out of range, is passed over.
    pub fn restore(&mut self, learned: &Learned, config: &Config, map: &Map) {
        *self = Self::new(config, self.units);
        let sane = |number: &f64| Source::WEIGHTS.contains(number);
        let networks = (0..map.network_count()).map(NetworkId::from_index);
        let networks: HashMap<_, _> = networks.map(|network| (map.network(network).key, network)).collect();
        for (index, class) in config.classes.iter().enumerate() {
            let Some(LearnedClass { scale, units }) = learned.classes.get(&class.name) else { continue };
            self.scales[index] = scale.filter(sane).unwrap_or(class.load_per_query);
            let class = ClassId::from_index(index);
            self.traffic.sources.extend(units.iter().filter_map(|&LearnedUnit(key, is_v6, rate, weight)| {
                let family = if is_v6 { Family::V6 } else { Family::V4 };
                let unit = self.units.id(MapUnit { network: *networks.get(&key)?, class, family });
                let source = Source::new(
                    unit,
                    config.declared_class(class),
                    Rate::new(Some(rate.into()).filter(sane)?, 4.0 * SHORT),
                );
                Some(Source { weight: weight.map(f64::from).filter(sane), ..source })
            }));
        }
        self.traffic.sources.sort_by_key(|source| source.unit);
        // Measured prefixes were saved under the key of the network that they lie in, and go back to it.
        self.traffic.sources.dedup_by(|later, kept| {
            let is_same = later.unit == kept.unit;
            if is_same {
                kept.absorb(later, &self.scales);
            }
            is_same
        });
        let has_weights = self.traffic.sources.iter().any(|source| source.weight.is_some());
        for (cluster, gauges) in config.clusters.iter().zip(&mut self.clusters) {
            let unsteered = learned.clusters.get(&cluster.name).copied();
            gauges.gauges[0].unsteered = unsteered.filter(sane).unwrap_or(0.0);
            gauges.gauges[0].is_calibrated = has_weights && unsteered.is_some();
        }
    }
}

//! Groups units by the clusters that they may ever use.

use std::collections::HashMap;

use crate::allocation::Reach;
use crate::config::{ClassId, ClusterId, Config, Family};
use crate::map::{Map, NetworkId};
use crate::steering::{MapUnit, Pools};

#[derive(Debug)]
pub struct Reaches {
    /// One for each class, an empty one for unused slots, then one for each set of clusters that a rule with `only`
    /// leaves a class.
    allowed: Vec<Reach>,
    /// A position in `allowed`, by network and then class.
    of_unit: Vec<u32>,
    classes: usize,
}

impl Reaches {
    pub fn new(config: &Config, map: &Map) -> Self {
        let classes = || (0..config.classes.len()).map(ClassId::from_index);
        // A home class takes its room from its parent's limit.
        let reach =
            |class, clusters: &[ClusterId]| Reach { class: config.declared_class(class), clusters: clusters.into() };
        let whole = |class: ClassId| reach(class, &config.classes[class.index()].clusters);
        let mut allowed: Vec<_> = classes().map(whole).collect();
        let unused = allowed.len() as u32;
        allowed.push(Reach { class: ClassId(0), clusters: Vec::new() });
        let mut known = HashMap::new();
        let mut of_unit = Vec::with_capacity(map.id_count() * config.classes.len());
        for network in (0..map.id_count()).map(NetworkId::from_index) {
            of_unit.extend(classes().map(|class| {
                if !map.is_used(network) {
                    return unused;
                }
                if !map.rule(network, class).is_some_and(|rule| rule.only) {
                    return u32::from(class.0);
                }
                let mut clusters: Vec<_> =
                    map.all_choices(network, class).iter().map(|choice| choice.cluster).collect();
                clusters.sort_unstable();
                *known.entry((class, clusters)).or_insert_with_key(|(_, clusters)| {
                    allowed.push(reach(class, clusters));
                    allowed.len() as u32 - 1
                })
            }));
        }
        Self { allowed, of_unit, classes: config.classes.len() }
    }

    /// The unit's position in any result of [`Self::served_by`].
    pub fn of(&self, unit: MapUnit) -> u32 {
        self.of_unit[unit.network.index() * self.classes + unit.class.index()] * 2 + unit.family as u32
    }

    /// Each reach in each family, with only the clusters that have a server in `pools`.
    pub fn served_by(&self, pools: &Pools) -> Vec<Reach> {
        let narrowed = |&Reach { class, ref clusters }: &Reach, family: Family| {
            let can_serve = |&cluster: &ClusterId| pools.can_serve(cluster, class, family);
            Reach { class, clusters: clusters.iter().copied().filter(can_serve).collect() }
        };
        self.allowed.iter().flat_map(|reach| Family::BOTH.map(|family| narrowed(reach, family))).collect()
    }
}

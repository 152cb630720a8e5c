//! Finds whom a drain would leave without a server, whether or not they are asking now.

use super::drained::Drained;
use super::set::Progress;
use crate::config::{ClassId, ClusterId, Config, Family, ServerId};
use crate::steering::Pools;

/// Clients that have a server before a drain, and none after it.
#[derive(Debug, PartialEq, Eq)]
pub struct Stranding {
    pub class: ClassId,
    pub family: Family,
    /// The position of the rule with `only` that holds them. `None` is every client.
    pub rule: Option<usize>,
}

/// Both the loss of the last healthy server counts, and that of the last of any health.
pub fn strandings(
    config: &Config,
    healthy: impl Fn(ServerId, Family) -> bool,
    before: &Drained,
    after: &Drained,
) -> Vec<Stranding> {
    let pools = |drained: &Drained, heeds_health: bool| {
        Pools::weighted(config, |id, class, family| {
            let progress = drained.server(id).max(drained.class(config.servers[id.index()].cluster, class));
            f64::from(progress < Progress::WHOLE && (!heeds_health || healthy(id, family)))
        })
    };
    let sides = [true, false].map(|heeds_health| [before, after].map(|drained| pools(drained, heeds_health)));
    let mut found = Vec::new();
    let classes = (0..config.classes.len()).map(ClassId::from_index);
    for class in classes.filter(|&class| config.services.iter().any(|service| service.class == class)) {
        for family in Family::BOTH {
            let is_lost = |clusters: &[ClusterId]| {
                let serves = |pools: &Pools| clusters.iter().any(|&cluster| pools.can_serve(cluster, class, family));
                sides.iter().any(|[before, after]| serves(before) && !serves(after))
            };
            if is_lost(&config.classes[class.index()].clusters) {
                found.push(Stranding { class, family, rule: None });
                continue;
            }
            let rules = config.rules.iter().enumerate();
            let lost = rules.filter(|(_, rule)| rule.only && rule.classes.contains(&class) && is_lost(&rule.prefer));
            found.extend(lost.map(|(position, _)| Stranding { class, family, rule: Some(position) }));
        }
    }
    found
}

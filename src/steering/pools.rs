//! The servers that can answer for each cluster, class and address family.

use std::net::IpAddr;

use crate::config::{ClassId, ClusterId, Config, Family, ServerId};
use crate::hashing::{Content, Rendezvous};

#[derive(Debug)]
pub struct Pools {
    pools: Vec<Pool>,
    classes: usize,
    /// By class: whether any cluster has a server of each family, or lets one join.
    families: Vec<[bool; 2]>,
}

/// The three lists are in the same order. A host is one server, and no address.
#[derive(Debug, Clone)]
pub struct Pool {
    pub servers: Vec<ServerId>,
    pub addresses: Vec<IpAddr>,
    pub rendezvous: Rendezvous,
}

impl Pool {
    pub fn is_host(&self) -> bool {
        self.addresses.len() < self.servers.len()
    }

    /// The positions of the `k` servers that answer for `content`, which those in `passed` have passed on.
    pub fn first(&self, content: Content, k: u8, passed: &[ServerId]) -> impl Iterator<Item = usize> {
        self.rendezvous.first_avoiding(content, k.into(), |at| passed.contains(&self.servers[at]))
    }
}

impl Pools {
    pub fn new(config: &Config, include: impl Fn(ServerId, Family) -> bool) -> Self {
        Self::weighted(config, |server, _, family| include(server, family).into())
    }

    /// `share` is the part of its weight that a server has. One that has none is left out.
    pub fn weighted(config: &Config, share: impl Fn(ServerId, ClassId, Family) -> f64) -> Self {
        let mut pools = Vec::new();
        let mut families = vec![[false; 2]; config.classes.len()];
        let overflows = config.classes.iter().map(|class| Family::BOTH.map(|family| config.overflows(class, family)));
        let overflows: Vec<_> = overflows.collect();
        for (index, cluster) in config.clusters.iter().enumerate() {
            for (at, (class, families)) in config.classes.iter().zip(&mut families).enumerate() {
                let is_carried = class.clusters.binary_search(&ClusterId::from_index(index)).is_ok();
                for family in Family::BOTH {
                    let share = |id| share(id, ClassId::from_index(at), family);
                    let may_join = cluster.join.as_ref().is_some_and(|join| join.allows(&class.pool, family));
                    let members = cluster.servers.iter().filter_map(|&id| {
                        let server = &config.servers[id.index()];
                        let address = server.address(family);
                        let answers = address.is_some() || server.host.is_some() && overflows[at][family as usize];
                        (answers && is_carried && server.pool == class.pool && share(id) > 0.0).then_some((id, address))
                    });
                    let (servers, addresses): (Vec<_>, Vec<_>) = members.unzip();
                    let addresses = addresses.into_iter().flatten().collect();
                    let weighted = servers.iter().map(|&id| (&config.servers[id.index()], share(id)));
                    let rendezvous = Rendezvous::new(weighted.map(|(it, share)| (it.name.as_str(), it.weight * share)));
                    families[family as usize] |= !servers.is_empty() || is_carried && may_join;
                    pools.push(Pool { servers, addresses, rendezvous });
                }
            }
        }
        Self { pools, classes: config.classes.len(), families }
    }

    /// For each cluster, class and family, the first of `preferred` that has a server, or else this one's.
    pub fn behind(&self, preferred: &[&Self]) -> Self {
        let pools = self.pools.iter().enumerate().map(|(at, last)| {
            preferred.iter().map(|it| &it.pools[at]).find(|pool| !pool.servers.is_empty()).unwrap_or(last).clone()
        });
        Self { pools: pools.collect(), classes: self.classes, families: self.families.clone() }
    }

    #[inline]
    pub fn get(&self, cluster: ClusterId, class: ClassId, family: Family) -> &Pool {
        &self.pools[(cluster.index() * self.classes + class.index()) * Family::BOTH.len() + family as usize]
    }

    /// That of the family with more servers.
    pub fn larger(&self, cluster: ClusterId, class: ClassId) -> &Pool {
        let [v4, v6] = Family::BOTH.map(|family| self.get(cluster, class, family));
        if v6.servers.len() > v4.servers.len() { v6 } else { v4 }
    }

    pub fn can_serve(&self, cluster: ClusterId, class: ClassId, family: Family) -> bool {
        !self.get(cluster, class, family).servers.is_empty()
    }

    #[inline]
    pub fn has_family(&self, class: ClassId, family: Family) -> bool {
        self.families[class.index()][family as usize]
    }
}

//! Follows clusters, classes, services and servers from one config to the next, by their names.

use std::collections::HashMap;
use std::hash::Hash;

use super::ids::{ClassId, ClusterId, ServerId, ServiceId};
use super::model::Config;

/// Gives for an id of the old config that of the new, or `None` for what is gone.
#[derive(Debug, Clone)]
pub struct Renumbering {
    clusters: Vec<Option<usize>>,
    classes: Vec<Option<usize>>,
    services: Vec<Option<usize>>,
    servers: Vec<Option<usize>>,
}

impl Renumbering {
    pub fn new<'a>(old: &'a Config, new: &'a Config) -> Self {
        let servers = |config: &'a Config| {
            config.servers.iter().map(move |server| (&config.clusters[server.cluster.index()].name, &server.name))
        };
        let configs = [old, new];
        Self {
            clusters: positions(configs.map(|config| config.clusters.iter().map(|cluster| &cluster.name))),
            classes: positions(configs.map(|config| config.classes.iter().map(|class| &class.name))),
            services: positions(configs.map(|config| config.services.iter().map(|service| &service.name))),
            servers: positions(configs.map(servers)),
        }
    }

    pub fn cluster(&self, old: ClusterId) -> Option<ClusterId> {
        self.clusters[old.index()].map(ClusterId::from_index)
    }

    pub fn class(&self, old: ClassId) -> Option<ClassId> {
        self.classes[old.index()].map(ClassId::from_index)
    }

    pub fn service(&self, old: ServiceId) -> Option<ServiceId> {
        self.services[old.index()].map(ServiceId::from_index)
    }

    pub fn server(&self, old: ServerId) -> Option<ServerId> {
        self.servers[old.index()].map(ServerId::from_index)
    }

    /// Puts each of a list by old cluster in its place in a list by new cluster.
    pub fn move_by_cluster<T>(&self, old: impl IntoIterator<Item = T>, new: &mut [T]) {
        let kept = old.into_iter().zip(&self.clusters).filter_map(|(value, &position)| Some((value, position?)));
        kept.for_each(|(value, position)| new[position] = value);
    }

    /// Gives amounts by class their new ids, and drops those of classes that are gone.
    pub fn follow_classes(&self, amounts: &mut Vec<(ClassId, f64)>) {
        amounts.retain_mut(|(class, _)| self.class(*class).map(|new| *class = new).is_some());
    }
}

fn positions<Name: Hash + Eq>([old, new]: [impl Iterator<Item = Name>; 2]) -> Vec<Option<usize>> {
    let new: HashMap<_, _> = new.zip(0..).collect();
    old.map(|name| new.get(&name).copied()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn server_is_followed_by_its_name_within_its_cluster() {
        let old = Config::from_toml("cluster.ams.servers = ['127.0.0.1']\ncluster.fra.servers = ['127.0.0.2']");
        let new = Config::from_toml("cluster.fra.servers = ['127.0.0.1', '127.0.0.3', '127.0.0.2']");
        let ids = Renumbering::new(&old, &new);
        assert_eq!([0, 1].map(|old| ids.cluster(ClusterId(old))), [None, Some(ClusterId(0))]);
        assert_eq!([0, 1].map(|old| ids.server(ServerId(old))), [None, Some(ServerId(2))]);
    }
}

//! Finds clusters, servers and classes by the names that requests and commands give.

use super::ids::{ClassId, ClusterId, ServerId};
use super::model::Config;
use super::suggest::nearest;

/// Enough of an unknown name to recognise it: no real one is longer.
const MAX_QUOTED_CHARACTERS: usize = 64;

#[derive(Debug, thiserror::Error)]
pub enum UnknownName {
    #[error("unknown cluster {0}")]
    Cluster(String),
    #[error("cluster \"{0}\" has no server {1}")]
    Server(String, String),
    #[error("unknown class {0}")]
    Class(String),
    #[error("unknown cluster or server {0}")]
    ClusterOrServer(String),
}

impl Config {
    pub fn cluster_named(&self, name: &str) -> Result<ClusterId, UnknownName> {
        let found = self.clusters.binary_search_by(|cluster| cluster.name.as_str().cmp(name));
        let known = self.clusters.iter().map(|cluster| cluster.name.as_str());
        found.map(ClusterId::from_index).map_err(|_| UnknownName::Cluster(quote(name, known)))
    }

    pub fn server_named(&self, cluster: ClusterId, name: &str) -> Result<ServerId, UnknownName> {
        let cluster = &self.clusters[cluster.index()];
        let servers = cluster.servers.iter().map(|&id| (id, self.servers[id.index()].name.as_str()));
        let found = servers.clone().find(|server| server.1 == name).map(|server| server.0);
        found.ok_or_else(|| UnknownName::Server(cluster.name.clone(), quote(name, servers.map(|server| server.1))))
    }

    /// For where a server may be named too. The nearest cluster would then be a dangerous guess at a server's name.
    pub fn cluster_named_beside_servers(&self, name: &str) -> Result<ClusterId, UnknownName> {
        self.cluster_named(name).map_err(|unknown| match self.servers.iter().find(|server| server.name == name) {
            Some(server) => {
                let cluster = &self.clusters[server.cluster.index()].name;
                UnknownName::Cluster(format!("{name:?}; did you mean the server \"{cluster}/{name}\"?"))
            }
            None => unknown,
        })
    }

    /// For a name that could have been either.
    pub fn unknown_cluster_or_server(&self, name: &str) -> UnknownName {
        let clusters = self.clusters.iter().map(|cluster| cluster.name.as_str());
        let servers = self.servers.iter().map(|server| server.name.as_str());
        UnknownName::ClusterOrServer(quote(name, clusters.chain(servers)))
    }

    pub fn class_named(&self, name: &str) -> Result<ClassId, UnknownName> {
        let known = self.declared_classes().iter().map(|class| class.name.as_str());
        let found = known.clone().position(|known| known == name);
        found.map(ClassId::from_index).ok_or_else(|| UnknownName::Class(quote(name, known)))
    }
}

fn quote<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let quoted: String = name.chars().take(MAX_QUOTED_CHARACTERS).collect();
    match nearest(&quoted, known) {
        Some(meant) => format!("{quoted:?}; did you mean {meant:?}?"),
        None => format!("{quoted:?}"),
    }
}

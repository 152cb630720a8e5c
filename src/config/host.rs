//! Clusters that are a host name in place of servers: another CDN, or the origin.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ids::{ClusterId, Serial};
use super::model::{Class, Config, Pattern, Server};
use super::prefix::Family;

/// The target of a CNAME. It is never a wildcard.
#[derive(Debug, PartialEq, Eq)]
pub struct Host {
    pub pattern: Pattern,
    /// In lower case and without a last dot. It may hold `{serial}`.
    pub text: Arc<str>,
}

/// An address, or the name of a host.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Endpoint {
    Address(IpAddr),
    Host(String),
}

impl Host {
    pub fn has_serial(&self) -> bool {
        matches!(self.pattern, Pattern::Serial { .. })
    }

    /// Only names with a serial lead to a host that needs one.
    pub fn name(&self, serial: Option<Serial>) -> String {
        serial.map_or_else(|| self.text.to_string(), |serial| self.text.replace("{serial}", &serial.0.to_string()))
    }
}

impl Endpoint {
    pub fn address(&self) -> Option<IpAddr> {
        match self {
            Self::Address(address) => Some(*address),
            Self::Host(_) => None,
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Host(name) => name.fmt(f),
        }
    }
}

impl Server {
    /// Whether it has a health in this family. A host has the same in both.
    pub fn has_family(&self, family: Family) -> bool {
        self.host.is_some() || self.address(family).is_some()
    }

    pub fn endpoint(&self, family: Family) -> Option<Endpoint> {
        let host = || self.host.as_ref().map(|host| Endpoint::Host(host.name(None)));
        self.address(family).map(Endpoint::Address).or_else(host)
    }
}

impl Config {
    /// The host that a cluster is, if it is one.
    pub fn host(&self, cluster: ClusterId) -> Option<&Host> {
        self.servers[self.clusters[cluster.index()].servers.first()?.index()].host.as_deref()
    }

    /// Whether the cluster has an address of this family for the class, or lets one join.
    pub fn has_address(&self, cluster: ClusterId, class: &Class, family: Family) -> bool {
        let cluster = &self.clusters[cluster.index()];
        let mut servers = cluster.servers.iter().map(|server| &self.servers[server.index()]);
        servers.any(|server| server.pool == class.pool && server.address(family).is_some())
            || cluster.join.as_ref().is_some_and(|join| join.allows(&class.pool, family))
    }

    /// Whether the class has hosts that answer for this family. They add none to those of its servers: every query
    /// for it would get the CNAME, which a resolver then follows for the other family too.
    pub fn overflows(&self, class: &Class, family: Family) -> bool {
        let has = |family| class.clusters.iter().any(|&cluster| self.has_address(cluster, class, family));
        class.clusters.iter().any(|&cluster| self.host(cluster).is_some())
            && (has(family) || !Family::BOTH.into_iter().any(has))
    }
}

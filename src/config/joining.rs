//! The terms on which a server may join a cluster, and a config with the servers that have.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ids::{ClusterId, ServerId};
use super::model::{Config, Origin, Server};
use super::sections::{WEIGHTS, parse_address, parse_server_name};

/// What a server says of itself when it joins.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Announcement {
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
    pub weight: Option<f64>,
    pub pool: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum Unfit {
    #[error("cluster \"{0}\" has no join prefixes in the router's config")]
    Closed(String),
    #[error("{0} is outside the join prefixes of cluster \"{1}\"")]
    Outside(IpAddr, String),
    #[error("{0}")]
    Invalid(String),
}

impl Config {
    /// The server that an announcement stands for, if it meets the cluster's terms.
    pub fn applicant(&self, id: ClusterId, name: &str, announcement: &Announcement) -> Result<Server, Unfit> {
        let cluster = &self.clusters[id.index()];
        let join = cluster.join.as_ref().ok_or_else(|| Unfit::Closed(cluster.name.clone()))?;
        let server = Server {
            name: parse_server_name(name).map_err(Unfit::Invalid)?,
            cluster: id,
            ipv4: announcement.ipv4,
            ipv6: announcement.ipv6,
            host: None,
            weight: announcement.weight.unwrap_or(1.0),
            pool: announcement.pool.as_ref().unwrap_or(&join.pools[0]).clone(),
            check: join.check,
            probe_address: None,
            origin: if join.check.is_some() { Origin::Joining } else { Origin::Joined },
        };
        if server.addresses().next().is_none() {
            return Err(Unfit::Invalid("a server needs ipv4, ipv6 or both".to_owned()));
        }
        for address in server.addresses() {
            if parse_address(&address.to_string()).map_err(Unfit::Invalid)? != address {
                return Err(Unfit::Invalid(format!("{address} is an IPv4 address; its key is ipv4")));
            }
            if !join.prefixes.iter().any(|prefix| prefix.contains(address)) {
                return Err(Unfit::Outside(address, cluster.name.clone()));
            }
        }
        if !WEIGHTS.contains(&server.weight) {
            return Err(Unfit::Invalid(format!("weight must be from {:e} to {:e}", WEIGHTS.start(), WEIGHTS.end())));
        }
        if !join.pools.contains(&server.pool) {
            return Err(Unfit::Invalid(format!("pool must be in the cluster's join_pools: {}", join.pools.join(", "))));
        }
        Ok(server)
    }

    /// The joined servers come last, so every id of `self` means the same in the result.
    pub fn with_joined(&self, joined: impl IntoIterator<Item = Server>) -> Self {
        let mut config = self.clone();
        for server in joined {
            config.clusters[server.cluster.index()].servers.push(ServerId::from_index(config.servers.len()));
            config.servers.push(server);
        }
        config
    }

    /// For each server, the id that it had in `former`, which has the same clusters.
    pub fn former_ids(&self, former: &Self) -> Vec<Option<ServerId>> {
        let ids = former.servers.iter().enumerate();
        let ids: HashMap<_, _> = ids.map(|(at, it)| ((it.cluster, &it.name), ServerId::from_index(at))).collect();
        self.servers.iter().map(|server| ids.get(&(server.cluster, &server.name)).copied()).collect()
    }
}

impl From<&Server> for Announcement {
    fn from(server: &Server) -> Self {
        Self { ipv4: server.ipv4, ipv6: server.ipv6, weight: Some(server.weight), pool: Some(server.pool.clone()) }
    }
}

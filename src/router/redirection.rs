//! Turns a cluster, a name and a path into the URLs of edges.

use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::question::{QueryName, RequestTarget};
use crate::answer::Ask;
use crate::config::{ClusterId, Destination, Family, Serial};
use crate::hashing::Content;
use crate::steering::{MapUnit, Steering};

/// A player that has tried two servers in each of three clusters has a fault of its own.
const CLUSTERS: usize = 3;
const SERVERS_PER_CLUSTER: u8 = 2;

/// Who wants which object.
pub struct Visit {
    pub host: QueryName,
    pub target: RequestTarget,
    pub peer: IpAddr,
    /// The peer, unless that is a listed proxy.
    pub client: IpAddr,
}

/// What a player is sent.
#[derive(Debug, Serialize)]
pub struct Choices {
    pub ttl: u32,
    /// Best first. A redirect leads to the first.
    pub choices: Vec<EdgeUrl>,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct EdgeUrl {
    pub url: String,
    /// `None` for fallback addresses.
    pub cluster: Option<String>,
}

/// How a request to the redirect listener ended. `result as usize` is the position in [`Self::NAMED`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RedirectResult {
    Redirected,
    Listed,
    Preflight,
    UnknownHost,
    Unavailable,
    Invalid,
}

#[derive(Debug, Default)]
pub struct RedirectCounts([AtomicU64; RedirectResult::NAMED.len()]);

/// One object of a steered name, for one client.
pub(super) struct Object<'a> {
    pub steering: &'a Steering,
    pub ask: Ask,
    pub host: &'a QueryName,
    pub target: &'a RequestTarget,
}

impl RedirectResult {
    pub const NAMED: [&str; 6] = ["redirected", "listed", "preflight", "unknown_host", "unavailable", "invalid"];
}

impl RedirectCounts {
    pub fn add(&self, result: RedirectResult) {
        self.0[result as usize].fetch_add(1, Ordering::Relaxed);
    }

    pub fn at(&self, position: usize) -> u64 {
        self.0[position].load(Ordering::Relaxed)
    }
}

/// The client's own comes first, as it is known to work for it.
pub(super) fn families(client: IpAddr) -> [Family; 2] {
    if client.is_ipv4() { [Family::V4, Family::V6] } else { [Family::V6, Family::V4] }
}

impl Object<'_> {
    /// At `first`, and then at the client's next clusters.
    pub fn ranked(&self, first: ClusterId) -> Vec<EdgeUrl> {
        let (Steering { config, map, healthy, .. }, ask) = (self.steering, &self.ask);
        let service = &config.services[ask.service.index()];
        let network = map.locate_client(ask.resolver, ask.subnet).network;
        let unit = MapUnit { network, class: service.class, family: ask.family };
        let serial = if service.sticky { ask.serial } else { Some(Serial(fastrand::u32(..))) };
        let content = Content::new(&service.name, serial).object(service.redirect.hashed.of(self.target.as_str()));

        let mut urls = Vec::new();
        for id in [first].into_iter().chain(self.steering.next_clusters(unit, first)).take(CLUSTERS) {
            let is_down = !healthy.can_serve(id, unit.class, unit.family);
            let pool = self.steering.pools(is_down).get(id, unit.class, unit.family);
            let cluster = &config.clusters[id.index()].name;
            if let Some(host) = config.host(id) {
                let url = self.url(Destination::Host(&host.name(ask.serial)));
                urls.push(EdgeUrl { url, cluster: Some(cluster.clone()) });
                continue;
            }
            for at in pool.first(content, SERVERS_PER_CLUSTER, &[]) {
                let name = &config.servers[pool.servers[at].index()].name;
                let url = self.url(Destination::Server { cluster, name, address: pool.addresses[at] });
                urls.push(EdgeUrl { url, cluster: Some(cluster.clone()) });
            }
        }
        // A template that names only the cluster is the same for all its servers.
        urls.dedup_by(|one, other| one.url == other.url);
        urls
    }

    pub fn at_fallback(&self, addresses: &[IpAddr]) -> Vec<EdgeUrl> {
        addresses
            .iter()
            .map(|&address| EdgeUrl { url: self.url(Destination::Fallback(address)), cluster: None })
            .collect()
    }

    fn url(&self, destination: Destination) -> String {
        let template = &self.steering.config.services[self.ask.service.index()].redirect.target;
        template.url(destination, &self.host.to_string(), self.target.as_str())
    }
}

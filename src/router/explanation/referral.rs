//! The name servers that a resolver is referred to.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::answer::Ask;
use crate::steering::Steering;

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct ReferredNode {
    pub host: String,
    pub cluster: String,
    pub addresses: Vec<IpAddr>,
}

/// Empty if the service does not refer.
pub(super) fn nodes(steering: &Steering, ask: &Ask) -> Vec<ReferredNode> {
    let config = &steering.config;
    let Some(refer) = &config.services[ask.service.index()].refer else { return Vec::new() };
    let named = |server| refer.nodes.iter().find(|node| node.server == server);
    let nodes = steering.referred_nodes(ask).into_iter().filter_map(named).map(|node| ReferredNode {
        host: node.host.to_ascii(),
        cluster: config.clusters[config.servers[node.server.index()].cluster.index()].name.clone(),
        addresses: node.addresses.clone(),
    });
    nodes.collect()
}

//! `refer` in `[service.NAME]`.

use std::collections::HashMap;

use hickory_proto::rr::Name;

use super::domain::parse_domain;
use crate::config::ids::ServerId;
use crate::config::model::{Class, Cluster, MAX_ANSWERS, NameServer, Pattern, Refer, Server, Service, WhenDown};
use crate::config::read::{Integer, Located, Table, Text};

/// A resolver far from the top level pays for that round trip once an hour.
pub const TTL: u32 = 3600;
/// The least that outlives a site. Some resolvers ask all the nodes alike, so each further site costs them time.
const CLUSTERS: u8 = 2;
/// The shortest list of choices that a map holds.
const MAX_CLUSTERS: u8 = 8;
/// These shape the answers with addresses.
const ADDRESS_KEYS: [&str; 6] = ["serials", "sticky", "https", "choice", "redirect_to", "redirect_hash"];

/// Reads the table. [`complete`] adds the nodes.
pub fn refer(table: &mut Table) -> Option<Refer> {
    let hosts = table.required("hosts", Located(Text(parse_domain)));
    let clusters = table.optional("clusters", Integer(CLUSTERS..=MAX_CLUSTERS)).unwrap_or(CLUSTERS);
    let (hosts, item) = hosts?;
    Some(Refer { hosts, clusters, nodes: Vec::new(), span: item.span() })
}

/// Names the nodes of a service that refers, and refuses the keys that do not go with that.
pub fn complete(service: &mut Service, table: &Table, class: &Class, clusters: &[Cluster], servers: &[Server]) {
    let Some(refer) = &mut service.refer else { return };
    for key in ADDRESS_KEYS.into_iter().filter(|key| table.item(key).is_some()) {
        table.error(key, format!("a service with refer takes no {key}"), "set it on the nodes that are referred to");
    }
    if service.names.iter().any(|name| !matches!(&name.pattern, Pattern::Name(name) if !name.is_wildcard())) {
        table.error("names", "a name with * or {serial} cannot be delegated", "name the subzone that holds it");
    }
    if matches!(service.when_down, WhenDown::Addresses(_)) {
        table.error("when_down", "a referral cannot hold bare addresses", r#"use "serve" or "servfail""#);
    }
    if usize::from(refer.clusters) * usize::from(*service.answers.start()) > MAX_ANSWERS {
        table.error("answers", format!("a referral names at most {MAX_ANSWERS} nodes"), "lower this, or clusters");
    }
    let mut taken = HashMap::new();
    for cluster in class.clusters.iter().map(|id| &clusters[id.index()]) {
        if cluster.join.as_ref().is_some_and(|join| join.pools.contains(&class.pool)) {
            let message = format!("servers may join pool \"{}\" of cluster \"{}\"", class.pool, cluster.name);
            table.error("refer", message, "list the nodes in servers, in a pool that none may join");
        }
        for &id in cluster.servers.iter().filter(|id| servers[id.index()].pool == class.pool) {
            let server = &servers[id.index()];
            let target = format!("{}/{}", cluster.name, server.name);
            if server.addresses().next().is_none() {
                let help = "give the service a class without that cluster";
                return table.error("refer", format!("{target} has no address, so it cannot be referred to"), help);
            }
            let Some(node) = name_server(id, server, cluster, &refer.hosts) else {
                return table.error("refer", format!("the host name of {target} is too long"), "shorten hosts");
            };
            if let Some(other) = taken.insert(node.host.clone(), target.clone()) {
                table.error("refer", format!("{other} and {target} would both be {}", node.host), "rename one");
            }
            refer.nodes.push(node);
        }
    }
    refer.nodes.sort_by_key(|node| node.server);
}

fn name_server(id: ServerId, server: &Server, cluster: &Cluster, hosts: &Name) -> Option<NameServer> {
    let label = |name: &str| name.to_ascii_lowercase().replace(['.', ':', '_'], "-").into_bytes();
    let host = hosts.prepend_label(&label(&cluster.name)[..]).ok()?.prepend_label(&label(&server.name)[..]).ok()?;
    Some(NameServer { server: id, host, addresses: server.addresses().collect() })
}

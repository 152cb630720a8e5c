//! `[class.NAME]`.

use std::time::Duration;

use super::cluster::Inventory;
use super::machine::DEFAULT_POOL;
use super::map::MAX_LIST;
use super::unique::unique;
use crate::config::ids::{ClassId, ClusterId};
use crate::config::model::Class;
use crate::config::read::{List, Located, Names, Number, Table, Text, Time, parse_name};

pub const DEFAULT_CLASS: &str = "default";

/// A lost packet costs up to a retransmission timeout, which starts at a second (RFC 6298): 10 ms for each 1% of loss.
const DEFAULT_LOSS_PENALTY: Duration = Duration::from_millis(10);

/// `inventory` is `None` if some clusters could not be read.
pub fn class(
    id: ClassId,
    name: &str,
    table: &mut Table,
    clusters: &Names<ClusterId>,
    inventory: Option<&Inventory>,
) -> Option<Class> {
    let errors = table.errors();
    let load_per_query = table.optional("load_per_query", Number(1e-6..=1e12)).unwrap_or(1.0);
    let loss_penalty = table.optional("loss_penalty", Time(Duration::ZERO..=Duration::from_secs(1)));
    let loss_penalty = loss_penalty.unwrap_or(DEFAULT_LOSS_PENALTY);
    let listed = table.optional("clusters", List(Located(clusters), 1..=MAX_LIST));
    let pool = table.optional("pool", Located(Text(parse_name)));
    let Inventory { pools, classes, .. } = inventory.filter(|_| table.errors() == errors)?;

    let pool_name = pool.as_ref().map_or(DEFAULT_POOL, |(name, _)| name);
    let mut clusters: Vec<_> =
        pools.iter().filter(|(_, pool)| pool == pool_name).map(|&(cluster, _)| cluster).collect();
    clusters.dedup();
    if let Some((_, item)) = &pool
        && clusters.is_empty()
    {
        let mut pools: Vec<&str> = pools.iter().map(|(_, pool)| pool.as_str()).collect();
        pools.sort_unstable();
        pools.dedup();
        item.unknown("pool", &pools);
        return None;
    }
    let admits = |cluster: &ClusterId| classes.get(cluster).is_none_or(|carried| carried.contains(&id));
    if let Some(listed) = listed {
        for (_, item) in listed.iter().filter(|(cluster, _)| !admits(cluster)) {
            item.error(format!("this cluster's classes leave out \"{name}\""), "add it there, or take it off the list");
        }
        for (_, item) in listed.iter().filter(|(cluster, _)| clusters.binary_search(cluster).is_err()) {
            let message = format!("this cluster has no server in pool \"{pool_name}\"");
            item.error(message, "give it one, or take it off the list");
        }
        clusters = unique("cluster", listed);
        clusters.sort_unstable();
    }
    clusters.retain(admits);
    Some(Class {
        name: name.to_owned(),
        load_per_query,
        loss_penalty,
        clusters,
        pool: pool_name.to_owned(),
        parent: None,
    })
}

//! Breaks edges and whole clusters, and mends them.

use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;

use crate::outages::{Cause, Outages};
use crate::run::{Run, deck};
use crate::sites::{CLUSTERS, SERVERS, address, servers_of};
use crate::support::Edge;

type Damage = fn(&mut Edge);

/// With whether it strikes a whole cluster.
const FAULTS: [(&str, bool, Damage); 5] = [
    ("edge refuses", false, Edge::kill),
    ("edge hangs", false, |edge| edge.hang()),
    ("edge answers 503", false, |edge| edge.respond(503, "broken")),
    ("cluster refuses", true, Edge::kill),
    ("cluster hangs", true, |edge| edge.hang()),
];

/// One fault at a time. With one drain beside it, some cluster always works.
pub fn break_and_mend(run: &Run, outages: &Outages, edges: &mut [Edge], mut random: Rng) -> Result<()> {
    deck(FAULTS, random.fork()).try_for_each(|(kind, is_whole, damage)| {
        run.pause(Duration::from_millis(random.u64(1000..8000)))?;
        let (cluster, server) = (random.usize(..CLUSTERS.len()), random.usize(..SERVERS));
        let (servers, target) = if is_whole {
            (servers_of(cluster), CLUSTERS[cluster].0.to_owned())
        } else {
            (server..server + 1, address(server).to_string())
        };
        let mut apply = |change: Damage| {
            edges[servers.clone()].iter_mut().for_each(change);
            Ok(())
        };
        run.count_fault(kind, &target);
        let outage = outages.begin(Cause::Dead, servers.clone(), || apply(damage))?;
        // Well past the longest grace.
        run.pause(Duration::from_millis(random.u64(18_000..30_000)))?;
        run.note(&format!("mended: {target}"));
        outages.end(outage, || apply(Edge::revive))
    })
}

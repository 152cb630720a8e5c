//! Tells a plan what the running router knows.

use super::handle::Live;
use super::snapshot::Snapshot;
use crate::config::{Family, Origin, ServerId};
use crate::plan::{Observed, ObservedCluster, ObservedDemand, ObservedRoundTrip, ObservedServer};
use crate::steering::MapUnit;
use crate::system::unix_time;

impl Live {
    pub fn observed(&self) -> Observed {
        observe(&self.snapshots.load_full())
    }
}

pub(super) fn observe(snapshot: &Snapshot) -> Observed {
    let drains = snapshot.drains.in_force(unix_time()).map(|(target, _)| target.clone()).collect();
    Observed { demand: demand(snapshot), clusters: clusters(snapshot), round_trips: round_trips(snapshot), drains }
}

fn demand(Snapshot { round, .. }: &Snapshot) -> Vec<ObservedDemand> {
    let (config, map) = (&round.steering.config, &round.steering.map);
    let units = round.demands.iter().map(|&(unit, demand)| {
        let MapUnit { network: id, class, family } = round.steering.units.get(unit);
        let network = map.network(id);
        let apart = map.busiest_prefixes(id).first().filter(|_| id.index() >= map.network_count());
        ObservedDemand {
            prefix: apart.unwrap_or(&network.example).to_string(),
            one_block: apart.is_none() && network.is_one_block,
            network: apart.is_none().then(|| format!("{:016x}", network.key)),
            class: config.classes[class.index()].name.clone(),
            address_type: family.into(),
            demand,
        }
    });
    units.collect()
}

fn clusters(snapshot: &Snapshot) -> Vec<ObservedCluster> {
    let Snapshot { roster, hearing, passing, round, .. } = snapshot;
    let server = |&id: &ServerId| {
        let server = &roster.config.servers[id.index()];
        let is_unwilling = hearing.alarm(server.cluster, id).is_some();
        let [ipv4_down, ipv6_down] =
            Family::BOTH.map(|family| is_unwilling || server.has_family(family) && !passing.is_healthy(id, family));
        (server.origin != Origin::Joining).then(|| ObservedServer {
            name: server.name.clone(),
            joined: server.origin == Origin::Joined,
            ipv4: server.ipv4,
            ipv6: server.ipv6,
            weight: server.weight,
            pool: server.pool.clone(),
            ipv4_down,
            ipv6_down,
        })
    };
    let clusters = roster.config.clusters.iter().zip(&round.clusters).map(|(cluster, state)| ObservedCluster {
        name: cluster.name.clone(),
        unsteered: state.unsteered,
        servers: cluster.servers.iter().filter_map(server).collect(),
    });
    clusters.collect()
}

fn round_trips(Snapshot { generation, roster, .. }: &Snapshot) -> Vec<ObservedRoundTrip> {
    // Copied first, so that the lock is soon free for new measurements.
    let records: Vec<_> = generation.learning.round_trips().records().collect();
    let now = generation.learning.now();
    let held = records.into_iter().map(|record| ObservedRoundTrip {
        prefix: record.prefix.to_string(),
        cluster: roster.config.clusters[record.cluster.index()].name.clone(),
        rtt_ms: record.round_trip.milliseconds(),
        loss: record.loss,
        samples: record.weight,
        age_seconds: now.saturating_sub(record.at).as_secs() as u32,
    });
    held.collect()
}

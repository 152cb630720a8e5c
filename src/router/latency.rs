//! Round trips as the API takes and shows them, by name and not by id.

use std::net::IpAddr;
use std::sync::atomic::Ordering;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::learner::Learning;
use super::snapshot::Snapshot;
use crate::config::{Config, UnknownName};
use crate::map::{Effects, Sample};

/// A measurement as it is sent.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PostedRoundTrip {
    pub prefix: String,
    pub cluster: String,
    pub rtt_ms: f64,
    pub loss: Option<f64>,
    pub samples: Option<f64>,
}

#[derive(Debug, thiserror::Error)]
pub enum LatencyError {
    #[error("measurement {number}: {cause}")]
    Invalid { number: usize, cause: anyhow::Error },
    #[error("measurements are coming faster than they can be taken in; send these again later")]
    Busy,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct PingTargets {
    targets: Vec<PingTarget>,
}

#[derive(Debug, Serialize, JsonSchema)]
struct PingTarget {
    prefix: String,
    address: IpAddr,
}

/// A posted measurement that covers a client, smoothed.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct HeldRoundTrip {
    pub prefix: String,
    pub cluster: String,
    pub rtt_ms: f64,
    pub loss: f64,
    pub age_seconds: f64,
    /// From 1 while it is fresh to 0 when it is forgotten.
    pub weight: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct LatencyCounts {
    pub accepted: u64,
    pub evicted: u64,
    pub held: usize,
    pub effects: Effects,
    pub derivation_seconds: f64,
}

impl PostedRoundTrip {
    fn resolve(&self, config: &Config) -> anyhow::Result<Sample> {
        let (prefix, cluster) = (self.prefix.parse()?, config.cluster_named(&self.cluster)?);
        Ok(Sample::new(prefix, cluster, self.rtt_ms, self.loss.unwrap_or(0.0), self.samples.unwrap_or(1.0))?)
    }
}

impl Learning {
    pub fn post(&self, config: &Config, posted: &[PostedRoundTrip]) -> Result<(), LatencyError> {
        let resolve = |(it, number): (&PostedRoundTrip, _)| {
            it.resolve(config).map_err(|cause| LatencyError::Invalid { number, cause })
        };
        let samples: Vec<_> = posted.iter().zip(1..).map(resolve).collect::<Result<_, _>>()?;
        if self.offer(&samples) { Ok(()) } else { Err(LatencyError::Busy) }
    }

    pub fn covering(&self, config: &Config, client: IpAddr) -> Vec<HeldRoundTrip> {
        let now = self.now();
        let held = self.round_trips().around(client, now).into_iter().map(|(record, weight)| HeldRoundTrip {
            prefix: record.prefix.to_string(),
            cluster: config.clusters[record.cluster.index()].name.clone(),
            rtt_ms: record.round_trip.milliseconds(),
            loss: record.loss,
            age_seconds: now.saturating_sub(record.at).as_secs_f64(),
            weight,
        });
        held.collect()
    }

    pub fn counts(&self) -> LatencyCounts {
        let latest = self.latest.load();
        LatencyCounts {
            accepted: self.accepted.load(Ordering::Relaxed),
            evicted: latest.evicted,
            held: latest.held,
            effects: latest.effects,
            derivation_seconds: latest.derivation_time.as_secs_f64(),
        }
    }
}

impl PingTargets {
    pub(super) fn new(snapshot: &Snapshot, cluster: &str, limit: usize) -> Result<Self, UnknownName> {
        let targets = snapshot.round.ping_targets(snapshot.generation.tables.config.cluster_named(cluster)?, limit);
        let targets = targets.iter().map(|it| PingTarget { prefix: it.prefix.to_string(), address: it.address });
        Ok(Self { targets: targets.collect() })
    }
}

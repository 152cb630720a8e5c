//! Keeps posted measurements over a restart. Times are durations since the Unix epoch.

use std::borrow::Cow;
use std::time::Duration;

use anyhow::{Context, anyhow};
use serde::{Deserialize, Serialize};

use super::folder::{StateDir, WriteError};
use super::format::Format;
use crate::config::{ClusterId, Config};
use crate::map::{RoundTrips, Sample};

const FILE: &str = "round-trips.json";
/// Has room for twice what a full store takes with the longest prefixes and names.
const FORMAT: Format = Format { version: 1, max_bytes: 200 << 20 };

#[derive(Default, Serialize, Deserialize)]
struct Contents<'a> {
    measurements: Vec<Row<'a>>,
}

/// Prefix, cluster, round trip in milliseconds, loss, weight, and Unix time in seconds.
type Row<'a> = (String, Cow<'a, str>, f64, f32, f32, u64);

pub fn save_round_trips(config: &Config, round_trips: &RoundTrips) -> Result<(), WriteError> {
    FORMAT.write(&StateDir::new(&config.state_dir), FILE, &Contents::new(config, round_trips))
}

/// A file that cannot be used gets a warning, and gives nothing. Clusters that are gone are left out.
pub fn restore_round_trips(config: &Config, now: Duration) -> RoundTrips {
    let path = StateDir::new(&config.state_dir).path_of(FILE);
    let restore = || {
        let contents: Contents = FORMAT.read(&path)?.unwrap_or_default();
        contents.resolve(config, now).with_context(|| format!("{} is damaged", path.display()))
    };
    restore().unwrap_or_else(|error| {
        tracing::warn!(error = format!("{error:#}"), "round trips will be measured anew");
        RoundTrips::new(config.map.latency_expiry)
    })
}

/// As the file has them.
pub fn encode_round_trips(config: &Config, round_trips: &RoundTrips) -> String {
    FORMAT.encode(&Contents::new(config, round_trips))
}

pub fn decode_round_trips(bytes: &[u8], config: &Config, now: Duration) -> anyhow::Result<RoundTrips> {
    FORMAT.decode::<Contents>(bytes).map_err(|fault| anyhow!("their list {fault}"))?.resolve(config, now)
}

impl<'a> Contents<'a> {
    fn new(config: &'a Config, round_trips: &RoundTrips) -> Self {
        let rows = round_trips.records().map(|it| {
            let (cluster, rtt_ms) =
                (Cow::from(&config.clusters[it.cluster.index()].name), it.round_trip.milliseconds());
            (it.prefix.to_string(), cluster, rtt_ms, it.loss as f32, it.weight as f32, it.at.as_secs())
        });
        Self { measurements: rows.collect() }
    }

    fn resolve(self, config: &Config, now: Duration) -> anyhow::Result<RoundTrips> {
        let mut round_trips = RoundTrips::new(config.map.latency_expiry);
        for (prefix, name, rtt_ms, loss, weight, at) in self.measurements {
            let Ok(index) = config.clusters.binary_search_by(|it| it.name.as_str().cmp(&name)) else { continue };
            let sample = Sample::new(prefix.parse()?, ClusterId::from_index(index), rtt_ms, loss.into(), weight.into());
            // A clock that was set back must not make a measurement last longer.
            round_trips.record(sample.with_context(|| format!("at {prefix}"))?, Duration::from_secs(at).min(now));
        }
        round_trips.expire(now);
        Ok(round_trips)
    }
}

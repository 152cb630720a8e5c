//! Keeps posted measurements over a restart. Times are durations since the Unix epoch.

use std::borrow::Cow;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::time::Duration;

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};

use super::folder::{StateDir, WriteError};
use crate::config::{ClusterId, Config};
use crate::map::{RoundTrips, Sample};

const FILE: &str = "round-trips.json";
const VERSION: u32 = 1;

/// Twice what a full store takes with the longest prefixes and names.
const MAX_BYTES: u64 = 200 << 20;

#[derive(Serialize, Deserialize)]
struct Saved<Rows> {
    version: u32,
    measurements: Rows,
}

/// Prefix, cluster, round trip in milliseconds, loss, weight, and Unix time in seconds.
type Row<'a> = (String, Cow<'a, str>, f64, f32, f32, u64);

pub fn save_round_trips(config: &Config, round_trips: &RoundTrips) -> Result<(), WriteError> {
    StateDir::new(&config.state_dir).write(FILE, encode_round_trips(config, round_trips).as_bytes())
}

pub fn encode_round_trips(config: &Config, round_trips: &RoundTrips) -> String {
    let rows = round_trips.records().map(|it| -> Row {
        let cluster = Cow::from(&config.clusters[it.cluster.index()].name);
        (
            it.prefix.to_string(),
            cluster,
            it.round_trip.milliseconds(),
            it.loss as f32,
            it.weight as f32,
            it.at.as_secs(),
        )
    });
    let saved = Saved { version: VERSION, measurements: rows.collect::<Vec<_>>() };
    serde_json::to_string(&saved).expect("it holds only text and numbers")
}

/// A file that cannot be used gets a warning, and gives nothing. Clusters that are gone are left out.
pub fn restore_round_trips(config: &Config, now: Duration) -> RoundTrips {
    let path = StateDir::new(&config.state_dir).path_of(FILE);
    let restored = match File::open(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(RoundTrips::new(config.map.latency_expiry)),
        opened => opened.map_err(Into::into).and_then(|file| read(file, config, now)),
    };
    restored.unwrap_or_else(|error| {
        tracing::warn!("cannot restore {}: {error:#}; round trips will be measured anew", path.display());
        RoundTrips::new(config.map.latency_expiry)
    })
}

fn read(file: File, config: &Config, now: Duration) -> anyhow::Result<RoundTrips> {
    ensure!(file.metadata()?.len() <= MAX_BYTES, "it is larger than the limit of {} MiB", MAX_BYTES >> 20);
    let mut bytes = Vec::new();
    file.take(MAX_BYTES).read_to_end(&mut bytes)?;
    decode_round_trips(&bytes, config, now)
}

pub fn decode_round_trips(bytes: &[u8], config: &Config, now: Duration) -> anyhow::Result<RoundTrips> {
    let Saved { version, .. } = serde_json::from_slice::<Saved<Option<serde::de::IgnoredAny>>>(bytes)?;
    ensure!(version == VERSION, "its format is version {version}, and this usher reads version {VERSION}");

    let mut round_trips = RoundTrips::new(config.map.latency_expiry);
    for (prefix, name, rtt_ms, loss, weight, at) in serde_json::from_slice::<Saved<Vec<Row>>>(bytes)?.measurements {
        let Ok(index) = config.clusters.binary_search_by(|cluster| cluster.name.as_str().cmp(&name)) else { continue };
        let sample = Sample::new(prefix.parse()?, ClusterId::from_index(index), rtt_ms, loss.into(), weight.into());
        // A clock that was set back must not make a measurement last longer.
        round_trips.record(sample.with_context(|| format!("at {prefix}"))?, Duration::from_secs(at).min(now));
    }
    round_trips.expire(now);
    Ok(round_trips)
}

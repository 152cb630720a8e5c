//! What `usher simulate` expects of the same site and workload.

use serde_json::Value;

use crate::setup::{EXPONENT, HitRatios, OBJECTS_PER_SERIAL, REQUESTS, SERIALS, config};
use crate::support::Folder;

/// The mean of the simulator's objects, which are from 10 kB to 1 MB, evenly over the orders of magnitude.
const MEAN_OBJECT_MB: f64 = 0.99 / (2.0 * std::f64::consts::LN_10);

const REQUESTS_PER_SECOND: usize = 100;
const PHASE_SECONDS: usize = REQUESTS / REQUESTS_PER_SECOND;

/// Simulated probes send nothing.
const ANY_PORT: u16 = 80;

/// For caches with room for `objects_held`, which is all that the prediction takes from the measurement.
pub fn predict(strategy: &str, answers: u8, objects_held: usize) -> HitRatios {
    let folder = Folder::with_config(&config(ANY_PORT, answers));
    folder.write("scenario.toml", scenario(objects_held));
    let printed = folder.run(&["simulate", "scenario.toml", "--config", "usher.toml", "--json"]).success();
    let results: Value = serde_json::from_str(&printed).unwrap();
    let outcome = results["strategies"].as_array().unwrap().iter().find(|outcome| outcome["name"] == strategy).unwrap();
    let ratios: Vec<f64> = serde_json::from_value(outcome["series"]["hit_ratio"].clone()).unwrap();
    let (before, after) = ratios.split_at(ratios.len() / 2);
    let mean = |ratios: &[f64]| ratios.iter().sum::<f64>() / ratios.len() as f64;
    HitRatios { before: mean(before), after: mean(after) }
}

fn scenario(objects_held: usize) -> String {
    let (duration, size_mb) = (2 * PHASE_SECONDS, (objects_held as f64 * MEAN_OBJECT_MB).round());
    format!(
        "lead_in = '{PHASE_SECONDS}s'\nduration = '{duration}s'
        [demand]\npeak = [0.01]
        [content]\nserials = {SERIALS}\nobjects = {OBJECTS_PER_SERIAL}
        serial_exponent = {EXPONENT}\nobject_exponent = {EXPONENT}
        [cache]\npolicy = 'lru'\nsize_mb = {size_mb}\nrequests_per_second = {REQUESTS_PER_SECOND}
        [[outage]]\nservers = 1\nat = '{PHASE_SECONDS}s'"
    )
}

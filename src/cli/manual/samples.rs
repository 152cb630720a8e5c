//! Each TOML sample loads, as a part of a config or as a scenario, and each JSON sample is JSON.

use toml::{Table, Value};

use super::assert_sound;
use super::page::Page;
use crate::config::Config;
use crate::input::{Diagnostics, Source};
use crate::simulate::Scenario;

/// What samples take for granted.
const BASE: &str = "
    zone = [{ name = 'cdn.example', file = 'cdn.example.zone' }]
    check.edge = { kind = 'http' }
    cluster.fra = { servers = ['203.0.113.1'] }
    cluster.iad = { servers = ['203.0.113.2'] }
    cluster.syd = { servers = ['203.0.113.3'] }";

#[test]
fn every_toml_sample_loads() {
    check("toml", load);
}

#[test]
fn every_json_sample_is_json() {
    check("json", |text| serde_json::from_str::<serde_json::Value>(text).map(drop).map_err(|error| error.to_string()));
}

#[test]
fn sample_with_a_mistake_is_found() {
    assert_eq!(["[cluster.fra]\ncapacity = 1", "[[outage]]\nat = '5m'"].map(load), [Ok(()), Ok(())]);
    assert!(load("[cluster.fra]\ncapacty = 1").unwrap_err().contains("capacty"));
}

fn check(language: &str, read: impl Fn(&str) -> Result<(), String>) {
    let (mut checked, mut faults) = (0, Vec::new());
    for page in Page::all() {
        for block in page.blocks.iter().filter(|block| block.language == language) {
            checked += 1;
            faults.extend(read(&block.text).err().map(|cause| page.fault(&block.text, cause)));
        }
    }
    assert_sound(checked, &faults);
}

fn load(sample: &str) -> Result<(), String> {
    let mut config = BASE.parse().unwrap();
    merge(&mut config, sample.parse().map_err(|error: toml::de::Error| error.to_string())?);
    let mut diagnostics = Diagnostics::default();
    let loads = Config::parse(&Source::new("as-a-config.toml", config.to_string()), &mut diagnostics).is_some()
        || Scenario::parse(&Source::new("as-a-scenario.toml", sample), &mut Diagnostics::default()).is_some();
    if loads { Ok(()) } else { Err(format!("it is no scenario, and no part of a config:\n{diagnostics}")) }
}

fn merge(base: &mut Table, sample: Table) {
    for (key, value) in sample {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(inner)), Value::Table(more)) => merge(inner, more),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

//! Makes configs, loads maps, and reads what that took.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use usher::unstable::{Config, Diagnostics, Location, Map, Source};

/// Without a service, no map is loaded.
const SERVICE: &str = "[[zone]]\nname = 'cdn.example'\nfile = 'unread'\n[service.edge]\nnames = ['cdn.example']\n";

/// `more` is the rest of the config, and names files in `folder`.
pub fn config(folder: &Path, clusters: impl IntoIterator<Item = (Location, u32)>, more: &str) -> Result<Config> {
    let mut text = format!("{SERVICE}{more}\n[cluster]\n");
    for (index, (Location { latitude, longitude }, cost_us)) in clusters.into_iter().enumerate() {
        let servers = format!("['2001:db8::{index:x}']");
        text += &format!(
            "c{index:05} = {{ location = [{latitude}, {longitude}], cost = '{cost_us}us', servers = {servers} }}\n"
        );
    }
    let mut diagnostics = Diagnostics::default();
    Config::parse(&Source::new(folder.join("usher.toml"), text), &mut diagnostics)
        .with_context(|| diagnostics.to_string())
}

pub fn load(config: &Config) -> Result<(Map, Duration)> {
    let (mut diagnostics, start) = (Diagnostics::default(), Instant::now());
    let map = Map::load(config, &mut diagnostics);
    ensure!(diagnostics.errors() == 0, "{diagnostics}");
    Ok((map, start.elapsed()))
}

/// The megabytes that this process has resident, now and at its peak.
pub fn memory() -> Result<[f64; 2]> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let megabytes = |key: &str| {
        let line = status.lines().find_map(|line| line.strip_prefix(key))?;
        Some(line.split_whitespace().next()?.parse::<f64>().ok()? / 1024.0)
    };
    megabytes("VmRSS:").zip(megabytes("VmHWM:")).map(Into::into).context("the kernel tells no memory use")
}

//! A stage for a real router: stand-in sites with real agents, simulated clients, and a show that upsets both and tells what moved.
//!
//! Nothing here reaches into the router. It gets a config, probes, reports and queries, and is read as `status` and `explain`
//! read it.

mod agents;
mod clients;
mod edges;
mod show;
mod view;
mod world;

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::Context;
use tempfile::TempDir;
use tokio::time::Instant;

use crate::config::Config;
use crate::router::Live;
use edges::Edges;
use show::Show;

/// Dropping it ends the edges and removes the files.
pub struct Stage {
    edges: Edges,
    folder: TempDir,
}

impl Stage {
    /// Starts the edges, and writes the files of a router for them that listens on these loopback ports.
    pub async fn set(dns_port: u16, http_port: u16) -> anyhow::Result<Self> {
        let folder = TempDir::with_prefix("usher-demo-").context("cannot make a temporary folder; set TMPDIR")?;
        let stage = Self { edges: Edges::start().await?, folder };
        let zone = stage.folder.path().join(format!("{}.zone", world::ZONE_NAME));
        let config = world::config(dns_port, http_port, stage.edges.port);
        for (path, text) in [(stage.config_path(), config.as_str()), (zone, world::ZONE)] {
            fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(stage)
    }

    pub fn config_path(&self) -> PathBuf {
        self.folder.path().join("usher.toml")
    }

    /// The clients ask and the agents report for as long as the show lasts.
    pub async fn play(
        &self,
        config: &Config,
        router: &Live,
        http: SocketAddr,
        scene: Duration,
        loops: u32,
    ) -> anyhow::Result<()> {
        let dns = router.status().dns_listen[0];
        let is_surging = AtomicBool::new(false);
        let show = Show { router, edges: &self.edges, is_surging: &is_surging, scene, start: Instant::now() };
        show.introduce(dns, http, &self.config_path())?;
        tokio::select! {
            Err(error) = clients::ask(dns, self.edges.port, &is_surging) => Err(error),
            Err(error) = agents::report(config, http, self.edges.port) => Err(error),
            played = show.play(loops) => played,
        }
    }
}

//! `usher demo`: runs the router among stand-in sites and simulated clients.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use tracing::level_filters::LevelFilter;

use super::signals::{Signals, catch_hangups};
use super::{config_file, logging, serve, times};
use crate::demo::Stage;
use crate::handover::Running;
use crate::router::Setup;
use crate::transport::Sockets;

/// In less, the probes could not notice a failure before its repair.
const SCENE_LENGTHS: RangeInclusive<Duration> = Duration::from_secs(3)..=Duration::from_secs(3600);

/// Watch a real router handle a surge and a site failure; needs no files and no root
///
/// The sites are stand-in HTTP servers with real agents, and the clients are simulated. Every packet stays on loopback.
#[derive(Debug, clap::Args)]
pub struct Demo {
    /// The port for DNS; 0 takes a free one
    #[arg(long, value_name = "PORT", default_value_t = 5300)]
    dns_port: u16,
    /// The port for the API and metrics; 0 takes a free one
    #[arg(long, value_name = "PORT", default_value_t = 9353)]
    http_port: u16,
    /// How long each of a loop's five scenes lasts
    #[arg(long, value_name = "TIME", default_value = "12s", value_parser = times::within(SCENE_LENGTHS))]
    scene: Duration,
    /// End after this many loops
    #[arg(long, value_name = "COUNT", default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    loops: u32,
}

impl Demo {
    pub fn run(self) -> anyhow::Result<()> {
        // The show says in its own words what the router's warnings would.
        logging::start(LevelFilter::ERROR);
        serve::new_runtime()?.block_on(async {
            let mut signals = Signals::catch().context("cannot catch signals")?;
            // Unlike a server, a demo ends with its terminal.
            let mut hangup = catch_hangups().context("cannot catch signals")?;
            tokio::select! {
                biased;
                _ = hangup.recv() => Ok(()),
                _ = signals.stop() => Ok(()),
                played = self.play() => played,
            }
        })
    }

    async fn play(&self) -> anyhow::Result<()> {
        let stage = Stage::set(self.dns_port, self.http_port).await?;
        let path = stage.config_path();
        let setup = config_file::load(&path, |diagnostics| Setup::load(&path, diagnostics))?;
        let config = Arc::clone(&setup.tables.config);
        let mut running = Running::start(setup, Sockets::default())
            .await
            .map_err(|error| anyhow!("{error:#}\nTo run the demo on free ports, add --dns-port 0 --http-port 0"))?;
        running.router.upgrade_requests.close();
        stage.play(&config, running.router.live(), running.http.address(), self.scene, self.loops).await
    }
}

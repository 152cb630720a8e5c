//! `usher serve`: runs the router in the foreground.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use tokio::runtime::{self, Runtime};
use tracing::level_filters::LevelFilter;

use super::config_file::{self, ConfigFile};
use super::logging;
use super::signals::{Signals, catch_hangups};
use crate::http;
use crate::router::{Bound, Router, Setup};

/// Probes and HTTP mostly wait. Two threads keep one from stalling the other, and leave the cores to DNS.
const RUNTIME_THREADS: usize = 2;
/// Bounds the cores that scrapes and API reads can take from DNS.
const BLOCKING_THREADS: usize = 2;

/// Run the router in the foreground, until SIGTERM or SIGINT; SIGHUP reloads
#[derive(Debug, clap::Args)]
pub struct Serve {
    #[command(flatten)]
    config: ConfigFile,
}

impl Serve {
    pub fn run(self) -> anyhow::Result<()> {
        let path = self.config.find()?;
        logging::start(LevelFilter::INFO);
        let runtime = new_runtime()?;
        let result = runtime.block_on(serve(path));
        // A signal may have come while a large database was loading, which is not worth waiting for.
        runtime.shutdown_background();
        result
    }
}

pub fn new_runtime() -> anyhow::Result<Runtime> {
    let mut builder = runtime::Builder::new_multi_thread();
    builder.worker_threads(RUNTIME_THREADS).max_blocking_threads(BLOCKING_THREADS).thread_name("usher-async");
    builder.enable_all().build().context("cannot start the runtime")
}

/// Returns once the router answers. HTTP is up before that, so that `/healthz` answers during the first probes.
pub async fn start(setup: Setup) -> anyhow::Result<(Router, http::Server)> {
    let config = Arc::clone(&setup.tables.config);
    let bound = Bound::new(setup)?;
    let http = http::Server::start(&config, bound.handle()).await?;
    Ok((Router::start(bound).await?, http))
}

async fn serve(path: PathBuf) -> anyhow::Result<()> {
    let mut signals = Signals::catch().context("cannot catch signals")?;
    let mut hangups = catch_hangups().context("cannot catch signals")?;
    let (router, _http) = tokio::select! {
        started = load_and_start(path) => started?,
        signal = signals.stop() => {
            tracing::info!(%signal, "stopped while starting");
            return Ok(());
        }
    };
    let signal = loop {
        tokio::select! {
            signal = signals.stop() => break signal,
            // The log tells how it ends.
            _ = hangups.recv() => drop(router.live().reloads.request()),
        }
    };
    tracing::info!(%signal, "stopping");
    router.shutdown();
    Ok(())
}

async fn load_and_start(path: PathBuf) -> anyhow::Result<(Router, http::Server)> {
    let begun = Instant::now();
    tracing::info!(version = %env!("CARGO_PKG_VERSION"), config = ?path, "starting");
    let load = move || config_file::load(&path, |diagnostics| Setup::load(&path, diagnostics));
    let (router, http) = start(tokio::task::spawn_blocking(load).await??).await?;

    let status = router.live().status();
    let down = status.clusters.iter().flat_map(|cluster| &cluster.servers).filter(|it| !it.is_healthy()).count();
    let (tables, took) = (status.tables, format!("{:.2?}", begun.elapsed()));
    tracing::info!(
        zones = tables.zones,
        networks = tables.networks,
        clusters = tables.clusters,
        servers = tables.servers,
        down,
        %took,
        "ready"
    );
    Ok((router, http))
}

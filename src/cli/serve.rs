//! `usher serve`: runs the router in the foreground.

use std::path::PathBuf;
use std::pin::pin;
use std::time::{Duration, Instant};

use anyhow::Context;
use tokio::runtime::{self, Runtime};
use tokio::signal::unix::Signal;
use tracing::level_filters::LevelFilter;

use super::config_file::{self, ConfigFile};
use super::signals::{Signals, catch_hangups, catch_upgrades};
use super::{logging, supervision};
use crate::handover::{Handover, Inheritance, Predecessor, Program, Running};
use crate::input::Diagnostics;
use crate::router::{Setup, UpgradeError, Upgrades};
use crate::system::{self, Notice};
use crate::transport::Sockets;

/// Probes and HTTP mostly wait. Two threads keep one from stalling the other, and leave the cores to DNS.
const RUNTIME_THREADS: usize = 2;
/// Bounds the cores that scrapes and API reads can take from DNS.
const BLOCKING_THREADS: usize = 2;

/// Run the router in the foreground, until SIGTERM or SIGINT; SIGHUP reloads, SIGUSR2 upgrades
#[derive(Debug, clap::Args)]
pub struct Serve {
    #[command(flatten)]
    config: ConfigFile,
}

impl Serve {
    pub fn run(self) -> anyhow::Result<()> {
        let path = self.config.find()?;
        let inheritance = Inheritance::claim()?;
        system::limit_idle_memory();
        logging::start(LevelFilter::INFO);
        let runtime = new_runtime()?;
        let result = runtime.block_on(serve(path, inheritance));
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

/// The signals that a router heeds.
struct Orders {
    stops: Signals,
    hangups: Signal,
    upgrades: Signal,
}

enum Attempt {
    HandedOver(Box<Handover>),
    Failed(UpgradeError),
    Stopped(&'static str),
}

async fn serve(path: PathBuf, Inheritance { program, sockets, predecessor }: Inheritance) -> anyhow::Result<()> {
    let mut orders = Orders::catch().context("cannot catch signals")?;
    let mut running = tokio::select! {
        started = load_and_start(path, sockets, predecessor) => started?,
        signal = orders.stops.stop() => {
            tracing::info!(%signal, "stopped while starting");
            return Ok(());
        }
    };
    let (supervision, live) = (supervision::start(&running.router), running.router.live().clone());
    let signal = loop {
        let request = tokio::select! {
            signal = orders.stops.stop() => break signal,
            // The log tells how these two end.
            _ = orders.hangups.recv() => { drop(live.reloads.request()); continue }
            _ = orders.upgrades.recv() => { drop(live.upgrades.request(Upgrades::DEFAULT_TIMEOUT)); continue }
            Some(request) = running.router.upgrade_requests.recv() => request,
        };
        match orders.upgrade(&running, &program, request.timeout).await {
            Attempt::Stopped(signal) => break signal,
            Attempt::Failed(error) => {
                if let UpgradeError::Failed { messages, .. } = &error {
                    let messages = if messages.is_empty() { String::new() } else { format!("\n{messages}\n") };
                    tracing::error!("upgrade failed; this process goes on: {error}{messages}");
                }
                live.upgrades.note_failure(&error);
                let _ = request.reply.send(Err(error));
            }
            Attempt::HandedOver(handover) => {
                drop(supervision);
                let (upgraded, retired) = handover.retire(running).await;
                let (process_id, version) = (upgraded.process_id, &upgraded.version);
                tracing::info!(process_id, %version, "upgraded; finishing the open connections");
                let _ = request.reply.send(Ok(upgraded));
                tokio::select! {
                    () = retired.finish() => {}
                    _ = orders.stops.stop() => {}
                }
                retired.shutdown();
                return Ok(());
            }
        }
    };
    tracing::info!(%signal, "stopping");
    drop(supervision);
    Notice::Stopping.send();
    running.shutdown();
    Ok(())
}

impl Orders {
    fn catch() -> std::io::Result<Self> {
        Ok(Self { stops: Signals::catch()?, hangups: catch_hangups()?, upgrades: catch_upgrades()? })
    }

    /// A reload that is asked for meanwhile is left to whichever process is the router afterwards.
    async fn upgrade(&mut self, running: &Running, program: &Program, timeout: Duration) -> Attempt {
        let (mut preparing, mut wants_reload) = (pin!(Handover::prepare(running, program, timeout)), false);
        let prepared = loop {
            tokio::select! {
                biased;
                signal = self.stops.stop() => return Attempt::Stopped(signal),
                _ = self.hangups.recv() => wants_reload = true,
                _ = self.upgrades.recv() => tracing::warn!("SIGUSR2 is ignored: an upgrade is in progress"),
                prepared = &mut preparing => break prepared,
            }
        };
        let error = match prepared {
            Ok(mut handover) => match handover.bid_farewell(wants_reload).await {
                Ok(()) => return Attempt::HandedOver(Box::new(handover)),
                Err(error) => error,
            },
            Err(error) => error,
        };
        if wants_reload {
            drop(running.router.live().reloads.request());
        }
        Attempt::Failed(error)
    }
}

/// Gives the warnings too.
async fn load(path: PathBuf) -> anyhow::Result<(Setup, String)> {
    let loader = move || {
        let load = |diagnostics: &mut Diagnostics| Some((Setup::load(&path, diagnostics)?, diagnostics.to_string()));
        config_file::load(&path, load)
    };
    tokio::task::spawn_blocking(loader).await?
}

async fn load_and_start(path: PathBuf, sockets: Sockets, predecessor: Option<Predecessor>) -> anyhow::Result<Running> {
    let begun = Instant::now();
    tracing::info!(version = %env!("CARGO_PKG_VERSION"), config = ?path, "starting");
    let running = match predecessor {
        Some(predecessor) => predecessor.succeed(load(path), sockets).await?,
        None => Running::start(load(path).await?.0, sockets).await?,
    };

    let status = running.router.live().status();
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
    Ok(running)
}

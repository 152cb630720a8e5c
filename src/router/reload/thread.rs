//! Takes reloads one at a time, from the files to the snapshot, and frees what they replace.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{io, mem, thread};

use super::applying::{Failure, Reloader};
use super::loading::{Unloaded, still_changing};
use super::record::{Kind, ReloadError, Reloaded};
use super::requests::{Reloads, Request};
use super::settling::{Finding, Settling};
use crate::input::Diagnostics;
use crate::router::control_loop::Retired;
use crate::router::map_inputs::Stamps;
use crate::router::query_log::QueryLog;
use crate::router::setup::Tables;
use crate::system::{self, Notice};

/// Between looks at the map's files. Ten thousand geofeeds then take a few hundredths of a core.
const POLL: Duration = Duration::from_millis(500);

/// A file that overtakes this many loads in a row changes faster than it can be read.
const MOST_LOADS: usize = 3;

/// The running thread. Dropping it does not wait for a load in hand, which can then no longer take effect.
pub(in crate::router) struct Reloading(pub Reloads);

struct Worker {
    reloader: Reloader,
    reloads: Reloads,
    log: QueryLog,
    settling: Settling,
    retired: Retired,
    /// Since memory was last given back.
    has_loaded: bool,
}

impl Reloader {
    pub fn spawn(self, log: QueryLog) -> io::Result<Reloading> {
        let (reloads, requests) = Reloads::new();
        let settling = Settling::new(self.inputs.stamps.clone(), Instant::now());
        let worker = Worker {
            reloader: self,
            reloads: reloads.clone(),
            log,
            settling,
            retired: Retired::new(),
            has_loaded: false,
        };
        thread::Builder::new().name("usher-reload".to_owned()).spawn(move || worker.run(&requests))?;
        Ok(Reloading(reloads))
    }
}

impl Drop for Reloading {
    fn drop(&mut self) {
        self.0.stop();
    }
}

impl Worker {
    fn run(mut self, requests: &Receiver<Request>) {
        if let Err(error) = system::lower_thread_priority() {
            tracing::warn!(%error, "reloads will compete with answers for the processor");
        }
        loop {
            match requests.recv_timeout(POLL) {
                Ok(first) => {
                    let (mut replies, mut has_new_secrets) = (Vec::new(), false);
                    for request in [first].into_iter().chain(requests.try_iter()) {
                        match request {
                            Request::Reload(reply) => replies.push(reply),
                            Request::RenewSecrets => has_new_secrets = true,
                            Request::Stop => return,
                        }
                    }
                    if has_new_secrets {
                        self.renew_secrets();
                    }
                    if !replies.is_empty() {
                        Notice::Reloading.send();
                        let result = self.reload_on_request();
                        Notice::Ready.send();
                        replies.into_iter().for_each(|reply| drop(reply.send(result.clone())));
                    }
                }
                Err(RecvTimeoutError::Timeout) => self.watch(),
                Err(RecvTimeoutError::Disconnected) => return,
            }
            self.free_retired();
        }
    }

    fn reload_on_request(&mut self) -> Result<Reloaded, ReloadError> {
        tracing::info!(config = ?self.reloader.path, "reloading");
        let mut result = self.attempt(Reloader::reload_all);
        for _ in 1..MOST_LOADS {
            result = result.or_else(|_| self.attempt(Reloader::reload_all));
        }
        // Also after a refusal: a mistake in a zone must not keep a rotated file open.
        self.log.follow(&self.reloader.generation.tables.config);
        self.conclude(Kind::Config, result.unwrap_or_else(|path| Err(restless(&path))))
    }

    fn renew_secrets(&mut self) {
        match catch_unwind(AssertUnwindSafe(|| self.reloader.renew_secrets())) {
            Ok(Ok(retired)) => self.retired.extend(retired),
            _ => tracing::error!("the fleet's secrets are not in force; reload to try again"),
        }
    }

    fn watch(&mut self) {
        let files = &self.reloader.generation.tables.config.map;
        if !files.watch {
            return;
        }
        let result = match self.settling.look(Stamps::take(files), Instant::now()) {
            Finding::Nothing => return,
            Finding::Restless(path) => Err(restless(&path)),
            Finding::AtRest => {
                tracing::info!("a file of the map has changed; reloading the map");
                // If it is overtaken, the next look finds the change.
                let Ok(result) = self.attempt(Reloader::reload_map) else { return };
                result.inspect_err(|_| self.settling.give_up())
            }
        };
        let _ = self.conclude(Kind::Map, result);
    }

    /// The outer error is a file that changed meanwhile.
    fn attempt(
        &mut self,
        reload: fn(&mut Reloader, &mut Diagnostics) -> Result<Retired, Failure>,
    ) -> Result<Result<Reloaded, ReloadError>, PathBuf> {
        let (begun, former_map) = (Instant::now(), Arc::clone(&self.reloader.generation.tables.map));
        let mut diagnostics = Diagnostics::default();
        let result = catch_unwind(AssertUnwindSafe(|| reload(&mut self.reloader, &mut diagnostics)));
        self.has_loaded = true;
        match result.unwrap_or(Err(Failure::Fault)) {
            Ok(retired) => self.retired.extend(retired),
            Err(Failure::Unloaded(Unloaded::Overtaken(path))) => return Err(path),
            Err(Failure::Unloaded(Unloaded::Refused)) => return Ok(Err((&diagnostics).into())),
            Err(Failure::Fault) => return Ok(Err(ReloadError::Fault)),
        }
        self.settling = Settling::new(self.reloader.inputs.stamps.clone(), Instant::now());
        Ok(Ok(Reloaded {
            duration_seconds: begun.elapsed().as_secs_f64(),
            map_rebuilt: !Arc::ptr_eq(&former_map, &self.reloader.generation.tables.map),
            warnings: diagnostics.warnings(),
            messages: diagnostics.to_string(),
        }))
    }

    fn conclude(&self, kind: Kind, result: Result<Reloaded, ReloadError>) -> Result<Reloaded, ReloadError> {
        self.reloads.record().note(kind, &result);
        match &result {
            Ok(Reloaded { duration_seconds, map_rebuilt, warnings, messages }) => {
                if *warnings > 0 {
                    tracing::warn!("the reloaded files have warnings:\n{messages}\n");
                }
                let Tables { config, catalog, map } = &self.reloader.generation.tables;
                let (zones, networks) = (catalog.zone_count(), map.network_count());
                let (clusters, servers) = (config.clusters.len(), config.servers.len());
                let took = format!("{:.2?}", Duration::from_secs_f64(*duration_seconds));
                tracing::info!(zones, networks, clusters, servers, map_rebuilt, %took, "reloaded");
            }
            Err(ReloadError::Refused { messages, .. }) => {
                tracing::error!("reload refused; nothing has changed:\n{messages}\n");
            }
            Err(error) => tracing::error!(%error, "reload failed; nothing has changed"),
        }
        result
    }

    /// Each is held until nobody else has it, so that no busier thread is the one to free it.
    fn free_retired(&mut self) {
        let held = self.retired.len();
        self.retired.retain(|retired| Arc::strong_count(retired) > 1);
        if mem::take(&mut self.has_loaded) || self.retired.len() < held {
            system::release_freed_memory();
        }
    }
}

fn restless(path: &Path) -> ReloadError {
    let mut diagnostics = Diagnostics::default();
    diagnostics.push(still_changing(path));
    (&diagnostics).into()
}

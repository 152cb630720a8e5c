//! Starts and stops a router: sockets first, then a round of probes and an allocation, then answers.

use std::io;
use std::net::SocketAddr;
use std::num::NonZero;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;
use std::time::{Instant, SystemTime};

use arc_swap::ArcSwap;
use fastrand::Rng;

use super::control_loop::{Bell, ControlLoop};
use super::counters::QueryCounters;
use super::handle::{Handle, Live};
use super::inbox::Inbox;
use super::learner::{Learner, Learning};
use super::map_inputs::MapInputs;
use super::members::Members;
use super::reload::{Credentials, Reloader, Reloading};
use super::responder::Responder;
use super::setup::{Setup, Tables};
use super::snapshot::Generation;
use super::succession::authority;
use crate::answer::CookieSecrets;
use crate::config::Dns;
use crate::health::{IcmpError, Probes};
use crate::state::{SecretError, Secrets, StateDir};
use crate::transport::{BindError, EncryptedListeners, EncryptedServing, Listeners, Serving};

/// A router that has its DNS sockets, but does not read them yet. Queries wait in the sockets' buffers.
pub struct Bound {
    tables: Tables,
    path: PathBuf,
    inputs: MapInputs,
    credentials: Credentials,
    probes: Probes,
    cookies: CookieSecrets,
    listeners: Listeners,
    encrypted: Option<EncryptedListeners>,
    handle: Handle,
}

/// A router that answers. Dropping it stops it.
pub struct Router {
    reloading: Reloading,
    // Answers end before the loop that feeds them.
    serving: Serving,
    encrypted: Option<EncryptedServing>,
    control: ControlLoop,
    learner: Learner,
    live: Arc<Live>,
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Bind(#[from] BindError),
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error(transparent)]
    Icmp(#[from] IcmpError),
    #[error("cannot start the router's threads: {0}")]
    Threads(io::Error),
}

impl Bound {
    /// Binds the DNS sockets, and generates the secrets that are missing.
    pub fn new(setup: Setup) -> Result<Self, StartError> {
        let Setup { tables, path, inputs, probes, secrets, identity, http_identity } = setup;
        let listeners = Listeners::bind(&tables.config.dns)?;
        let encrypted = tables.config.dns.encrypted.as_ref().zip(identity.clone());
        let encrypted = encrypted.map(|(config, identity)| EncryptedListeners::bind(config, identity)).transpose()?;
        let state = StateDir::new(&tables.config.state_dir);
        let Secrets { keyring, cookies } = secrets.complete(&state)?;
        for address in listeners.addresses() {
            tracing::info!(%address, "listening for DNS");
        }
        let tls = http_identity.as_ref().inspect(|identity| state.note_certificate(identity));
        let tls = tls.map(|identity| identity.server_config(&["http/1.1"]));
        let keyring = Arc::new(ArcSwap::from_pointee(keyring));
        let handle = Handle { keyring: Arc::clone(&keyring), tls, live: Arc::new(OnceLock::new()) };
        let credentials = Credentials { keyring, dns: identity, http: http_identity };
        Ok(Self { tables, path, inputs, credentials, probes, cookies, listeners, encrypted, handle })
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// With the real port in place of 0.
    pub fn dns_addresses(&self) -> &[SocketAddr] {
        self.listeners.addresses()
    }
}

impl Router {
    /// Returns once it answers, which is at most a check's interval and timeout, a second and one step from now. The
    /// probes run on the current tokio runtime.
    pub async fn start(bound: Bound) -> Result<Self, StartError> {
        let dns_addresses = bound.dns_addresses().to_vec();
        let Bound { tables, path, inputs, credentials, probes, cookies, listeners, encrypted, handle } = bound;
        let bell = Bell::new();
        let health = Arc::new(probes.start(None, bell.ringer())?);
        let members = Members::restore(Arc::clone(&tables.config), &health, Instant::now());
        health.first_round().await;

        let lanes = lane_count(&tables.config.dns);
        let authority = authority(&tables, cookies, None);
        let learning = Arc::new(Learning::restore(&tables));
        let current_learning = Arc::new(Mutex::new(Arc::clone(&learning)));
        let learner = Learner::start(Arc::clone(&current_learning)).map_err(StartError::Threads)?;
        let generation = Arc::new(Generation {
            tables,
            authority,
            health,
            inbox: Inbox::default(),
            learning,
            members,
            wake: bell.ringer(),
        });
        let first = Arc::clone(&generation);
        let control = tokio::task::spawn_blocking(move || ControlLoop::start(first, lanes, bell)).await;
        let control = control.map_err(io::Error::other).flatten().map_err(StartError::Threads)?;

        let queries = QueryCounters::default();
        let mut workers = 0;
        let mut responder = || {
            workers += 1;
            let snapshots = Arc::clone(&control.snapshots);
            Responder { snapshots, counters: queries.add_worker(), lane: workers - 1, random: Rng::new() }
        };
        let serving = listeners.serve(&mut responder).map_err(StartError::Threads)?;
        let encrypted = encrypted.map(|listeners| listeners.serve(responder(), serving.counters()));
        let encrypted = encrypted.transpose().map_err(StartError::Threads)?;

        let config_path = std::path::absolute(&path).unwrap_or_else(|_| path.clone());
        let (switch, runtime) = (control.switch(), tokio::runtime::Handle::current());
        let reloader = Reloader { path, generation, inputs, credentials, learning: current_learning, switch, runtime };
        let reloading = reloader.spawn().map_err(StartError::Threads)?;

        let live = Live {
            reloads: reloading.0.clone(),
            intake: Arc::clone(&control.intake),
            queries,
            listeners: serving.counters(),
            started_at: SystemTime::now(),
            started: Instant::now(),
            config_path,
            dns_addresses,
            snapshots: Arc::clone(&control.snapshots),
            failed_steps: Arc::clone(&control.failures),
        };
        let live = Arc::clone(handle.live.get_or_init(|| Arc::new(live)));
        Ok(Self { reloading, serving, encrypted, control, learner, live })
    }

    pub fn live(&self) -> &Arc<Live> {
        &self.live
    }

    /// Finishes the queries in hand and closes the sockets. It blocks for about a tenth of a second.
    pub fn shutdown(self) {
        drop(self.reloading);
        drop(self.encrypted);
        self.serving.shutdown();
        drop(self.control);
        drop(self.learner);
    }
}

/// A lane for each thread that answers. Each costs memory for every map unit, so where many addresses make far
/// more workers than cores, they share.
fn lane_count(dns: &Dns) -> usize {
    /// An IPv4 and an IPv6 address.
    const USUAL_ADDRESSES: usize = 2;
    let workers = dns.threads.unwrap_or_else(|| thread::available_parallelism().map_or(1, NonZero::get));
    workers * dns.listen.len().min(USUAL_ADDRESSES) + 1 + usize::from(dns.encrypted.is_some())
}

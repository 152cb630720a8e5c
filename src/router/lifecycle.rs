//! Starts and stops a router: sockets first, then a round of probes and an allocation, then answers.

use std::io;
use std::num::NonZero;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;
use std::time::{Instant, SystemTime};

use arc_swap::ArcSwap;
use fastrand::Rng;
use tokio::sync::mpsc::UnboundedReceiver;

use super::control_loop::{Bell, ControlLoop};
use super::counters::QueryCounters;
use super::draining::{Keeper, Tending};
use super::handle::{Handle, Live};
use super::inbox::Inbox;
use super::learner::{Learner, Learning};
use super::legacy::{KnownServers, Legacy, Testator};
use super::map_inputs::MapInputs;
use super::members::Members;
use super::overview::{Chronicle, Chronicling};
use super::query_log::Logging;
use super::reload::{Credentials, Reloader, Reloading};
use super::responder::Responder;
use super::setup::{Setup, Tables};
use super::snapshot::Generation;
use super::succession::authority;
use super::upgrades::{UpgradeRequest, Upgrades};
use super::vitals::Vitals;
use crate::answer::CookieSecrets;
use crate::config::Dns;
use crate::health::{Health, IcmpError, Probes};
use crate::state::{SecretError, Secrets, StateDir, UnknownDrains};
use crate::transport::{BindError, EncryptedListeners, EncryptedServing, Listeners, Serving, Sockets};

/// A router that has its DNS sockets, but does not read them yet. Queries wait in the sockets' buffers.
pub struct Bound {
    probes: Probes,
    parts: Parts,
}

/// A router that also knows which servers work.
pub struct Probed {
    bell: Bell,
    health: Arc<Health>,
    members: Members,
    parts: Parts,
}

struct Parts {
    tables: Tables,
    path: PathBuf,
    inputs: MapInputs,
    credentials: Credentials,
    cookies: CookieSecrets,
    listeners: Listeners,
    encrypted: Option<EncryptedListeners>,
    handle: Handle,
}

/// A router that answers. Dropping it stops it.
pub struct Router {
    /// Whoever runs the process carries them out, or closes this.
    pub upgrade_requests: UnboundedReceiver<UpgradeRequest>,
    _chronicling: Chronicling,
    reloading: Reloading,
    tending: Tending,
    // Answers end before the loop that feeds them.
    serving: Serving,
    encrypted: Option<EncryptedServing>,
    logging: Logging,
    control: ControlLoop,
    learner: Learner,
    testator: Testator,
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
    #[error(transparent)]
    Drains(#[from] UnknownDrains),
    #[error("cannot start the router's threads: {0}")]
    Threads(io::Error),
    #[error("cannot open a socket for each UDP worker: {0}")]
    Workers(io::Error),
    #[error("cannot take over the round trips of the running router: {0:#}")]
    RoundTrips(anyhow::Error),
}

impl Bound {
    /// Binds the DNS sockets that are not among `sockets`, and generates the secrets that are missing.
    pub fn new(setup: Setup, sockets: &mut Sockets) -> Result<Self, StartError> {
        let Setup { tables, path, inputs, probes, secrets, identity, http_identity } = setup;
        let listeners = Listeners::bind(&tables.config.dns, sockets)?;
        let encrypted = tables.config.dns.encrypted.as_ref().zip(identity.clone());
        let encrypted =
            encrypted.map(|(config, identity)| EncryptedListeners::bind(config, identity, sockets)).transpose()?;
        let state = StateDir::new(&tables.config.state_dir);
        let Secrets { keyring, cookies } = secrets.complete(&state)?;
        for address in listeners.addresses() {
            tracing::info!(%address, "listening for DNS");
        }
        let keyring = Arc::new(ArcSwap::from_pointee(keyring));
        let handle =
            Handle { keyring: Arc::clone(&keyring), identity: http_identity.clone(), live: Arc::new(OnceLock::new()) };
        let credentials = Credentials { keyring, dns: identity, http: http_identity };
        Ok(Self { probes, parts: Parts { tables, path, inputs, credentials, cookies, listeners, encrypted, handle } })
    }

    pub fn handle(&self) -> Handle {
        self.parts.handle.clone()
    }

    /// Takes at most a check's interval and timeout and a second, and no time for servers that are `known` from the
    /// process before. The probes run on the current tokio runtime.
    pub async fn probe(self, known: Option<&KnownServers>) -> Result<Probed, StartError> {
        let (bell, config) = (Bell::new(), Arc::clone(&self.parts.tables.config));
        let health = Arc::new(self.probes.start(None, bell.ringer())?);
        let members = match known {
            Some(_) => Members::new(config),
            None => Members::restore(config, &health, Instant::now()),
        };
        known.inspect(|known| known.pass_to(&members, &health));
        health.first_round().await;
        Ok(Probed { bell, health, members, parts: self.parts })
    }
}

impl Router {
    /// Returns once it answers, after a step or two. Without a `legacy` it starts from the state folder.
    pub async fn start(probed: Probed, legacy: Option<Legacy>, sockets: &mut Sockets) -> Result<Self, StartError> {
        let Probed { bell, health, members, parts } = probed;
        let Parts { tables, path, inputs, credentials, cookies, mut listeners, encrypted, handle } = parts;
        let dns_addresses = listeners.addresses().to_vec();
        let (inbox, round_trips, knowledge, upgrades) = match legacy {
            Some(Legacy { servers, heard, control, round_trips, upgrades }) => {
                servers.pass_to(&members, &health);
                let inbox = Inbox::inherit(heard, &tables.config, Instant::now());
                (inbox, round_trips, Some(control), upgrades.inherited())
            }
            None => Default::default(),
        };

        // As late as can be, since a process that this one replaces may still be taking drains.
        let keeper = Arc::new(Keeper::restore(StateDir::new(&tables.config.state_dir))?);
        let tending = Tending::start(Arc::clone(&keeper), bell.ringer()).map_err(StartError::Threads)?;

        let lanes = lane_count(&tables.config.dns);
        let authority = authority(&tables, cookies, None);
        let learning = Arc::new(match round_trips {
            Some(encoded) => Learning::inherit(&tables, &encoded).map_err(StartError::RoundTrips)?,
            None => Learning::restore(&tables),
        });
        let current_learning = Arc::new(Mutex::new(Arc::clone(&learning)));
        let learner = Learner::start(Arc::clone(&current_learning)).map_err(StartError::Threads)?;
        let generation = Arc::new(Generation {
            tables,
            authority,
            health,
            inbox,
            learning,
            members,
            drains: Arc::clone(&keeper.current),
            wake: bell.ringer(),
        });
        let first = Arc::clone(&generation);
        let control = tokio::task::spawn_blocking(move || ControlLoop::start(first, lanes, bell, knowledge)).await;
        let control = control.map_err(io::Error::other).flatten().map_err(StartError::Threads)?;

        let queries = QueryCounters::default();
        let logging = Logging::start(&generation.tables.config).map_err(StartError::Threads)?;
        let mut workers = 0;
        let mut responder = || {
            workers += 1;
            let (snapshots, log) = (Arc::clone(&control.snapshots), logging.0.add_worker());
            Responder { snapshots, counters: queries.add_worker(), lane: workers - 1, random: Rng::new(), log }
        };
        listeners.widen(sockets).map_err(StartError::Workers)?;
        let serving = listeners.serve(&mut responder).map_err(StartError::Threads)?;
        let encrypted = encrypted.map(|listeners| listeners.serve(responder(), serving.counters()));
        let encrypted = encrypted.transpose().map_err(StartError::Threads)?;

        let config_path = std::path::absolute(&path).unwrap_or_else(|_| path.clone());
        let (switch, runtime) = (control.switch(), tokio::runtime::Handle::current());
        let snapshots = Arc::clone(&control.snapshots);
        let testator = Testator { snapshots, learning: Arc::clone(&current_learning), switch: switch.clone() };
        let reloader = Reloader { path, generation, inputs, credentials, learning: current_learning, switch, runtime };
        let reloading = reloader.spawn(logging.0.clone()).map_err(StartError::Threads)?;

        let (upgrades, upgrade_requests) = Upgrades::new(upgrades);
        let live = Live {
            upgrades,
            chronicle: Chronicle::default(),
            reloads: reloading.0.clone(),
            intake: Arc::clone(&control.intake),
            keeper,
            switch: control.switch(),
            queries,
            query_log: logging.0.clone(),
            listeners: serving.counters(),
            started_at: SystemTime::now(),
            started: Instant::now(),
            config_path,
            dns_addresses,
            snapshots: Arc::clone(&control.snapshots),
            failed_steps: Arc::clone(&control.failures),
        };
        let live = Arc::clone(handle.live.get_or_init(|| Arc::new(live)));
        let _chronicling = Chronicling::start(Arc::clone(&live)).map_err(StartError::Threads)?;
        Ok(Self {
            upgrade_requests,
            _chronicling,
            reloading,
            tending,
            serving,
            encrypted,
            logging,
            control,
            learner,
            testator,
            live,
        })
    }

    pub fn live(&self) -> &Arc<Live> {
        &self.live
    }

    pub fn testator(&self) -> Testator {
        self.testator.clone()
    }

    pub fn vitals(&self) -> Vitals {
        let others = self.encrypted.iter().map(|encrypted| &encrypted.pulse).chain([&self.control.pulse]);
        let pulses = self.serving.pulses().iter().chain(others).cloned().collect();
        Vitals { pulses, switch: self.control.switch(), snapshots: Arc::clone(&self.control.snapshots) }
    }

    /// Leaves the sockets to another process. Probes and allocation go on, for the connections that are still open.
    /// It blocks for up to a tenth of a second.
    pub fn retire(&mut self) {
        self.encrypted.iter().for_each(EncryptedServing::retire);
        self.serving.retire();
    }

    /// Whether it has retired, and its last connection has ended.
    pub fn is_finished(&self) -> bool {
        self.serving.is_finished() && self.encrypted.as_ref().is_none_or(EncryptedServing::is_finished)
    }

    /// Finishes the queries in hand and closes the sockets. It blocks for about a tenth of a second.
    pub fn shutdown(self) {
        drop(self.reloading);
        drop(self.encrypted);
        self.serving.shutdown();
        drop(self.logging);
        drop(self.tending);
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

//! The first stages of a start: sockets and secrets, and then a round of probes.

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use arc_swap::ArcSwap;

use super::control_loop::Bell;
use super::handle::Handle;
use super::legacy::KnownServers;
use super::map_inputs::MapInputs;
use super::members::Members;
use super::reload::Credentials;
use super::setup::{Setup, Tables};
use crate::answer::CookieSecrets;
use crate::fleet::Link;
use crate::health::{Health, IcmpError, Probes};
use crate::state::keys::SignedZones;
use crate::state::{NamedSecrets, SecretError, Secrets, StateDir, UnknownDrains};
use crate::system::unix_time;
use crate::transport::{BindError, EncryptedListeners, Listeners, Sockets};

/// A router that has its DNS sockets, but does not read them yet. Queries wait in the sockets' buffers.
pub struct Bound {
    probes: Probes,
    parts: Parts,
}

/// A router that also knows which servers work.
pub struct Probed {
    pub(super) bell: Bell,
    pub(super) health: Arc<Health>,
    pub(super) members: Members,
    pub(super) parts: Parts,
}

pub(super) struct Parts {
    pub(super) tables: Tables,
    pub(super) path: PathBuf,
    pub(super) inputs: MapInputs,
    pub(super) credentials: Credentials,
    pub(super) secrets: NamedSecrets,
    pub(super) keys: SignedZones,
    pub(super) cookies: CookieSecrets,
    pub(super) listeners: Listeners,
    pub(super) encrypted: Option<EncryptedListeners>,
    pub(super) handle: Handle,
    pub(super) link: Option<Arc<Link>>,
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
    #[error("{0:#}")]
    Keys(anyhow::Error),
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
        let Setup { tables, path, inputs, probes, secrets, keys, identity, http_identity, access } = setup;
        let listeners = Listeners::bind(&tables.config.dns, sockets)?;
        let encrypted = tables.config.dns.encrypted.as_ref().zip(identity.clone());
        let encrypted =
            encrypted.map(|(config, identity)| EncryptedListeners::bind(config, identity, sockets)).transpose()?;
        let state = StateDir::new(&tables.config.state_dir);
        let Secrets { keyring, cookies } = secrets.clone().complete(&state)?;
        let keys = keys.complete(tables.config.fleet.is_some(), unix_time().as_secs()).map_err(StartError::Keys)?;
        for address in listeners.addresses() {
            tracing::info!(%address, "listening for DNS");
        }
        let keyring = Arc::new(ArcSwap::from_pointee(keyring));
        let handle =
            Handle { keyring: Arc::clone(&keyring), identity: http_identity.clone(), live: Arc::new(OnceLock::new()) };
        let credentials = Credentials { keyring, dns: identity, http: http_identity };
        // This early, so that it connects while the first probes run.
        let link = tables.config.fleet.as_ref().zip(access).map(|(fleet, access)| Link::open(fleet, access));
        let link = link.transpose().map_err(StartError::Threads)?;
        let parts =
            Parts { tables, path, inputs, credentials, secrets, keys, cookies, listeners, encrypted, handle, link };
        Ok(Self { probes, parts })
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

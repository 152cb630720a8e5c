//! One check, ready to run against any address.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::sync::Semaphore;

use super::failure::Failure;
use super::hosts;
use super::http::HttpProber;
use super::icmp::Pinger;
use super::keeping::Keeper;
use super::tls::SystemRoots;
use super::verdict::Thresholds;
use crate::config::{Check, Endpoint, HttpProbe, Probe};
use crate::input::Diagnostic;

pub(super) struct Prober {
    pub(super) name: String,
    /// What is asked and what passes, but not how often. Verdicts carry over between checks that agree in it.
    pub(super) question: Arc<str>,
    pub(super) interval: Duration,
    pub(super) timeout: Duration,
    pub(super) thresholds: Thresholds,
    method: Method,
    /// How many addresses have a [`Keeper`].
    keepers: Arc<AtomicU32>,
}

enum Method {
    Icmp,
    Tcp { port: u16 },
    Http(Box<HttpProber>),
}

impl Prober {
    pub(super) fn new(check: &Check, system_roots: &mut SystemRoots) -> Result<Self, Diagnostic> {
        let method = match &check.probe {
            Probe::Icmp => Method::Icmp,
            Probe::Tcp { port } => Method::Tcp { port: *port },
            Probe::Http(settings) => Method::Http(Box::new(HttpProber::new(&check.name, settings, system_roots)?)),
        };
        Ok(Self {
            name: check.name.clone(),
            question: question(&check.probe).into(),
            interval: check.interval,
            timeout: check.timeout,
            thresholds: Thresholds { rise: check.rise, fall: check.fall },
            method,
            keepers: Arc::default(),
        })
    }

    pub(super) fn is_icmp(&self) -> bool {
        matches!(self.method, Method::Icmp)
    }

    /// For one address. Only TLS makes a connection worth keeping.
    pub(super) fn keeper(&self, descriptors: &Arc<Semaphore>) -> Option<Keeper> {
        let is_encrypted = matches!(&self.method, Method::Http(http) if http.is_encrypted());
        is_encrypted.then(|| Keeper::new(&self.keepers, self.interval, Arc::clone(descriptors)))
    }

    /// The timeout covers the whole probe, so a server cannot stretch it by answering a byte at a time.
    pub(super) async fn probe(
        &self,
        endpoint: &Endpoint,
        keeper: Option<&Keeper>,
        pinger: &Pinger,
    ) -> Result<(), Failure> {
        // Boxed so that a target takes little memory between its probes.
        let attempt = Box::pin(async move {
            match endpoint {
                Endpoint::Address(address) => self.attempt(*address, keeper, pinger).await,
                // A kept connection could be to an address that the host no longer has.
                Endpoint::Host(name) => hosts::probe(name, |address| self.attempt(address, None, pinger)).await,
            }
        });
        tokio::time::timeout(self.timeout, attempt).await.unwrap_or_else(|_| {
            Err(Failure::new(&format!("timed out after {}", humantime::format_duration(self.timeout))))
        })
    }

    async fn attempt(&self, address: IpAddr, keeper: Option<&Keeper>, pinger: &Pinger) -> Result<(), Failure> {
        match &self.method {
            Method::Icmp => pinger.ping(address).await.map(drop),
            Method::Tcp { port } => connect(SocketAddr::new(address, *port)).await.map(drop),
            Method::Http(http) => {
                let address = SocketAddr::new(address, http.port());
                http.probe(address, connect(address), keeper).await
            }
        }
    }
}

async fn connect(address: SocketAddr) -> Result<TcpStream, Failure> {
    TcpStream::connect(address).await.map_err(|error| Failure::during(&format!("cannot connect to {address}"), &error))
}

fn question(probe: &Probe) -> String {
    match probe {
        Probe::Icmp | Probe::Tcp { .. } => format!("{probe:?}"),
        Probe::Http(HttpProbe { port, path, host, status, body, tls }) => {
            // The line that names the CA file is left out: it moves whenever the config is edited above it.
            let tls = tls.as_ref().map(|tls| (&tls.sni, tls.ca_file.as_ref().map(|file| &file.path), tls.verify));
            format!("{:?}", (port, path, host, status, body, tls))
        }
    }
}

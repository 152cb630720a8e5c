//! Opens the HTTP listeners, and pauses or retires them for an upgrade.

use std::fs;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tokio_rustls::TlsAcceptor;

use super::connections::{ListenError, Phase, Terms, accept};
use super::redirect;
use super::routes::routes;
use crate::config::{Config, Contact};
use crate::router::Handle;
use crate::state::{StateDir, WriteError};
use crate::system;
use crate::transport::{self, Purpose, Sockets};

/// Every agent keeps a connection or two open. The upper end bounds the memory that unfinished headers can take.
const MAX_CONNECTIONS: RangeInclusive<usize> = 256..=8192;
/// Within that range, this leaves most descriptors to DNS and probes.
const DESCRIPTORS_PER_CONNECTION: usize = 8;

/// Where the config leaves the port to the kernel, commands find it in this file of the state folder.
const ADDRESS_FILE: &str = "http.address";

/// A socket that nothing reads yet.
pub struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    state: StateDir,
    is_any_port: bool,
    redirects: Option<redirect::Listeners>,
}

/// The running listeners. Dropping it closes them and their connections.
pub struct Server {
    address: SocketAddr,
    address_file: Option<PathBuf>,
    phase: watch::Sender<Phase>,
    tasks: Vec<AbortHandle>,
    _redirecting: Option<redirect::Thread>,
}

/// While it exists, new connections wait in the socket's queue.
pub struct Pause(watch::Sender<Phase>);

impl Listener {
    /// Listens where `config` says, on the current tokio runtime.
    pub fn bind(config: &Config, sockets: &mut Sockets) -> Result<Self, ListenError> {
        let socket = TcpListener::from_std(transport::listen(Purpose::Http, config.http.listen, sockets)?)?;
        let (state, is_any_port) = (StateDir::new(&config.state_dir), config.http.listen.port() == 0);
        let redirects = redirect::Listeners::bind(&config.redirect, sockets)?;
        Ok(Self { address: socket.local_addr()?, socket, state, is_any_port, redirects })
    }

    /// Leaves in the state folder what commands need in order to reach it.
    pub fn note(&self, router: &Handle) -> Result<(), WriteError> {
        router.identity.iter().for_each(|identity| self.state.note_certificate(identity));
        let (line, noted) = (format!("{}\n", self.address), fs::read_to_string(self.state.path_of(ADDRESS_FILE)));
        if self.is_any_port && !noted.is_ok_and(|noted| noted == line) {
            self.state.write(ADDRESS_FILE, line.as_bytes())?;
        }
        Ok(())
    }

    pub fn serve(self, router: Handle) -> Server {
        let Self { socket, address, state, is_any_port, redirects } = self;
        let tls = router.identity.as_ref().map(|identity| TlsAcceptor::from(identity.server_config(&["http/1.1"])));
        let routes = routes(router.clone(), address.ip().to_canonical().is_loopback());
        tracing::info!(%address, tls = tls.is_some(), "listening for HTTP");
        let limit = system::raise_descriptor_limit() / DESCRIPTORS_PER_CONNECTION;
        let limit = limit.clamp(*MAX_CONNECTIONS.start(), *MAX_CONNECTIONS.end());
        let (phase, phases) = watch::channel(Phase::Accepting);
        let (_redirecting, tasks) = redirects.map(|redirects| redirects.serve(&router, limit, &phases)).unzip();
        let mut tasks = tasks.unwrap_or_default();
        tasks.push(tokio::spawn(accept(socket, Terms { limit, tls, pauses: true }, routes, phases)).abort_handle());
        Server { address, address_file: is_any_port.then(|| state.path_of(ADDRESS_FILE)), phase, tasks, _redirecting }
    }
}

impl Server {
    /// With the real port in place of 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn pause(&self) -> Pause {
        self.phase.send_replace(Phase::Paused);
        Pause(self.phase.clone())
    }

    /// Leaves the socket and the state folder to another process, and finishes the requests in hand.
    pub fn retire(&mut self) {
        self.address_file = None;
        self.phase.send_replace(Phase::Retired);
    }

    /// Whether it has retired, and its last connection has ended.
    pub fn is_finished(&self) -> bool {
        self.tasks.iter().all(AbortHandle::is_finished)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.tasks.iter().for_each(AbortHandle::abort);
        if let Some(path) = &self.address_file {
            let _ = fs::remove_file(path);
        }
    }
}

impl Drop for Pause {
    fn drop(&mut self) {
        self.0.send_modify(|phase| *phase = if *phase == Phase::Paused { Phase::Accepting } else { *phase });
    }
}

/// Where this machine reaches the router of `config`. `None` if its port is 0 and it is not running.
pub fn local_address(contact: &Contact) -> Option<SocketAddr> {
    let mut address = contact.http.listen;
    if address.port() == 0 {
        let noted = fs::read_to_string(StateDir::new(&contact.state_dir).path_of(ADDRESS_FILE)).ok()?;
        address.set_port(noted.trim().parse::<SocketAddr>().ok()?.port());
    }
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    Some(address)
}

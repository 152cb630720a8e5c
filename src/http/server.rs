//! Accepts HTTP connections, within limits that keep slow clients from holding the listener.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::pin::pin;
use std::time::Duration;
use std::{fs, io};

use axum::extract::{ConnectInfo, Request};
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::redirect;
use super::routes::routes;
use crate::config::{Config, Contact};
use crate::router::Handle;
use crate::state::{StateDir, WriteError};
use crate::system;
use crate::transport::{self, BindError, LINGER, Purpose, Sockets};

/// Every agent keeps a connection or two open. The upper end bounds the memory that unfinished headers can take.
const MAX_CONNECTIONS: RangeInclusive<usize> = 256..=8192;
/// Within that range, this leaves most descriptors to DNS and probes.
const DESCRIPTORS_PER_CONNECTION: usize = 8;
/// Also how long an idle connection is kept.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
/// Room for the longest token and a browser's cookies.
const MAX_HEADER_BYTES: usize = 64 << 10;
/// A connection this old is asked to close, and has as long again to finish. That bounds a client that reads slowly.
const CONNECTION_AGE: Duration = Duration::from_secs(60);
/// After a handover, a connection has this long to bring its first request, which closing it at once would lose.
const LAST_CALL: Duration = Duration::from_secs(1);
/// Keeps a lack of descriptors from taking a whole core.
const ERROR_PAUSE: Duration = Duration::from_millis(50);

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

/// How one socket takes connections.
#[derive(Clone)]
pub(super) struct Terms {
    pub limit: usize,
    pub tls: Option<TlsAcceptor>,
    /// Whether it heeds a [`Pause`]. One whose requests change nothing need not.
    pub pauses: bool,
}

/// While it exists, new connections wait in the socket's queue.
pub struct Pause(watch::Sender<Phase>);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Accepting,
    Paused,
    /// Another process has the socket.
    Retired,
}

#[derive(Debug, thiserror::Error)]
pub enum ListenError {
    #[error(transparent)]
    Bind(#[from] BindError),
    #[error("cannot listen for HTTP: {0}")]
    Other(#[from] io::Error),
}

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

pub(super) async fn accept(
    listener: TcpListener,
    Terms { limit, tls, pauses }: Terms,
    routes: axum::Router,
    mut phases: watch::Receiver<Phase>,
) {
    let mut tasks = JoinSet::new();
    let mut oldest_first = BTreeMap::<u64, AbortHandle>::new();
    for number in 0.. {
        let phase = *phases.borrow_and_update();
        let accepted = tokio::select! {
            biased;
            () = std::future::ready(()), if phase == Phase::Retired => break,
            changed = phases.changed() => if changed.is_ok() { continue } else { return },
            accepted = listener.accept(), if phase == Phase::Accepting || !pauses => accepted,
        };
        let (stream, peer) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::debug!(%error, "cannot accept an HTTP connection");
                sleep(ERROR_PAUSE).await;
                continue;
            }
        };
        for ended in std::iter::from_fn(|| tasks.try_join_next()).flatten() {
            oldest_first.remove(&ended);
        }
        // Turning the newcomer away instead would let idle connections lock out the health checks.
        if oldest_first.len() == limit
            && let Some((_, oldest)) = oldest_first.pop_first()
        {
            oldest.abort();
        }
        let connection = greet(stream, peer, tls.clone(), routes.clone(), phases.clone());
        oldest_first.insert(number, tasks.spawn(connection.map(move |()| number)));
    }
    drop(listener);
    let _ = timeout(LINGER, async { while tasks.join_next().await.is_some() {} }).await;
}

async fn greet(
    stream: TcpStream,
    peer: SocketAddr,
    tls: Option<TlsAcceptor>,
    routes: axum::Router,
    phases: watch::Receiver<Phase>,
) {
    let Some(tls) = tls else { return converse(stream, peer, routes, phases).await };
    match timeout(HEADER_TIMEOUT, tls.accept(stream)).await {
        Ok(Ok(stream)) => converse(stream, peer, routes, phases).await,
        Ok(Err(error)) => tracing::debug!(%error, "a TLS handshake failed"),
        Err(_) => tracing::debug!("a TLS handshake took too long"),
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: SocketAddr,
    routes: axum::Router,
    mut phases: watch::Receiver<Phase>,
) {
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        routes.call(request)
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT)
        .max_buf_size(MAX_HEADER_BYTES)
        .half_close(true)
        .serve_connection(TokioIo::new(stream), service);
    let mut connection = pin!(connection);
    let last_call = async {
        let _ = phases.wait_for(|phase| *phase == Phase::Retired).await;
        sleep(LAST_CALL).await;
    };
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = timeout(CONNECTION_AGE, last_call) => connection.as_mut().graceful_shutdown(),
    }
    let _ = timeout(CONNECTION_AGE, connection).await;
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    async fn is_served(stream: &mut TcpStream) -> bool {
        let is_sent = stream.write_all(b"GET / HTTP/1.1\r\n\r\n").await.is_ok();
        is_sent && stream.read(&mut [0; 1024]).await.is_ok_and(|length| length > 0)
    }

    #[tokio::test]
    async fn past_the_limit_only_the_oldest_connection_is_closed() {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let (_phase, phases) = watch::channel(Phase::Accepting);
        let address = listener.local_addr().unwrap();
        tokio::spawn(accept(listener, Terms { limit: 2, tls: None, pauses: true }, axum::Router::new(), phases));
        let mut streams = Vec::new();
        for _ in 0..3 {
            let mut stream = TcpStream::connect(address).await.unwrap();
            assert!(is_served(&mut stream).await);
            streams.push(stream);
        }
        for (stream, expected) in streams.iter_mut().zip([false, true, true]) {
            assert_eq!(is_served(stream).await, expected);
        }
    }
}

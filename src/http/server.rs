//! Accepts HTTP connections, within limits that keep slow clients from holding the listener.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::pin::pin;
use std::time::Duration;
use std::{fs, io};

use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::routes::routes;
use crate::config::Config;
use crate::router::Handle;
use crate::state::{StateDir, WriteError};
use crate::system;

/// Every agent keeps a connection or two open. The upper end bounds the memory that unfinished headers can take.
const MAX_CONNECTIONS: RangeInclusive<usize> = 256..=8192;
/// Within that range, this leaves most descriptors to DNS and probes.
const DESCRIPTORS_PER_CONNECTION: usize = 8;
/// After a restart, all agents connect within a few seconds.
const BACKLOG: u32 = 4096;
/// Also how long an idle connection is kept.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
/// Room for the longest token and a browser's cookies.
const MAX_HEADER_BYTES: usize = 64 << 10;
/// A connection this old is asked to close, and has as long again to finish. That bounds a client that reads slowly.
const CONNECTION_AGE: Duration = Duration::from_secs(60);
/// Keeps a lack of descriptors from taking a whole core.
const ERROR_PAUSE: Duration = Duration::from_millis(50);

/// Where the config leaves the port to the kernel, commands find it in this file of the state folder.
const ADDRESS_FILE: &str = "http.address";

/// The running listener. Dropping it closes it and its connections.
pub struct Server {
    address: SocketAddr,
    address_file: Option<PathBuf>,
    task: AbortHandle,
}

#[derive(Debug, thiserror::Error)]
pub enum ListenError {
    #[error("cannot listen on {address} (HTTP): {cause}; stop what is using it, or change [http] listen")]
    Taken { address: SocketAddr, cause: io::Error },
    #[error("cannot listen on {address} (HTTP): {cause}")]
    Other { address: SocketAddr, cause: io::Error },
    #[error(transparent)]
    State(#[from] WriteError),
}

impl Server {
    /// Listens where `config` says, on the current tokio runtime.
    pub async fn start(config: &Config, router: Handle) -> Result<Self, ListenError> {
        let address = config.http.listen;
        let failed = |cause: io::Error| match cause.kind() {
            io::ErrorKind::AddrInUse => ListenError::Taken { address, cause },
            _ => ListenError::Other { address, cause },
        };
        let listener = listen(address).map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        let mut address_file = None;
        if config.http.listen.port() == 0 {
            let state = StateDir::new(&config.state_dir);
            state.write(ADDRESS_FILE, format!("{address}\n").as_bytes())?;
            address_file = Some(state.path_of(ADDRESS_FILE));
        }
        let tls = router.tls.clone().map(TlsAcceptor::from);
        let routes = routes(router, address.ip().to_canonical().is_loopback());
        tracing::info!(%address, tls = tls.is_some(), "listening for HTTP");
        let limit = system::raise_descriptor_limit() / DESCRIPTORS_PER_CONNECTION;
        let limit = limit.clamp(*MAX_CONNECTIONS.start(), *MAX_CONNECTIONS.end());
        Ok(Self { address, address_file, task: tokio::spawn(accept(listener, limit, tls, routes)).abort_handle() })
    }

    /// With the real port in place of 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
        if let Some(path) = &self.address_file {
            let _ = fs::remove_file(path);
        }
    }
}

/// Where this machine reaches the router of `config`. `None` if its port is 0 and it is not running.
pub fn local_address(config: &Config) -> Option<SocketAddr> {
    let mut address = config.http.listen;
    if address.port() == 0 {
        let noted = fs::read_to_string(StateDir::new(&config.state_dir).path_of(ADDRESS_FILE)).ok()?;
        address.set_port(noted.trim().parse::<SocketAddr>().ok()?.port());
    }
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    Some(address)
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

async fn accept(listener: TcpListener, limit: usize, tls: Option<TlsAcceptor>, routes: axum::Router) {
    let mut tasks = JoinSet::new();
    let mut oldest_first = BTreeMap::<u64, AbortHandle>::new();
    for number in 0.. {
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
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
        let connection = greet(stream, tls.clone(), routes.clone());
        oldest_first.insert(number, tasks.spawn(connection.map(move |()| number)));
    }
}

async fn greet(stream: TcpStream, tls: Option<TlsAcceptor>, routes: axum::Router) {
    let _ = stream.set_nodelay(true);
    let Some(tls) = tls else { return converse(stream, routes).await };
    match timeout(HEADER_TIMEOUT, tls.accept(stream)).await {
        Ok(Ok(stream)) => converse(stream, routes).await,
        Ok(Err(error)) => tracing::debug!(%error, "a TLS handshake failed"),
        Err(_) => tracing::debug!("a TLS handshake took too long"),
    }
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin, routes: axum::Router) {
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT)
        .max_buf_size(MAX_HEADER_BYTES)
        .half_close(true)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes));
    let mut connection = pin!(connection);
    if timeout(CONNECTION_AGE, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(CONNECTION_AGE, connection).await;
    }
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
        let listener = listen((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(accept(listener, 2, None, axum::Router::new()));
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

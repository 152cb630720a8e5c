//! Accepts HTTP connections, within limits that keep slow clients from holding a listener.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use axum::extract::{ConnectInfo, Request};
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::crowd::{Crowd, Ticket};
use crate::transport::{BindError, LINGER};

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

/// How one socket takes connections.
#[derive(Clone)]
pub(super) struct Terms {
    pub limit: usize,
    pub tls: Option<TlsAcceptor>,
    /// Whether it heeds [`Phase::Paused`]. One whose requests change nothing need not.
    pub pauses: bool,
}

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

pub(super) async fn accept(
    listener: TcpListener,
    Terms { limit, tls, pauses }: Terms,
    routes: axum::Router,
    mut phases: watch::Receiver<Phase>,
) {
    let mut tasks = JoinSet::new();
    let mut crowd = Crowd::<AbortHandle>::new(limit);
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
            crowd.remove(ended);
        }
        // Turning the newcomer away instead would let idle connections lock out the health checks.
        if let Some(displaced) = crowd.make_room() {
            displaced.abort();
        }
        let connection = greet(stream, peer, tls.clone(), routes.clone(), phases.clone());
        let ticket = Ticket::new(peer.ip(), number);
        crowd.insert(ticket, tasks.spawn(connection.map(move |()| ticket)));
    }
    drop(listener);
    let _ = timeout(LINGER, async { while tasks.join_next().await.is_some() {} }).await;
}

async fn greet(
    stream: impl AsyncRead + AsyncWrite + Unpin,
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
mod tests;

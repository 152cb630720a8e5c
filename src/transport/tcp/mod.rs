//! Accepts TCP connections within the limits. All of them share one thread with a runtime of its own, so neither a
//! flood of connections nor a busy control loop can starve the other.

mod connection;
pub(super) mod roster;

use std::cell::{Cell, RefCell};
use std::io;
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{self, Runtime};
use tokio::task::{self, JoinHandle, LocalSet};
use tokio::time::error::Elapsed;
use tokio::time::timeout;

use self::connection::{Answerer, Connection};
use self::roster::{Roster, Ticket};
use super::counters::Counters;
use super::phase::{LINGER, Phases};
use super::proxies::Proxies;
use super::pulse::Pulse;
use super::respond::Respond;
use crate::{config, system};

/// After a failed `accept` the listener is still ready, so without a pause the loop would spin.
pub(super) const ACCEPT_PAUSE: Duration = Duration::from_millis(10);

/// After the lingering, the time for a client in mid-conversation to get a last reply and an orderly close.
const LAST_CALL: Duration = Duration::from_secs(1);

pub(super) struct Worker<R> {
    listeners: Vec<TcpListener>,
    runtime: DetachedRuntime,
    server: Server<R>,
}

/// A runtime that may be dropped inside another, as happens when its thread cannot be started.
struct DetachedRuntime(Option<Runtime>);

struct Server<R> {
    answerer: RefCell<Answerer<R>>,
    roster: RefCell<Roster<JoinHandle<()>>>,
    idle_timeout: Duration,
    is_last_call: Cell<bool>,
    proxies: Proxies,
    counters: Arc<Counters>,
}

impl<R: Respond> Worker<R> {
    pub(super) fn new(
        listeners: Vec<std::net::TcpListener>,
        limits: config::Tcp,
        proxies: Proxies,
        responder: R,
        counters: Arc<Counters>,
    ) -> io::Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let runtime = DetachedRuntime(Some(runtime));
        let _entered = handle.enter();
        let listeners = listeners.into_iter().map(TcpListener::from_std).collect::<io::Result<_>>()?;
        let server = Server {
            answerer: RefCell::new(Answerer::new(responder, Arc::clone(&counters))),
            roster: RefCell::new(Roster::new(limits.max_connections, limits.max_connections_per_client)),
            idle_timeout: limits.idle_timeout,
            is_last_call: Cell::new(false),
            proxies,
            counters,
        };
        Ok(Self { listeners, runtime, server })
    }

    pub(super) fn run(self, phases: &Phases, pulse: Pulse) {
        let server = Rc::new(self.server);
        let tasks = LocalSet::new();
        for listener in self.listeners {
            tasks.spawn_local(Rc::clone(&server).accept(listener, phases.clone()));
        }
        tasks.spawn_local(pulse.keep_beating());
        if let Some(runtime) = &self.runtime.0 {
            tasks.block_on(runtime, async {
                phases.end_of_serving().await;
                let has_connections = || server.roster.borrow().len() > 0;
                phases.linger(LINGER, has_connections).await;
                server.is_last_call.set(true);
                phases.linger(LAST_CALL, has_connections).await;
            });
        }
        server.counters.tcp_open.set(0);
    }
}

impl Drop for DetachedRuntime {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

impl<R: Respond> Server<R> {
    async fn accept(self: Rc<Self>, listener: TcpListener, phases: Phases) {
        while let Some(accepted) = phases.while_serving(listener.accept()).await {
            match accepted {
                Ok((stream, peer)) => self.admit(stream, peer.ip().to_canonical()),
                Err(error) => self.recover(&error).await,
            }
            // Lets evicted connections close, and a new one be read before a burst of newer ones can push it out.
            task::yield_now().await;
        }
    }

    fn admit(self: &Rc<Self>, stream: TcpStream, peer: IpAddr) {
        self.counters.tcp_accepted.add(1);
        let mut roster = self.roster.borrow_mut();
        let client = (!self.proxies.contains(peer)).then_some(peer);
        self.evict(roster.make_room(client));
        let connection = Connection::new(stream, peer);
        roster.insert(client, |ticket| task::spawn_local(Rc::clone(self).serve(connection, peer, ticket)));
        self.counters.tcp_open.set(roster.len());
    }

    async fn recover(&self, error: &io::Error) {
        self.counters.tcp_accept_errors.add(1);
        tracing::debug!(%error, "cannot accept a TCP connection");
        if system::is_exhaustion(error) {
            let mut roster = self.roster.borrow_mut();
            self.evict(roster.remove_idlest());
            self.counters.tcp_open.set(roster.len());
        }
        if error.kind() != io::ErrorKind::ConnectionAborted {
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
    }

    fn evict(&self, connection: Option<JoinHandle<()>>) {
        if let Some(connection) = connection {
            connection.abort();
            self.counters.tcp_evicted.add(1);
        }
    }

    async fn serve(self: Rc<Self>, mut connection: Connection, peer: IpAddr, mut ticket: Ticket) {
        match self.converse(&mut connection, peer, &mut ticket).await {
            Ok(error) => tracing::trace!(%peer, %error, "TCP connection ended"),
            Err(_) => self.counters.tcp_timed_out.add(1),
        }
        let mut roster = self.roster.borrow_mut();
        roster.remove(ticket);
        self.counters.tcp_open.set(roster.len());
    }

    /// Returns what ended the connection. Only a whole query restarts the timeout (RFC 7766 §6.2.3), so it also ends a
    /// client that sends or reads slowly.
    async fn converse(
        &self,
        connection: &mut Connection,
        peer: IpAddr,
        ticket: &mut Ticket,
    ) -> Result<io::Error, Elapsed> {
        if self.proxies.contains(peer) {
            match timeout(self.idle_timeout, connection.take_proxy_header()).await? {
                Ok(client) => self.assign(ticket, client),
                Err(error) => {
                    self.counters.proxy_header_errors.add(usize::from(error.kind() == io::ErrorKind::InvalidData));
                    return Ok(error);
                }
            }
        }
        loop {
            match timeout(self.idle_timeout, connection.advance(&self.answerer)).await? {
                Ok(()) if self.is_last_call.get() => return Ok(connection.close().await),
                Ok(()) => self.roster.borrow_mut().refresh(ticket),
                Err(error) => return Ok(error),
            }
        }
    }

    /// Counts a proxy's connection against the limit of the client that it has named.
    fn assign(&self, ticket: &mut Ticket, client: IpAddr) {
        let mut roster = self.roster.borrow_mut();
        if let Some(connection) = roster.remove(*ticket) {
            self.evict(roster.make_room(Some(client)));
            *ticket = roster.insert(Some(client), |_| connection);
            self.counters.tcp_open.set(roster.len());
        }
    }
}

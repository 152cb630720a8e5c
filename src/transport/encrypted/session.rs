//! What connections of all three kinds share: the limits, the idle timeout and the way to an answer.

use std::cell::{Cell, RefCell};
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::{self, JoinHandle};
use tokio::time::{self, Instant};

use crate::answer::Transport;
use crate::config;
use crate::transport::counters::Counters;
use crate::transport::phase::Phases;
use crate::transport::respond::{Exchange, Respond, respond_or_count_panic};
use crate::transport::tcp::roster::{Roster, Ticket};

/// Queries in progress on one HTTPS or QUIC connection. Each may hold a reply that its client does not read.
pub(super) const MAX_STREAMS: u32 = 32;

/// The open connections.
pub(super) struct Sessions {
    responder: RefCell<Box<dyn Respond>>,
    reply: RefCell<Vec<u8>>,
    roster: RefCell<Roster<JoinHandle<()>>>,
    /// Up to this many connections, no limit is near.
    quiet_count: usize,
    idle_timeout: Duration,
    pub counters: Arc<Counters>,
    pub phases: Phases,
}

/// One connection, from before its handshake.
pub(super) struct Session {
    pub peer: SocketAddr,
    sessions: Rc<Sessions>,
    ticket: Cell<Ticket>,
    deadline: Cell<Instant>,
}

impl Sessions {
    pub fn new(responder: Box<dyn Respond>, limits: config::Tcp, counters: Arc<Counters>, phases: Phases) -> Rc<Self> {
        Rc::new(Self {
            responder: RefCell::new(responder),
            reply: RefCell::new(vec![0; u16::MAX.into()]),
            roster: RefCell::new(Roster::new(limits.max_connections, limits.max_connections_per_client)),
            quiet_count: limits.max_connections.min(limits.max_connections_per_client) / 2,
            idle_timeout: limits.idle_timeout,
            counters,
            phases,
        })
    }

    /// Whether a newcomer, whoever it claims to be, leaves room to spare.
    pub fn is_quiet(&self) -> bool {
        self.roster.borrow().len() < self.quiet_count
    }

    /// Runs `converse` until it ends, falls idle, or has to make room for another.
    pub fn admit(
        self: &Rc<Self>,
        peer: SocketAddr,
        converse: impl AsyncFnOnce(&Session) -> anyhow::Result<()> + 'static,
    ) {
        // A socket from systemd may take both families, and then shows all IPv4 clients as one /64 of IPv6.
        let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
        self.counters.encrypted_accepted.add(1);
        let mut roster = self.roster.borrow_mut();
        if let Some(idlest) = roster.make_room(Some(peer.ip())) {
            idlest.abort();
            self.counters.encrypted_evicted.add(1);
        }
        roster.insert(Some(peer.ip()), |ticket| {
            let deadline = Cell::new(Instant::now() + self.idle_timeout);
            let session = Session { peer, sessions: Rc::clone(self), ticket: Cell::new(ticket), deadline };
            task::spawn_local(async move {
                tokio::select! {
                    result = converse(&session) => tracing::trace!(%peer, ?result, "encrypted connection ended"),
                    () = session.fall_idle() => session.sessions.counters.encrypted_timed_out.add(1),
                }
                session.leave();
            })
        });
        self.counters.encrypted_open.set(roster.len());
    }

    fn answer(&self, transport: Transport, query: &[u8], peer: IpAddr) -> Option<Vec<u8>> {
        let mut reply = self.reply.borrow_mut();
        let mut exchanges = [Exchange::new(query, peer, &mut reply)];
        respond_or_count_panic(&mut **self.responder.borrow_mut(), transport, &mut exchanges, &self.counters.panics);
        let length = exchanges[0].reply_length?;
        reply.get(..length).map(<[u8]>::to_vec)
    }
}

impl Session {
    /// Only a query that earns a reply restarts the timeout, so it also ends slow handshakes, senders and readers.
    pub fn answer(&self, transport: Transport, query: &[u8]) -> Option<Vec<u8>> {
        let reply = self.sessions.answer(transport, query, self.peer.ip())?;
        let mut ticket = self.ticket.get();
        self.sessions.roster.borrow_mut().refresh(&mut ticket);
        self.ticket.set(ticket);
        self.deadline.set(Instant::now() + self.sessions.idle_timeout);
        Some(reply)
    }

    pub async fn end_of_serving(&self) {
        self.sessions.phases.end_of_serving().await;
    }

    async fn fall_idle(&self) {
        while Instant::now() < self.deadline.get() {
            time::sleep_until(self.deadline.get()).await;
        }
    }

    fn leave(&self) {
        let mut roster = self.sessions.roster.borrow_mut();
        roster.remove(self.ticket.get());
        self.sessions.counters.encrypted_open.set(roster.len());
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::{oneshot, watch};
    use tokio::task::LocalSet;

    use super::*;
    use crate::transport::tests::Mirror;

    #[tokio::test]
    async fn ipv4_clients_of_a_socket_for_both_families_are_themselves() {
        let limits =
            config::Tcp { max_connections: 9, max_connections_per_client: 1, idle_timeout: Duration::from_secs(60) };
        let phase = watch::Sender::default();
        let sessions = Sessions::new(Box::new(Mirror), limits, Arc::default(), Phases(phase.subscribe()));
        let ask = |peer: &str| {
            let (replied, reply) = oneshot::channel();
            sessions.admit(peer.parse().unwrap(), async |session| {
                replied.send(session.answer(Transport::Tls, b"who")).unwrap();
                Ok(())
            });
            async { String::from_utf8(reply.await.unwrap().unwrap()).unwrap() }
        };
        let both = async { tokio::join!(ask("[::ffff:192.0.2.1]:1"), ask("[::ffff:192.0.2.2]:1")) };
        assert_eq!(LocalSet::new().run_until(both).await, ("Tls 192.0.2.1".to_owned(), "Tls 192.0.2.2".to_owned()));
    }
}

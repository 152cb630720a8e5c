//! The UDP loop: two system calls a batch, and no lock or allocation.

use std::io::{self, ErrorKind};
use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use arrayvec::ArrayVec;

use super::counters::Counters;
use super::proxies::Proxies;
use super::proxy_header::ProxyHeader;
use super::pulse::Pulse;
use super::respond::{Exchange, Respond, respond_or_count_panic};
use crate::answer::{MAX_UDP_PAYLOAD, Transport};
use crate::system::{BATCH_SIZE, Datagrams};

/// The largest EDNS size in common use. A longer query is cut here, and so reads as malformed.
const MAX_QUERY: usize = 4096;

/// How long an idle worker takes to see that it must stop. Waking it with `shutdown(2)` would be quicker, but would
/// also end the socket for any other process that has been handed it.
const STOP_CHECK: Duration = Duration::from_millis(100);

/// Keeps an error that persists from taking a whole core, and is short enough for the socket's buffer to bridge.
const ERROR_PAUSE: Duration = Duration::from_millis(1);

pub(super) struct Worker<R> {
    socket: UdpSocket,
    proxies: Proxies,
    responder: R,
    counters: Arc<Counters>,
}

impl<R: Respond> Worker<R> {
    pub(super) fn new(socket: UdpSocket, proxies: Proxies, responder: R, counters: Arc<Counters>) -> io::Result<Self> {
        socket.set_read_timeout(Some(STOP_CHECK))?;
        Ok(Self { socket, proxies, responder, counters })
    }

    pub(super) fn run(mut self, stop: &AtomicBool, pulse: &Pulse) {
        let mut datagrams = Datagrams::new();
        while !stop.load(Ordering::Relaxed) {
            pulse.beat();
            match datagrams.receive(&self.socket) {
                Ok(()) => self.answer(&mut datagrams),
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Err(error) => {
                    self.counters.udp_receive_errors.add(1);
                    tracing::debug!(%error, "cannot receive over UDP");
                    thread::sleep(ERROR_PAUSE);
                }
            }
        }
    }

    fn answer(&mut self, datagrams: &mut Datagrams<MAX_QUERY, MAX_UDP_PAYLOAD>) {
        let mut exchanges = ArrayVec::<_, BATCH_SIZE>::new();
        exchanges.extend(datagrams.iter_mut().map(|(query, peer, reply)| Exchange::new(query, peer, reply)));
        let refused = if self.proxies.is_empty() { ArrayVec::new() } else { self.take_proxy_headers(&mut exchanges) };
        respond_or_count_panic(&mut self.responder, Transport::Udp, &mut exchanges, &self.counters.panics);
        let mut lengths: ArrayVec<_, BATCH_SIZE> = exchanges.iter().map(|exchange| exchange.reply_length).collect();
        drop(exchanges);
        for &position in &refused {
            lengths.insert(position, None);
        }

        let failed = datagrams.reply(&self.socket, &lengths);
        if failed > 0 {
            self.counters.udp_send_errors.add(failed);
        }
    }

    /// Makes each query from a proxy its client's. Removes those without a header, and returns where they were.
    fn take_proxy_headers(&self, exchanges: &mut ArrayVec<Exchange, BATCH_SIZE>) -> ArrayVec<usize, BATCH_SIZE> {
        let mut refused = ArrayVec::new();
        for (position, exchange) in exchanges.iter_mut().enumerate().filter(|(_, it)| self.proxies.contains(it.peer)) {
            match ProxyHeader::parse(exchange.query) {
                Ok(header) => {
                    exchange.query = &exchange.query[header.length..];
                    exchange.peer = header.client.unwrap_or(exchange.peer);
                }
                Err(_) => refused.push(position),
            }
        }
        for &position in refused.iter().rev() {
            self.counters.proxy_header_errors.add(1);
            exchanges.remove(position);
        }
        refused
    }
}

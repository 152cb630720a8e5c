//! DNS over TLS, HTTPS and QUIC, on one thread that gives way to those of port 53.
//!
//! hickory frames the messages, but the connections are accepted here. Its `Server` has no limit on connections, spins
//! when descriptors run out, waits for one QUIC handshake at a time, and encodes each reply anew, which would undo
//! the padding.

mod accept;
mod https;
mod quic;
mod session;
mod tls;

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::rc::Rc;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use tokio::runtime::{self, Runtime};
use tokio::sync::Notify;
use tokio::task::LocalSet;

use self::session::Sessions;
use super::bind::{BindError, bind_tcp, bind_udp};
use super::counters::Counters;
use super::respond::Respond;
use crate::tls::Identity;
use crate::{config, system};

/// Bound sockets that nothing reads yet.
pub struct EncryptedListeners {
    tls: Vec<TcpListener>,
    https: Vec<TcpListener>,
    quic: Vec<UdpSocket>,
    identity: Identity,
    limits: config::Tcp,
}

/// The running listeners. Dropping it stops them.
pub struct EncryptedServing {
    stop: Arc<Notify>,
    thread: Option<JoinHandle<()>>,
}

impl EncryptedListeners {
    pub fn bind(config: &config::Encrypted, identity: Identity) -> Result<Self, BindError> {
        let datagrams = |address| {
            let socket = bind_udp(address, 1)?.pop().ok_or(io::ErrorKind::NotFound)?;
            socket.local_addr().map(|bound| (socket, bound))
        };
        Ok(Self {
            tls: bind_each(&config.tls, "TLS", bind_tcp)?,
            https: bind_each(&config.https, "HTTPS", bind_tcp)?,
            quic: bind_each(&config.quic, "QUIC", datagrams)?,
            identity,
            limits: fit_limits(config.limits, system::raise_descriptor_limit()),
        })
    }

    pub fn serve(self, responder: impl Respond, counters: Arc<Counters>) -> io::Result<EncryptedServing> {
        let stop = Arc::new(Notify::new());
        let stopped = Arc::clone(&stop);
        let (report, started) = mpsc::channel();
        let thread = thread::Builder::new().name("usher-encrypted".to_owned()).spawn(move || {
            if let Err(error) = system::lower_thread_priority() {
                tracing::warn!(%error, "cannot lower the priority of encrypted DNS");
            }
            let sessions = Sessions::new(Box::new(responder), self.limits, counters);
            match self.start(&sessions) {
                Ok((runtime, tasks)) => {
                    report.send(Ok(())).ok();
                    tasks.block_on(&runtime, stopped.notified());
                }
                Err(error) => drop(report.send(Err(error))),
            }
        })?;
        let serving = EncryptedServing { stop, thread: Some(thread) };
        started.recv().map_err(io::Error::other)?.map(|()| serving)
    }

    fn start(self, sessions: &Rc<Sessions>) -> io::Result<(Runtime, LocalSet)> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let _entered = runtime.enter();
        let tasks = LocalSet::new();
        for listener in self.tls {
            let config = self.identity.server_config(&[tls::PROTOCOL]);
            tasks.spawn_local(accept::run(listener.try_into()?, config, Rc::clone(sessions), tls::converse));
        }
        for listener in self.https {
            let config = self.identity.server_config(&[https::PROTOCOL]);
            tasks.spawn_local(accept::run(listener.try_into()?, config, Rc::clone(sessions), https::converse));
        }
        for socket in self.quic {
            let endpoint = quic::endpoint(socket, &self.identity, self.limits.idle_timeout)?;
            tasks.spawn_local(quic::accept(endpoint, Rc::clone(sessions)));
        }
        Ok((runtime, tasks))
    }
}

impl Drop for EncryptedServing {
    fn drop(&mut self) {
        self.stop.notify_one();
        if self.thread.take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("the thread of encrypted DNS had ended in a panic");
        }
    }
}

fn bind_each<S>(
    addresses: &[SocketAddr],
    protocol: &'static str,
    bind: impl Fn(SocketAddr) -> io::Result<(S, SocketAddr)>,
) -> Result<Vec<S>, BindError> {
    let bind_one = |address: &SocketAddr| {
        let mut address = *address;
        address.set_ip(address.ip().to_canonical());
        let (socket, address) = bind(address).map_err(|cause| BindError { address, protocol, cause })?;
        tracing::info!(%address, "listening for DNS over {protocol}");
        Ok(socket)
    };
    addresses.iter().map(bind_one).collect()
}

/// Plain TCP may take half of the descriptors, so this leaves a quarter to probes, files and the API.
fn fit_limits(limits: config::Tcp, descriptors: usize) -> config::Tcp {
    let max_connections = limits.max_connections.min(descriptors / 4);
    if max_connections < limits.max_connections {
        tracing::warn!(
            "a limit of {descriptors} open files allows {max_connections} encrypted connections, not {}; raise it \
             with `LimitNOFILE=` or `ulimit -n`",
            limits.max_connections
        );
    }
    config::Tcp { max_connections, ..limits }
}

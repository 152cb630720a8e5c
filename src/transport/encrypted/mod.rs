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
use std::os::fd::AsFd;
use std::rc::Rc;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use socket2::SockRef;
use tokio::runtime::{self, Runtime};
use tokio::sync::watch;
use tokio::task::LocalSet;

use self::session::Sessions;
use super::bind::{BindError, fit_limits, listen, listen_for_quic};
use super::counters::Counters;
use super::phase::{LINGER, Phase, Phases};
use super::pulse::Pulse;
use super::respond::Respond;
use super::sockets::{Purpose, Sockets};
use crate::tls::Identity;
use crate::{config, system};

/// Plain TCP may take half of the descriptors, so a quarter leaves another to probes, files and the API.
const DESCRIPTOR_PARTS: usize = 4;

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
    pub pulse: Pulse,
    phase: watch::Sender<Phase>,
    thread: Option<JoinHandle<()>>,
}

impl EncryptedListeners {
    pub fn bind(config: &config::Encrypted, identity: Identity, sockets: &mut Sockets) -> Result<Self, BindError> {
        Ok(Self {
            tls: bind_each(&config.tls, Purpose::Tls, |address| listen(Purpose::Tls, address, sockets))?,
            https: bind_each(&config.https, Purpose::Https, |address| listen(Purpose::Https, address, sockets))?,
            quic: bind_each(&config.quic, Purpose::Quic, |address| listen_for_quic(address, sockets))?,
            identity,
            limits: fit_limits(config.limits, "encrypted", DESCRIPTOR_PARTS, system::raise_descriptor_limit()),
        })
    }

    pub fn serve(self, responder: impl Respond, counters: Arc<Counters>) -> io::Result<EncryptedServing> {
        let (phase, pulse) = (watch::Sender::default(), Pulse::default());
        let (phases, own_pulse) = (Phases(phase.subscribe()), pulse.clone());
        let (report, started) = mpsc::channel();
        let thread = thread::Builder::new().name("usher-encrypted".to_owned()).spawn(move || {
            if let Err(error) = system::lower_thread_priority() {
                tracing::warn!(%error, "cannot lower the priority of encrypted DNS");
            }
            let sessions = Sessions::new(Box::new(responder), self.limits, counters, phases);
            match self.start(&sessions) {
                Ok((runtime, tasks)) => {
                    report.send(Ok(())).ok();
                    tasks.spawn_local(own_pulse.keep_beating());
                    tasks.block_on(&runtime, async {
                        sessions.phases.end_of_serving().await;
                        // Each connection holds a count, and so does a QUIC endpoint until it has told its clients.
                        let is_needed = || Rc::strong_count(&sessions) > 1;
                        sessions.phases.linger(LINGER, is_needed).await;
                    });
                }
                Err(error) => drop(report.send(Err(error))),
            }
        })?;
        let serving = EncryptedServing { pulse, phase, thread: Some(thread) };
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

impl EncryptedServing {
    /// Leaves the sockets to another process. Connections over TCP go on for a while; those over QUIC are closed, as
    /// their packets share one socket with the other's.
    pub fn retire(&self) {
        self.phase.send_replace(Phase::Retired);
    }

    /// Whether it has retired, and its last connection has ended.
    pub fn is_finished(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }
}

impl Drop for EncryptedServing {
    fn drop(&mut self) {
        self.phase.send_replace(Phase::Stopped);
        if self.thread.take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("the thread of encrypted DNS had ended in a panic");
        }
    }
}

fn bind_each<S: AsFd>(
    addresses: &[SocketAddr],
    purpose: Purpose,
    mut bind: impl FnMut(SocketAddr) -> Result<S, BindError>,
) -> Result<Vec<S>, BindError> {
    let bind_one = |address: &SocketAddr| {
        let mut address = *address;
        address.set_ip(address.ip().to_canonical());
        let socket = bind(address)?;
        let address = SockRef::from(&socket).local_addr().ok().and_then(|it| it.as_socket()).unwrap_or(address);
        tracing::info!(%address, "listening for DNS over {}", purpose.name());
        Ok(socket)
    };
    addresses.iter().map(bind_one).collect()
}

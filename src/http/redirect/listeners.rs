//! The redirect sockets, and their thread: the public reaches them, and must not delay the probes or the API.

use std::sync::mpsc;
use std::{io, thread};

use tokio::net::TcpListener;
use tokio::runtime;
use tokio::sync::{oneshot, watch};
use tokio::task::AbortHandle;

use super::routes;
use crate::config::Redirect;
use crate::http::connections::{ListenError, Phase, Terms, accept};
use crate::router::Handle;
use crate::transport::{self, Purpose, Sockets};

/// Sockets that nothing reads yet.
pub struct Listeners {
    sockets: Vec<TcpListener>,
    thread: Thread,
}

/// Dropping it ends the thread and its connections.
pub struct Thread {
    runtime: runtime::Handle,
    _alive: oneshot::Sender<()>,
}

impl Listeners {
    /// `None` if the config has none.
    pub fn bind(config: &Redirect, given: &mut Sockets) -> Result<Option<Self>, ListenError> {
        if config.listen.is_empty() {
            return Ok(None);
        }
        let (thread, mut sockets) = (Thread::start()?, Vec::new());
        for &address in &config.listen {
            let _entered = thread.runtime.enter();
            sockets.push(TcpListener::from_std(transport::listen(Purpose::Redirect, address, given)?)?);
        }
        Ok(Some(Self { sockets, thread }))
    }

    /// They have `limit` connections together.
    pub(in crate::http) fn serve(
        self,
        router: &Handle,
        limit: usize,
        phases: &watch::Receiver<Phase>,
    ) -> (Thread, Vec<AbortHandle>) {
        let Self { sockets, thread } = self;
        let terms = Terms { limit: limit.div_ceil(sockets.len()), tls: None, pauses: false };
        let mut tasks = Vec::new();
        for socket in sockets {
            if let Ok(address) = socket.local_addr() {
                tracing::info!(%address, "listening for redirects");
            }
            let accepting = accept(socket, terms.clone(), routes(router.clone()), phases.clone());
            tasks.push(thread.runtime.spawn(accepting).abort_handle());
        }
        (thread, tasks)
    }
}

impl Thread {
    fn start() -> io::Result<Self> {
        let ((alive, dropped), (started, start)) = (oneshot::channel(), mpsc::channel());
        // The runtime is made there, as one must never be dropped within another.
        thread::Builder::new().name("usher-redirect".to_owned()).spawn(move || {
            match runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => {
                    let _ = started.send(Ok(runtime.handle().clone()));
                    let _ = runtime.block_on(dropped);
                }
                Err(error) => drop(started.send(Err(error))),
            }
        })?;
        Ok(Self { runtime: start.recv().map_err(io::Error::other)??, _alive: alive })
    }
}

//! A router with all that its process holds for it.

use std::path::PathBuf;
use std::sync::Arc;

use crate::http;
use crate::router::{Bound, Router, Setup};
use crate::state::{StateDir, StateLock};
use crate::transport::Sockets;

pub struct Running {
    pub router: Router,
    pub http: http::Server,
    pub(super) sockets: Sockets,
    pub(super) state_dir: PathBuf,
    pub(super) state_lock: Option<StateLock>,
}

impl Running {
    /// Starts with no predecessor, on any `sockets` from systemd, and returns once the router answers. HTTP is up
    /// before that, so that `/healthz` answers during the first probes.
    pub async fn start(setup: Setup, mut sockets: Sockets) -> anyhow::Result<Self> {
        let config = Arc::clone(&setup.tables.config);
        let bound = Bound::new(setup, &mut sockets)?;
        let listener = http::Listener::bind(&config, &mut sockets)?;
        sockets.close_unclaimed()?;
        let state_lock = StateDir::new(&config.state_dir).lock()?;
        listener.note(&bound.handle())?;
        let http = listener.serve(bound.handle());
        let router = Router::start(bound.probe(None).await?, None, &mut sockets).await?;
        Ok(Self { router, http, sockets, state_dir: config.state_dir.clone(), state_lock })
    }

    /// Stops answering, and saves the state before it lets go of the folder.
    pub fn shutdown(self) {
        drop(self.sockets);
        self.router.shutdown();
        drop(self.http);
        drop(self.state_lock);
    }
}

//! The new process's side of a handover.

use std::fs::File;
use std::mem::ManuallyDrop;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Arc;
use std::{env, io, process};

use anyhow::{Context, ensure};

use super::channel::{Channel, receive_first};
use super::messages::{Farewell, Offer, Progress, VARIABLE, VERSION};
use super::predecessor::Program;
use super::running::Running;
use crate::http;
use crate::input::Diagnostics;
use crate::router::{Bound, KnownServers, Legacy, Router, Setup};
use crate::state::{StateDir, StateLock, Suspension};
use crate::system;
use crate::transport::Sockets;

/// What this process was started with.
pub struct Inheritance {
    pub program: Program,
    pub sockets: Sockets,
    pub predecessor: Option<Predecessor>,
}

/// The router that started this process to take its place.
pub struct Predecessor {
    stream: UnixStream,
    estate: Estate,
}

struct Estate {
    state_dir: PathBuf,
    state_lock: Option<StateLock>,
    servers: KnownServers,
}

impl Inheritance {
    /// Call it before there are other threads.
    pub fn claim() -> anyhow::Result<Self> {
        let mut sockets = Sockets::default();
        let Some(version) = env::var_os(VARIABLE) else {
            for descriptor in system::activated_descriptors().context("cannot take systemd's sockets")? {
                sockets.give(descriptor, None)?;
            }
            return Ok(Self { program: Program::of_this_process(), sockets, predecessor: None });
        };
        ensure!(
            version == *VERSION.to_string(),
            "the running router hands over in version {}, and usher {} takes version {VERSION}; restart it instead",
            version.display(),
            env!("CARGO_PKG_VERSION"),
        );
        let stream = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
        let offer: Offer =
            receive_first(&stream).with_context(|| format!("{VARIABLE} is set, but no router offers"))?;
        let Offer { program, state_dir, state_lock, log, sockets: offered, servers } = offer;
        for (number, label) in offered {
            sockets.give(system::inherit(number)?, Some(label))?;
        }
        let state_lock = state_lock.map(system::inherit).transpose()?.map(File::from).map(StateLock::inherited);
        system::replace_stderr(system::inherit(log)?.as_fd())?;
        let predecessor = Predecessor { stream, estate: Estate { state_dir, state_lock, servers } };
        Ok(Self { program: Program(program), sockets, predecessor: Some(predecessor) })
    }
}

impl Predecessor {
    /// Returns once this process alone is the router. `load` gives the files and their warnings. The predecessor
    /// hears of any error.
    pub async fn succeed(
        self,
        load: impl Future<Output = anyhow::Result<(Setup, String)>>,
        sockets: Sockets,
    ) -> anyhow::Result<Running> {
        let mut channel = Channel::new(self.stream)?;
        let result = self.estate.take_over(load, sockets, &mut channel).await;
        if let Err(error) = &result {
            let (summary, messages) = match error.downcast_ref::<Diagnostics>() {
                Some(diagnostics) => (error.to_string(), diagnostics.to_string()),
                None => (format!("{error:#}"), String::new()),
            };
            let _ = channel.send(&Progress::Failed { summary, messages }).await;
        }
        channel.close().await;
        result
    }
}

impl Estate {
    async fn take_over(
        self,
        load: impl Future<Output = anyhow::Result<(Setup, String)>>,
        mut sockets: Sockets,
        channel: &mut Channel,
    ) -> anyhow::Result<Running> {
        // After a failure it must outlast every thread that saves.
        let suspension = ManuallyDrop::new(Suspension::begin());
        let (setup, messages) = load.await?;
        let config = Arc::clone(&setup.tables.config);
        let state_dir = config.state_dir.clone();
        let state_lock = match self.state_lock.filter(|lock| lock.is_on(&state_dir)) {
            Some(lock) => Some(lock),
            None => {
                let (old, new) = (self.state_dir.display(), state_dir.display());
                ensure!(self.state_dir == state_dir, "changing state_dir from {old} to {new} needs a restart");
                StateDir::new(&state_dir).lock()?
            }
        };
        let bound = Bound::new(setup, &mut sockets)?;
        let listener = http::Listener::bind(&config, &mut sockets)?;
        sockets.close_unclaimed()?;
        let handle = bound.handle();
        let probed = bound.probe(Some(&self.servers)).await?;

        channel.send(&Progress::Prepared).await.context("the running router has gone")?;
        let legacy: Legacy = channel.receive().await.context("cannot take over what the running router knows")?;
        let router = Router::start(probed, Some(legacy), &mut sockets).await?;

        let (version, sockets_taken) = (env!("CARGO_PKG_VERSION").to_owned(), sockets.claimed().to_vec());
        channel.send(&Progress::Answering { version, process_id: process::id(), sockets_taken, messages }).await?;
        let Farewell { reload } = channel.receive().await.context("the running router has not let go")?;

        drop(ManuallyDrop::into_inner(suspension));
        if let Err(error) = listener.note(&handle) {
            tracing::warn!(%error, "commands may need --router to find the router");
        }
        // No change may be acknowledged while a process that does not know of it still reads the sockets.
        channel.closed().await;
        if reload {
            drop(router.live().reloads.request());
        }
        Ok(Running { router, http: listener.serve(handle), sockets, state_dir, state_lock })
    }
}

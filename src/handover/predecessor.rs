//! The running process's side of a handover.

use std::io::{self, ErrorKind, Read};
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::parent_id;
use std::path::PathBuf;
use std::process::{self, Child, Command};
use std::time::{Duration, Instant};
use std::{env, fs, mem};

use tokio::sync::OwnedRwLockWriteGuard;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::channel::{Channel, GRACE};
use super::messages::{Farewell, Offer, Progress, VARIABLE, VERSION};
use super::running::Running;
use crate::http::Pause;
use crate::router::{UpgradeError, Upgraded};
use crate::state::Suspension;
use crate::system::{self, Notice};

/// The longest that a successor which hangs can keep changes out. One that works needs the time of a few control steps.
const MAX_CLOSURE: Duration = Duration::from_secs(30);

/// Between looks at whether a process or the last connection has ended.
const POLL: Duration = Duration::from_millis(10);

/// Of what a program wrote before it became a router: many times any loader's or shell's complaint.
const MAX_OUTPUT_BYTES: u64 = 16 << 10;

/// systemd means these for the process that it started. Without `WATCHDOG_PID`, the watchdog is for whoever reads it.
const NOT_INHERITED: [&str; 4] = ["LISTEN_FDS", "LISTEN_PID", "LISTEN_FDNAMES", "WATCHDOG_PID"];

/// As process 1, each of these ends when the child that it started does.
const CONTAINER_INITS: [&str; 5] = ["catatonit", "docker-init", "dumb-init", "podman-init", "tini"];

/// The path that the first process of this router was started by.
pub struct Program(pub(super) PathBuf);

/// A successor that answers, and waits for the farewell. Dropping it ends the successor, and all goes on as before.
pub struct Handover {
    // First, so that it has ended before anything is opened again.
    successor: Successor,
    closure: Closure,
    sockets_taken: Vec<RawFd>,
    upgraded: Upgraded,
}

/// A router that another has replaced.
pub struct Retired {
    running: Running,
    closure: Closure,
}

/// Dropping it ends the process.
struct Successor {
    child: Option<Child>,
    channel: Channel,
    output: UnixStream,
}

/// Nothing that the router knows, and no state file, changes while this exists.
struct Closure {
    _files: Suspension,
    _changes: OwnedRwLockWriteGuard<()>,
    _connections: Pause,
}

impl Program {
    pub(super) fn of_this_process() -> Self {
        // A program that was started by descriptor has no path but that of its file.
        let path = system::started_path().filter(|path| !path.starts_with("/dev/fd") && !path.starts_with("/proc"));
        Self(path.map_or_else(env::current_exe, std::path::absolute).unwrap_or_default())
    }
}

impl Handover {
    /// Starts `program`, and brings it as far as can be undone.
    pub async fn prepare(running: &Running, program: &Program, limit: Duration) -> Result<Self, UpgradeError> {
        refuse_if_indispensable()?;
        let begun = Instant::now();
        let cannot_start = |error| failure(format!("cannot start {}: {error}", program.0.display()));
        let (mut successor, offer) = Successor::start(running, program).map_err(cannot_start)?;
        let late = |limit| failure(format!("the new process did not take over within {limit:.0?}, and was ended"));
        let Progress::Prepared = timeout(limit, successor.exchange(&offer)).await.map_err(|_| late(limit))?? else {
            return Err(out_of_turn());
        };

        // Outside the future, so that a timeout does not open the router while the successor lives.
        let mut closure = None;
        let bequeath = async {
            closure = Some(Closure::begin(running).await?);
            let (testator, status) = (running.router.testator(), running.router.live().upgrades.status());
            let legacy = spawn_blocking(move || testator.legacy(status)).await.ok().flatten();
            successor.exchange(&legacy.ok_or_else(fault)?).await
        };
        let left = limit.saturating_sub(begun.elapsed());
        let progress = timeout(left.min(MAX_CLOSURE), bequeath).await;
        match (progress.map_err(|_| late(if left < MAX_CLOSURE { limit } else { MAX_CLOSURE })).flatten(), closure) {
            (Ok(Progress::Answering { version, process_id, sockets_taken, messages }), Some(closure)) => {
                let (previous_version, duration_seconds) =
                    (env!("CARGO_PKG_VERSION").to_owned(), begun.elapsed().as_secs_f64());
                let upgraded = Upgraded { previous_version, version, process_id, duration_seconds, messages };
                Ok(Self { successor, closure, sockets_taken, upgraded })
            }
            (progress, closure) => {
                drop((successor, closure));
                Err(progress.err().unwrap_or_else(out_of_turn))
            }
        }
    }

    /// Makes the successor the router, for good. An error means that it has died, and nothing has changed.
    pub async fn bid_farewell(&mut self, reload: bool) -> Result<(), UpgradeError> {
        // First, because systemd listens only to the process that it takes for the service.
        Notice::MainProcess(self.upgraded.process_id).send();
        if self.successor.channel.send(&Farewell { reload }).await.is_err() {
            Notice::MainProcess(process::id()).send();
            return Err(self.successor.obituary().await);
        }
        // It is never waited for, so if it dies before this process ends, systemd still learns of it then.
        self.successor.child = None;
        Ok(())
    }

    /// After the farewell. Returns once every new query and request goes to the successor.
    pub async fn retire(mut self, mut running: Running) -> (Upgraded, Retired) {
        mem::take(&mut running.sockets).release(&self.sockets_taken);
        running.http.retire();
        running.router.retire();
        running.state_lock = None;
        self.successor.channel.close().await;
        self.successor.channel.closed().await;
        (self.upgraded, Retired { running, closure: self.closure })
    }
}

impl Retired {
    /// Waits for the open connections, which have a few seconds.
    pub async fn finish(&self) {
        while !(self.running.router.is_finished() && self.running.http.is_finished()) {
            sleep(POLL).await;
        }
    }

    pub fn shutdown(self) {
        // The files are the successor's, up to the last thread of this process.
        mem::forget(self.closure);
        self.running.shutdown();
    }
}

impl Closure {
    async fn begin(running: &Running) -> Result<Self, UpgradeError> {
        let changes = running.router.live().upgrades.close_to_changes().await;
        let files = spawn_blocking(Suspension::begin).await.map_err(|_| fault())?;
        // New connections wait in the listener's queue, for whichever process is then the router. Last, since a reload
        // or a disk may have taken long, and health checks wait too.
        let connections = running.http.pause();
        Ok(Self { _files: files, _changes: changes, _connections: connections })
    }
}

impl Successor {
    fn start(running: &Running, program: &Program) -> io::Result<(Self, Offer)> {
        let ((ours, input), (output, errors)) = (UnixStream::pair()?, UnixStream::pair()?);
        output.set_nonblocking(true)?;
        let channel = Channel::new(ours)?;
        let (log, lock) = (io::stderr().as_fd().try_clone_to_owned()?, running.state_lock.as_ref().map(AsFd::as_fd));
        let offer = Offer {
            program: program.0.clone(),
            state_dir: running.state_dir.clone(),
            state_lock: lock.map(|lock| lock.as_raw_fd()),
            log: log.as_raw_fd(),
            sockets: running.sockets.in_use().map(|(socket, label)| (socket.as_raw_fd(), label)).collect(),
            servers: running.router.testator().servers(),
        };
        let mut command = Command::new(&program.0);
        command.args(env::args_os().skip(1)).env(VARIABLE, VERSION.to_string());
        command.stdin(OwnedFd::from(input)).stderr(OwnedFd::from(errors));
        for name in NOT_INHERITED {
            command.env_remove(name);
        }
        let descriptors: Vec<_> = running.sockets.in_use().map(|it| it.0).chain(lock).chain([log.as_fd()]).collect();
        let child = system::spawn_with(command, &descriptors)?;
        tracing::info!(program = ?program.0, process_id = child.id(), "upgrading");
        Ok((Self { child: Some(child), channel, output }, offer))
    }

    async fn exchange(&mut self, message: &impl serde::Serialize) -> Result<Progress, UpgradeError> {
        // If it has ended, its last words may still wait to be read.
        let _ = self.channel.send(message).await;
        match self.channel.receive().await {
            Ok(Progress::Failed { summary, messages }) => Err(UpgradeError::Failed { summary, messages }),
            Ok(progress) => Ok(progress),
            Err(error) if error.kind() == ErrorKind::InvalidData => {
                Err(failure(format!("the new process cannot be understood: {error}")))
            }
            Err(_) => Err(self.obituary().await),
        }
    }

    /// Why a process that has closed the channel without a word did so.
    async fn obituary(&mut self) -> UpgradeError {
        let begun = Instant::now();
        let summary = loop {
            match self.child.as_mut().and_then(|child| child.try_wait().ok()?) {
                Some(status) => break format!("the new process ended before it took over ({status})"),
                None if begun.elapsed() > GRACE => {
                    break "the new process does not take over, and was ended".to_owned();
                }
                None => sleep(POLL).await,
            }
        };
        let mut output = Vec::new();
        let _ = (&self.output).take(MAX_OUTPUT_BYTES).read_to_end(&mut output);
        UpgradeError::Failed { summary, messages: String::from_utf8_lossy(&output).trim_end().to_owned() }
    }
}

impl Drop for Successor {
    fn drop(&mut self) {
        let Some(mut child) = self.child.take() else { return };
        // After this it makes no more system calls. One that is stuck on a disk may yet take long to go.
        let _ = child.kill();
        let begun = Instant::now();
        while matches!(child.try_wait(), Ok(None)) && begun.elapsed() < GRACE {
            std::thread::sleep(POLL);
        }
    }
}

/// Where the end of this process would take the successor with it.
fn refuse_if_indispensable() -> Result<(), UpgradeError> {
    let is_service = env::var("SYSTEMD_EXEC_PID").is_ok_and(|id| id == process::id().to_string());
    if process::id() == 1 {
        Err(failure("the router is process 1, and its container would end with it; replace the container instead"))
    } else if is_child_of_container_init() {
        Err(failure("the container's init would end it with this process; replace the container instead"))
    } else if is_service && env::var_os("NOTIFY_SOCKET").is_none() {
        Err(failure("systemd would end the service with this process; give its unit Type=notify, and restart it"))
    } else {
        Ok(())
    }
}

fn is_child_of_container_init() -> bool {
    let is_known = |name: String| CONTAINER_INITS.contains(&name.trim());
    parent_id() == 1 && fs::read_to_string("/proc/1/comm").is_ok_and(is_known)
}

fn failure(summary: impl Into<String>) -> UpgradeError {
    UpgradeError::Failed { summary: summary.into(), messages: String::new() }
}

fn out_of_turn() -> UpgradeError {
    failure("the new process spoke out of turn, and was ended")
}

fn fault() -> UpgradeError {
    failure("it met a fault in usher itself; see the router's log")
}

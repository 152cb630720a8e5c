//! Child processes that end with their test, and show their log if it fails.

use std::net::{Ipv4Addr, TcpListener, UdpSocket};
use std::ops::Range;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use tempfile::NamedTempFile;

use super::wait::{PATIENCE, wait_for, wait_within};

/// How long a process has to end its own children before it is killed.
const GRACE: Duration = Duration::from_secs(3);

pub struct Process {
    name: String,
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let name = format!("{command:?}");
        // Files, because a pipe that nobody reads would stop the child.
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        command.stdin(Stdio::null()).stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot start {name}: {error}"));
        Self { name, child, stdout, stderr }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Standard output so far.
    pub fn output(&self) -> String {
        text_of(&self.stdout)
    }

    /// Standard error so far.
    pub fn log(&self) -> String {
        text_of(&self.stderr)
    }

    pub fn resident_kib(&self) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        status.split_once("VmRSS:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().is_ok_and(|status| status.is_none())
    }

    /// Waits for a whole line of the log that holds `marker`, and returns what follows it there.
    #[track_caller]
    pub fn wait_for_log(&mut self, marker: &str) -> String {
        self.wait_for_log_within(PATIENCE, marker)
    }

    #[track_caller]
    pub fn wait_for_log_within(&mut self, limit: Duration, marker: &str) -> String {
        wait_within(limit, &format!("{marker:?} in the log"), || {
            let was_running = self.is_running();
            let log = self.log();
            let rest = log.split_once(marker).and_then(|(_, rest)| rest.split_once('\n'));
            assert!(rest.is_some() || was_running, "{} ended without logging {marker:?}", self.name);
            rest.map(|(rest, _)| rest.to_owned())
        })
    }

    /// Sends the signal of this name, such as `HUP`.
    #[track_caller]
    pub fn signal(&mut self, name: &str) {
        assert!(self.try_signal(name), "cannot send {name} to {}", self.name);
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_for(&format!("the end of {}", self.name), || self.child.try_wait().unwrap())
    }

    /// Once a child has been waited for, its id may be another process's.
    fn try_signal(&mut self, name: &str) -> bool {
        self.is_running() && send_signal(self.id(), name)
    }
}

pub(super) fn send_signal(id: u32, name: &str) -> bool {
    let mut kill = Command::new("sh");
    kill.args(["-c", r#"kill -s "$0" "$1""#, name, &id.to_string()]).status().is_ok_and(|status| status.success())
}

impl Drop for Process {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("---- {} ----\n{}{}", self.name, self.output(), self.log());
        }
        let start = Instant::now();
        if self.try_signal("TERM") {
            while self.is_running() && start.elapsed() < GRACE {
                thread::sleep(Duration::from_millis(5));
            }
        }
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}

fn text_of(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&fs::read(file).unwrap_or_default()).into_owned()
}

/// An installed program. Debian keeps servers in `sbin`, which only root has on its path.
#[track_caller]
pub fn tool(name: &str) -> Command {
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain(["/usr/sbin".into(), "/sbin".into()]);
    let Some(program) = folders.map(|folder| folder.join(name)).find(|program| program.is_file()) else {
        panic!("{name} is not installed; scripts/test installs it");
    };
    Command::new(program)
}

/// The file or folder that `variable` names.
#[track_caller]
pub fn path_from_env(variable: &str) -> PathBuf {
    let Some(path) = env::var_os(variable) else { panic!("${variable} is not set; see scripts/test") };
    fs::canonicalize(&path).unwrap_or_else(|error| panic!("${variable} is {path:?}: {error}"))
}

/// A loopback port that was just free for both UDP and TCP, for a peer that cannot take port 0.
///
/// It lies below the ports that the kernel hands out, so no other test's socket takes it before the peer starts.
pub fn free_port() -> u16 {
    const PORTS: Range<usize> = 20_000..32_000;
    static NEXT: LazyLock<AtomicUsize> = LazyLock::new(|| AtomicUsize::new(fastrand::usize(..PORTS.len())));
    wait_for("a free port", || {
        let port = (PORTS.start + NEXT.fetch_add(1, Ordering::Relaxed) % PORTS.len()) as u16;
        let address = (Ipv4Addr::LOCALHOST, port);
        (TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok()).then_some(port)
    })
}

//! One of the servers under test, running on the first core.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant, SystemTime};

use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;

use crate::setups::USHER_DATABASE;
use crate::sites::ZONE;
use crate::support::{Folder, Process, Question, exchange_udp, free_port, wait_until};

pub const SERVER_CORE: usize = 0;
pub const LOAD_CORE: usize = 1;

/// Writes a server's files, given the database and a port, and returns the command that starts it.
pub type Setup = fn(&Folder, &Path, u16) -> Command;

pub struct Server {
    pub name: &'static str,
    pub port: u16,
    /// Until its first reply.
    pub start_time: Duration,
    process: Process,
    folder: Folder,
}

impl Server {
    pub fn start(name: &'static str, setup: Setup, database: &Path) -> Self {
        let (folder, port) = (Folder::empty(), free_port());
        let mut command = setup(&folder, database, port);
        run_on(SERVER_CORE);
        let start = Instant::now();
        let mut process = Process::start(&mut command);
        run_on(LOAD_CORE);

        let query = Question::a(&format!("a1000.{ZONE}")).0.to_vec().expect("the query is encoded");
        wait_until(&format!("an answer from {name}"), || {
            assert!(process.is_running(), "{name} has ended");
            let reply = exchange_udp(SocketAddr::from((Ipv4Addr::LOCALHOST, port)), &query, Duration::from_millis(20));
            // Knot answers SERVFAIL until its zone is loaded.
            reply.is_ok_and(|reply| reply[3] & 0xf == 0)
        });
        Self { name, port, start_time: start.elapsed(), process, folder }
    }

    /// In MiB. `field` is one of `/proc/PID/status`.
    pub fn memory(&self, field: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.id())).expect("it is running");
        let value = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().nth(1)?.parse().ok());
        value.map(|kibibytes: f64| kibibytes / 1024.0).expect("Linux reports it")
    }

    /// For usher: has it read every file again, the database too.
    pub fn begin_reload(&mut self) {
        let database = File::options().append(true).open(self.folder.path().join(USHER_DATABASE));
        database.and_then(|file| file.set_modified(SystemTime::now())).expect("the database is ours");
        self.process.signal("HUP");
    }

    /// For usher: how many reloads have gone live.
    pub fn reloads(&self) -> usize {
        self.process.log().matches(" reloaded").count()
    }
}

/// Children start on the same core.
pub fn run_on(core: usize) {
    let mut cores = CpuSet::new();
    cores.set(core).and_then(|()| sched_setaffinity(Pid::from_raw(0), &cores)).expect("the machine has two cores");
}

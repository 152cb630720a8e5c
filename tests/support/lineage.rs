//! A router through its upgrades. Its later processes are no children of the test, so they are ended here.

use std::fs;
use std::ops::Deref;
use std::os::unix::fs::symlink;
use std::process::Command;

use super::folder::{BINARY, Finished, Folder, with_plain_settings};
use super::process::{Process, send_signal, tool};
use super::router::Router;
use super::wait::wait_until;

pub struct Lineage {
    /// Its `process` is the first, whose log the later ones share.
    pub first: Router,
}

impl Lineage {
    pub fn of(first: Router) -> Self {
        Self { first }
    }

    /// Starts by a link in the folder, so that the program can be replaced.
    pub fn replaceable(folder: Folder) -> Self {
        symlink(BINARY, folder.path().join("usher")).unwrap();
        let mut command = with_plain_settings(Command::new(folder.path().join("usher")));
        let process = Process::start(command.arg("serve").current_dir(folder.path()));
        Self::of(Router::listening(folder, process).ready())
    }

    /// Puts a shell script in the program's place. `$USHER` in it is the real binary.
    pub fn install(&self, script: &str) {
        self.folder.write("script", format!("#!/bin/sh\nUSHER='{BINARY}'\n{script}\n"));
        fs::remove_file(self.folder.path().join("usher")).ok();
        // A file that this process had written could still be open in another test's child, and so refuse to run.
        Finished::run(tool("install").args(["script", "usher"]).current_dir(self.folder.path())).success();
    }

    /// Returns the id of the new process.
    #[track_caller]
    pub fn upgrade(&self) -> u32 {
        let response = self.post("/api/v1/upgrade", "");
        assert_eq!(response.status, 200, "{response:?}");
        response.json()["process_id"].as_u64().unwrap() as u32
    }

    /// Of the process that answers HTTP.
    pub fn process_id(&self) -> u32 {
        self.get("/api/v1/status").json()["process_id"].as_u64().unwrap() as u32
    }

    /// The ids of the first process and of those that the log says were started, as far as they still run.
    pub fn living(&self) -> Vec<u32> {
        let log = self.process.log();
        let started = log.lines().filter(|line| line.contains(" upgrading program="));
        let started = started.filter_map(|line| line.rsplit_once("process_id=")?.1.parse().ok());
        // An id that has passed to a stranger has another folder.
        let folder = self.folder.path().canonicalize().unwrap();
        let is_ours = |id: &u32| fs::read_link(format!("/proc/{id}/cwd")).is_ok_and(|it| it == folder);
        [self.process.id()].into_iter().chain(started).filter(is_ours).collect()
    }

    /// Signals each process, and waits until none is left.
    pub fn end_with(&self, signal: &str) {
        wait_until("the end of every process", || {
            let living = self.living();
            for &id in &living {
                send_signal(id, signal);
            }
            living.is_empty()
        });
    }
}

impl Deref for Lineage {
    type Target = Router;

    fn deref(&self) -> &Router {
        &self.first
    }
}

impl Drop for Lineage {
    fn drop(&mut self) {
        self.end_with("KILL");
    }
}

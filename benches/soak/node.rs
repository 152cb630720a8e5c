//! One router of the fleet, which several threads use while one reloads, upgrades and kills it.

use std::fs::OpenOptions;
use std::io::Write;
use std::mem;
use std::path::Path;
use std::process::Command;
use std::sync::RwLock;
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result};

use crate::run::Run;
use crate::sites::Version;
use crate::support::{Folder, Lineage, Process, Router, with_plain_settings};

pub struct Node {
    pub name: &'static str,
    /// `None` while it is dead. A kill waits for those who use it, so no failed request is ever excused by one.
    lineage: RwLock<Option<Lineage>>,
    oldest_version: AtomicU32,
    newest_version: AtomicU32,
}

impl Node {
    /// Dead until it is started.
    pub fn new(name: &'static str) -> Self {
        Self { name, lineage: RwLock::new(None), oldest_version: 0.into(), newest_version: 0.into() }
    }

    /// It counts as live from when it says that it is ready.
    pub fn start(&self, program: &Path, folder: Folder) {
        let process = Process::start(usher(program, &folder).arg("serve"));
        let lineage = Lineage::of(Router::listening(folder, process).ready());
        *self.lineage.write().unwrap() = Some(lineage);
    }

    /// Keeps its log, and hands back its files. `None` if it was dead.
    pub fn kill(&self, run: &Run) -> Result<Option<Folder>> {
        let Some(mut lineage) = self.lineage.write().unwrap().take() else { return Ok(None) };
        lineage.end_with("KILL");
        let log = lineage.process.log();
        let path = run.folder().join(format!("{}.log", self.name));
        OpenOptions::new().create(true).append(true).open(path)?.write_all(log.as_bytes())?;
        if let Some(line) = log.lines().find(|line| line.contains("panicked")) {
            run.fail(&format!("{} logged: {line}", self.name));
        }
        Ok(Some(mem::replace(&mut lineage.first.folder, Folder::empty())))
    }

    pub fn if_live<T>(&self, action: impl FnOnce(&Router) -> T) -> Option<T> {
        self.lineage.read().unwrap().as_deref().map(action)
    }

    /// For a node that must be live.
    pub fn with<T>(&self, action: impl FnOnce(&Router) -> T) -> Result<T> {
        self.if_live(action).with_context(|| format!("{} is dead", self.name))
    }

    /// While `reload` runs, answers may come from the last version or this one.
    pub fn change_to(&self, version: Version, reload: impl FnOnce() -> Result<()>) -> Result<()> {
        self.newest_version.store(version.0, Ordering::SeqCst);
        reload()?;
        self.oldest_version.store(version.0, Ordering::SeqCst);
        Ok(())
    }

    /// That may answer a query which is sent now.
    pub fn oldest_version(&self) -> Version {
        Version(self.oldest_version.load(Ordering::SeqCst))
    }

    /// That may have answered a query by now.
    pub fn newest_version(&self) -> Version {
        Version(self.newest_version.load(Ordering::SeqCst))
    }
}

/// A command that runs among a node's files.
pub fn usher(program: &Path, folder: &Folder) -> Command {
    let mut command = with_plain_settings(Command::new(program));
    command.current_dir(folder.path());
    command
}

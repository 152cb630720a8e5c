//! What the threads of a soak share: when it is over, what has failed, and the journal of faults.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, Scope};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};
use tokio::signal::unix::{SignalKind, signal};

use crate::support::PATIENCE;

/// The first failures show the cause, and the rest repeat it.
const FAILURES_KEPT: usize = 10;

/// How soon a waiting thread sees that the run is over.
const GLANCE: Duration = Duration::from_millis(200);

pub struct Run {
    folder: PathBuf,
    journal: File,
    over: AtomicBool,
    interrupted: AtomicBool,
    failures: Mutex<Vec<String>>,
    faults: Mutex<BTreeMap<&'static str, u32>>,
}

impl Run {
    /// From now on a signal only ends the run, so that the children are cleaned up.
    pub fn begin() -> Result<Arc<Self>> {
        let folder = tempfile::Builder::new().prefix("usher-soak-").tempdir()?.keep();
        let run = Arc::new(Self {
            journal: File::create(folder.join("journal.log"))?,
            folder,
            over: AtomicBool::new(false),
            interrupted: AtomicBool::new(false),
            failures: Mutex::default(),
            faults: Mutex::default(),
        });
        for kind in [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()] {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
            let (mut signals, run) = (runtime.block_on(async { signal(kind) })?, Arc::clone(&run));
            thread::spawn(move || {
                runtime.block_on(signals.recv());
                run.interrupted.store(true, Ordering::SeqCst);
                run.end();
            });
        }
        Ok(run)
    }

    /// The test support reports by panic. From now on that is a failure like any other.
    pub fn catch_panics(self: &Arc<Self>) {
        let run = Arc::clone(self);
        panic::set_hook(Box::new(move |panic| run.abort(&panic.to_string())));
    }

    /// The run ends when any job does. What a job returns after that is only its way out.
    pub fn spawn<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        job: impl FnOnce() -> Result<()> + Send + 'scope,
    ) {
        scope.spawn(move || {
            if let Ok(Err(error)) = panic::catch_unwind(AssertUnwindSafe(job)) {
                self.abort(&format!("{error:#}"));
            }
            self.end();
        });
    }

    /// Where the logs stay after the run.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn was_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::SeqCst)
    }

    /// Fails once the run is over.
    pub fn pause(&self, time: Duration) -> Result<()> {
        let end = Instant::now() + time;
        loop {
            ensure!(!self.is_over(), "the run is over");
            let Some(left) = end.checked_duration_since(Instant::now()) else { return Ok(()) };
            thread::sleep(left.min(GLANCE));
        }
    }

    pub fn wait_until(&self, what: &str, mut condition: impl FnMut() -> Result<bool>) -> Result<()> {
        let start = Instant::now();
        while !condition()? {
            ensure!(start.elapsed() < PATIENCE, "waited {PATIENCE:?} in vain for {what}");
            self.pause(GLANCE)?;
        }
        Ok(())
    }

    /// Writes to the journal, with the time as the nodes' logs have it.
    pub fn note(&self, text: &str) {
        (&self.journal).write_all(format!("{} {text}\n", now()).as_bytes()).ok();
    }

    pub fn count_fault(&self, kind: &'static str, target: &str) {
        self.note(&format!("{kind}: {target}"));
        *self.faults.lock().unwrap().entry(kind).or_default() += 1;
    }

    pub fn faults(&self) -> BTreeMap<&'static str, u32> {
        self.faults.lock().unwrap().clone()
    }

    /// The run goes on, to show how often it happens.
    pub fn fail(&self, text: &str) {
        if self.was_interrupted() {
            return;
        }
        self.note(&format!("FAILED: {}", text.lines().next().unwrap_or_default()));
        let mut failures = self.failures.lock().unwrap();
        if failures.len() < FAILURES_KEPT {
            failures.push(format!("{} {text}", now()));
        }
    }

    pub fn failures(&self) -> Vec<String> {
        self.failures.lock().unwrap().clone()
    }

    fn abort(&self, text: &str) {
        if !self.is_over() {
            self.note(&format!("ABORTED: {text}"));
            self.failures.lock().unwrap().push(format!("{} the run ended early: {text}", now()));
        }
        self.end();
    }

    fn end(&self) {
        self.over.store(true, Ordering::SeqCst);
    }

    fn is_over(&self) -> bool {
        self.over.load(Ordering::SeqCst)
    }
}

/// Each item once in a random order, again and again, so that a short run meets them all.
pub fn deck<T: Copy, const N: usize>(mut items: [T; N], mut random: fastrand::Rng) -> impl Iterator<Item = T> {
    let shuffled = move || {
        random.shuffle(&mut items);
        items
    };
    std::iter::repeat_with(shuffled).flatten()
}

fn now() -> humantime::Rfc3339Timestamp {
    humantime::format_rfc3339_millis(SystemTime::now())
}

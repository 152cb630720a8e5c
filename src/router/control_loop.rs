//! Runs a control step every interval, and at once when woken, on a thread that does nothing else.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use arc_swap::ArcSwap;

use super::saving::Saver;
use super::snapshot::{Generation, Snapshot};
use crate::config::{Family, ServerId};
use crate::control::Control;
use crate::health::OnChange;
use crate::state::StateDir;

/// The way to the loop. It exists before the loop does, because the probes start first.
pub(super) struct Bell {
    sender: SyncSender<Call>,
    receiver: Receiver<Call>,
}

enum Call {
    Step,
    Stop,
}

/// The running loop. Dropping it stops it.
pub(super) struct ControlLoop {
    pub snapshots: Arc<ArcSwap<Snapshot>>,
    /// Steps that ended in a panic.
    pub failures: Arc<AtomicU64>,
    calls: SyncSender<Call>,
    thread: Option<JoinHandle<()>>,
}

struct Stepper {
    generation: Arc<Generation>,
    control: Control,
    lanes: usize,
    started: Instant,
    steps: u64,
    /// So that a full disk is logged once, and not at every step.
    is_saving_broken: bool,
}

impl Bell {
    pub fn new() -> Self {
        // One waiting call stands for any number: the step that it starts sees every change so far.
        let (sender, receiver) = sync_channel(1);
        Self { sender, receiver }
    }

    pub fn ringer(&self) -> OnChange {
        let sender = self.sender.clone();
        Arc::new(move || drop(sender.try_send(Call::Step)))
    }
}

impl ControlLoop {
    /// Takes the first step on this thread, so that there is a snapshot from the start.
    pub fn start(generation: Arc<Generation>, lanes: usize, bell: Bell) -> io::Result<Self> {
        let Bell { sender, receiver } = bell;
        // The first probe round has rung already, and the first step answers that.
        let _ = receiver.try_recv();
        let mut control = new_control(&generation, lanes);
        let saver = Saver::start(StateDir::new(&generation.tables.config.state_dir), &mut control)?;
        let mut stepper =
            Stepper { generation, control, lanes, started: Instant::now(), steps: 0, is_saving_broken: false };
        let snapshots = Arc::new(ArcSwap::from_pointee(stepper.step()));
        let failures = Arc::new(AtomicU64::new(0));
        let thread = thread::Builder::new().name("usher-control".to_owned()).spawn({
            let (snapshots, failures) = (Arc::clone(&snapshots), Arc::clone(&failures));
            move || stepper.run(saver, &receiver, &snapshots, &failures)
        })?;
        Ok(Self { snapshots, failures, calls: sender, thread: Some(thread) })
    }
}

impl Drop for ControlLoop {
    fn drop(&mut self) {
        let _ = self.calls.send(Call::Stop);
        if self.thread.take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("the control thread had ended in a panic");
        }
    }
}

impl Stepper {
    fn run(mut self, mut saver: Saver, calls: &Receiver<Call>, snapshots: &ArcSwap<Snapshot>, failures: &AtomicU64) {
        // Held until no worker reads them, so that no worker is the one to free them.
        let mut retired = Vec::new();
        let mut last_start = self.started;
        loop {
            let interval = self.generation.tables.config.allocation.interval;
            match calls.recv_timeout(interval.saturating_sub(last_start.elapsed())) {
                Ok(Call::Step) | Err(RecvTimeoutError::Timeout) => last_start = Instant::now(),
                Ok(Call::Stop) | Err(RecvTimeoutError::Disconnected) => break,
            }
            match catch_unwind(AssertUnwindSafe(|| self.step())) {
                Ok(snapshot) => retired.push(snapshots.swap(Arc::new(snapshot))),
                Err(_) => {
                    failures.fetch_add(1, Ordering::Relaxed);
                    tracing::error!("an allocation failed; the last one stays in force, and demand is measured anew");
                    self.control = new_control(&self.generation, self.lanes);
                }
            }
            retired.retain(|snapshot| Arc::strong_count(snapshot) > 1);
            self.save_members();
            saver.save_if_due(&self.control);
        }
        self.save_members();
        saver.finish(&self.control);
    }

    fn save_members(&mut self) {
        let failure = self.generation.members.save().err();
        if let Some(error) = failure.as_ref().filter(|_| !self.is_saving_broken) {
            tracing::error!(%error, "joined servers will not survive a restart");
        }
        self.is_saving_broken = failure.is_some();
    }

    fn step(&mut self) -> Snapshot {
        let Generation { health, inbox, members, .. } = &*self.generation;
        let begun = Instant::now();
        self.control.follow(&self.generation.learning.latest.load().map);
        let roster = members.roster(begun);
        self.control.set_config(Arc::clone(&roster.config));
        let record = |report, at: Instant| self.control.record(report, at.saturating_duration_since(self.started));
        let hearing = inbox.take(&roster, |cluster, name| members.contains(cluster, name), begun, record);
        // Read once, so that a verdict that turns during the step cannot make it disagree with itself.
        let verdicts = roster.config.servers.iter().enumerate().map(|(index, server)| {
            let id = ServerId::from_index(index);
            let is_willing = hearing.alarm(server.cluster, id).is_none();
            Family::BOTH.map(|family| is_willing && roster.passes_probes(health, id, family))
        });
        let verdicts: Vec<_> = verdicts.collect();
        let healthy = |server: ServerId, family| verdicts[server.index()][usize::from(family == Family::V6)];
        let round = self.control.step(healthy, begun - self.started);
        let step_time = begun.elapsed();
        self.steps += 1;
        tracing::debug!(active_units = round.active_units, ?step_time, "allocated");
        let generation = Arc::clone(&self.generation);
        Snapshot { generation, roster, hearing, round, decided_at: Instant::now(), step_time, steps: self.steps }
    }
}

fn new_control(generation: &Generation, lanes: usize) -> Control {
    Control::new(Arc::clone(&generation.tables.config), Arc::clone(&generation.tables.map), lanes)
}

//! Publishes snapshots, and orders a control step every interval and when woken.
//!
//! This thread alone publishes, and it never waits for a step or a disk. Each snapshot is the latest round fitted to
//! the health of that moment, so a failover is not held up by a round, nor undone by one that began before it.

#[cfg(test)]
mod tests;

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, PoisonError, RwLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{io, mem};

use arc_swap::ArcSwap;

use super::allocating::{Allocating, Allocator, Decision, Order};
use super::situation::Situation;
use super::snapshot::{Generation, Snapshot};
use crate::control::Knowledge;
use crate::health::OnChange;
use crate::system::unix_time;
use crate::transport::Pulse;

/// The way to the loop. It exists before the loop does, because the probes start first.
pub(super) struct Bell {
    sender: SyncSender<Call>,
    receiver: Receiver<Call>,
}

enum Call {
    /// Health or membership may have changed.
    Look,
    /// The same, for a caller that waits to hear whether a snapshot came of it.
    Publish(SyncSender<bool>),
    /// `None` if the step ended in a panic.
    Decided(Option<Box<Decision>>),
    Switch(Successor),
    /// Wants a step, and what is known after it.
    Bequeath(SyncSender<Knowledge>),
    /// Only has the loop go round.
    Nudge,
    Stop,
}

/// Puts another generation in force, or asks something of the loop.
#[derive(Clone)]
pub(super) struct Switch(SyncSender<Call>);

/// What a switch has taken out of use. An entry may hold on to those after it.
pub(super) type Retired = Vec<Arc<dyn Any + Send + Sync>>;

/// A generation that waits for its first round. Until that is done, the one in force is published as ever.
struct Successor {
    generation: Arc<Generation>,
    is_ordered: bool,
    done: SyncSender<Retired>,
}

/// The running loop. Dropping it stops it.
pub(super) struct ControlLoop {
    pub snapshots: Arc<ArcSwap<Snapshot>>,
    /// Steps that ended in a panic.
    pub failures: Arc<AtomicU64>,
    /// Whoever tells the generation in force something holds this for reading, so that no switch comes in between.
    pub intake: Arc<RwLock<()>>,
    pub pulse: Pulse,
    calls: SyncSender<Call>,
    thread: Option<JoinHandle<()>>,
}

struct Publisher {
    generation: Arc<Generation>,
    snapshots: Arc<ArcSwap<Snapshot>>,
    failures: Arc<AtomicU64>,
    /// Held until no worker reads them, so that no worker is the one to free them.
    retired: Vec<Arc<Snapshot>>,
    latest: Decision,
    successor: Option<Successor>,
    heir: Option<SyncSender<Knowledge>>,
    intake: Arc<RwLock<()>>,
}

impl Bell {
    pub fn new() -> Self {
        // One waiting call stands for any number: whatever it is, the loop then looks at every change so far.
        let (sender, receiver) = sync_channel(1);
        Self { sender, receiver }
    }

    pub fn ringer(&self) -> OnChange {
        let sender = self.sender.clone();
        Arc::new(move || drop(sender.try_send(Call::Look)))
    }
}

impl ControlLoop {
    /// Takes the first step on this thread, so that there is a snapshot from the start.
    pub fn start(generation: Arc<Generation>, lanes: usize, bell: Bell, known: Option<Knowledge>) -> io::Result<Self> {
        Self::start_with(generation, lanes, bell, known, || ())
    }

    /// `after_step` runs on the allocating thread, before the loop hears of the step.
    fn start_with(
        generation: Arc<Generation>,
        lanes: usize,
        Bell { sender, receiver }: Bell,
        known: Option<Knowledge>,
        after_step: impl Fn() + Send + 'static,
    ) -> io::Result<Self> {
        // The first probe round has rung already, and the first step answers that.
        let _ = receiver.try_recv();
        let mut allocator = Allocator::new(Arc::clone(&generation), lanes)?;
        match known {
            Some(known) => allocator.inherit(&known, &Situation::of(&generation).roster),
            None => allocator.restore(),
        }
        let mut latest = allocator.step(Situation::of(&generation).into_order(&generation));
        latest.tell_fleet(&generation);
        let snapshots = Arc::new(ArcSwap::from_pointee(Situation::of(&generation).into_snapshot(&generation, &latest)));
        let calls = sender.clone();
        let allocating = allocator.spawn(move |decision| {
            after_step();
            let _ = sender.send(Call::Decided(decision.map(Box::new)));
        })?;
        let (failures, intake) = (Arc::new(AtomicU64::new(0)), Arc::default());
        let publisher = Publisher {
            generation,
            snapshots: Arc::clone(&snapshots),
            failures: Arc::clone(&failures),
            retired: Vec::new(),
            latest,
            successor: None,
            heir: None,
            intake: Arc::clone(&intake),
        };
        let pulse = Pulse::default();
        let own_pulse = pulse.clone();
        let thread = thread::Builder::new().name("usher-control".to_owned()).spawn(move || {
            publisher.run(receiver, &allocating, &own_pulse);
            allocating.finish();
        })?;
        Ok(Self { snapshots, failures, intake, pulse, calls, thread: Some(thread) })
    }

    pub fn switch(&self) -> Switch {
        Switch(self.calls.clone())
    }
}

impl Switch {
    /// Returns once answers follow every change so far, without waiting for a step. False if that failed.
    pub fn publish(&self) -> bool {
        let (done, published) = sync_channel(1);
        self.0.send(Call::Publish(done)).is_ok() && published.recv() == Ok(true)
    }

    /// Returns once answers come from `generation`. `None` if its first round failed, or the loop has ended.
    pub fn to(&self, generation: Arc<Generation>) -> Option<Retired> {
        let (done, retired) = sync_channel(1);
        self.0.send(Call::Switch(Successor { generation, is_ordered: false, done })).ok()?;
        retired.recv().ok()
    }

    /// Waits for a step, which takes in the reports so far. `None` if it failed, or the loop has ended.
    pub fn knowledge(&self) -> Option<Knowledge> {
        let (heir, knowledge) = sync_channel(1);
        self.0.send(Call::Bequeath(heir)).ok()?;
        knowledge.recv().ok()
    }

    pub fn nudge(&self) {
        let _ = self.0.try_send(Call::Nudge);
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

impl Publisher {
    fn run(mut self, calls: Receiver<Call>, allocating: &Allocating, pulse: &Pulse) {
        let (mut last_order, mut is_stepping, mut is_wanted) = (Instant::now(), false, false);
        loop {
            pulse.beat();
            // A follower steps when the leader's allocation comes, so it gives that time to be late.
            let interval = self.generation.tables.config.allocation.interval;
            let interval = if self.latest.is_following { interval * 3 / 2 } else { interval };
            // Members expire and alarms lapse without a call, so even a stalled step leaves a look every interval.
            let patience = if is_stepping { interval } else { interval.saturating_sub(last_order.elapsed()) };
            match calls.recv_timeout(patience.min(self.until_drains_change())) {
                Ok(Call::Publish(done)) => {
                    let former = self.snapshots.load_full();
                    is_wanted |= self.publish();
                    let _ = done.send(!Arc::ptr_eq(&former, &self.snapshots.load()));
                }
                Ok(Call::Look) => {
                    is_wanted = true;
                    self.publish();
                }
                Ok(Call::Decided(mut decision)) => {
                    is_stepping = false;
                    decision.iter_mut().for_each(|decision| decision.tell_fleet(&self.generation));
                    match (self.successor.take_if(|successor| successor.is_ordered), decision.map(|it| *it)) {
                        (Some(successor), Some(decision)) => is_wanted |= self.switch(successor, decision),
                        (_, decision) => {
                            self.adopt(decision);
                            is_wanted |= self.publish();
                        }
                    }
                }
                Ok(Call::Switch(successor)) => {
                    // This call may have kept a ring from getting through.
                    self.publish();
                    (self.successor, is_wanted) = (Some(successor), true);
                }
                Ok(Call::Bequeath(heir)) => {
                    self.publish();
                    (self.heir, is_wanted) = (Some(heir), true);
                }
                Ok(Call::Nudge) => is_wanted |= self.publish(),
                Err(RecvTimeoutError::Timeout) if is_stepping => is_wanted |= self.publish(),
                Err(RecvTimeoutError::Timeout) => is_wanted = true,
                Ok(Call::Stop) | Err(RecvTimeoutError::Disconnected) => return,
            }
            if is_wanted && !is_stepping {
                (last_order, is_stepping, is_wanted) = (Instant::now(), true, false);
                allocating.order(self.next_order());
            }
        }
    }

    fn until_drains_change(&self) -> Duration {
        let now = unix_time();
        self.generation.drains.load().next_change(now).map_or(Duration::MAX, |time| time.saturating_sub(now))
    }

    fn next_order(&mut self) -> Order {
        let mut generation = &self.generation;
        if let Some(successor) = &mut self.successor {
            successor.generation.catch_up_with(generation);
            successor.is_ordered = true;
            generation = &successor.generation;
        }
        Order { heir: self.heir.take(), ..Situation::of(generation).into_order(generation) }
    }

    /// Returns whether a new round is due.
    fn switch(&mut self, Successor { generation, done, .. }: Successor, decision: Decision) -> bool {
        let _closed = self.intake.write().unwrap_or_else(PoisonError::into_inner);
        let first = catch_unwind(AssertUnwindSafe(|| {
            generation.catch_up_with(&self.generation);
            let situation = Situation::of(&generation);
            (!situation.is_that_of(&decision), situation.into_snapshot(&generation, &decision))
        }));
        let Ok((is_outdated, snapshot)) = first else { return true };
        self.retired.push(self.snapshots.swap(Arc::new(snapshot)));
        let mut retired: Retired = self.retired.drain(..).map(|snapshot| snapshot as _).collect();
        let former = mem::replace(&mut self.generation, generation);
        retired.push(former);
        // The next steps still use the old map, for the last answers that were given from it.
        retired.push(mem::replace(&mut self.latest, decision).round.steering.map.clone());
        let _ = done.send(retired);
        is_outdated
    }

    fn adopt(&mut self, decision: Option<Decision>) {
        if let Some(decision) = decision {
            tracing::debug!(active_units = decision.round.active_units, step_time = ?decision.step_time, "allocated");
            self.latest = decision;
        } else {
            self.failures.fetch_add(1, Ordering::Relaxed);
            tracing::error!("an allocation failed; the last one stays in force, and demand is measured anew");
        }
    }

    /// Returns whether the latest round was made for other servers or other health, so that a new one is due.
    fn publish(&mut self) -> bool {
        let situation = Situation::of(&self.generation);
        let is_outdated = !situation.is_that_of(&self.latest);
        match catch_unwind(AssertUnwindSafe(|| situation.into_snapshot(&self.generation, &self.latest))) {
            Ok(snapshot) => self.retired.push(self.snapshots.swap(Arc::new(snapshot))),
            Err(_) => tracing::error!("a failover failed; it takes effect with the next allocation"),
        }
        self.retired.retain(|snapshot| Arc::strong_count(snapshot) > 1);
        is_outdated
    }
}

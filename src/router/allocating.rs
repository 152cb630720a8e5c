//! Runs control steps on a thread that gives way to the workers.
//!
//! The thread may be kept waiting for a long time, so it is handed all that it needs and takes no lock.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, SyncSender, channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{io, mem};

use super::courtesy::in_spare_time;
use super::fleet::{Briefing, Debriefing, Participant};
use super::roster::{Roster, Verdicts};
use super::saving::Saver;
use super::snapshot::Generation;
use crate::control::{Control, Drained, Knowledge, Report, Round};
use crate::system;

/// Where the clock of a control starts, so that inherited reports can have arrived before it did.
const HEAD_START: Duration = Duration::from_hours(24);

/// What a step starts from.
pub(super) struct Order {
    /// What is known of demand follows from one order's to the next's.
    pub generation: Arc<Generation>,
    pub roster: Arc<Roster>,
    pub verdicts: Verdicts,
    pub drained: Arc<Drained>,
    /// Each with the time of its arrival.
    pub reports: Vec<(Report, Instant)>,
    /// `None` without a fleet.
    pub briefing: Option<Briefing>,
    /// Wants what is known after the step.
    pub heir: Option<SyncSender<Knowledge>>,
}

/// A round, and the servers and health that it was made for.
pub(super) struct Decision {
    pub roster: Arc<Roster>,
    pub verdicts: Verdicts,
    pub round: Arc<Round>,
    pub decided_at: Instant,
    pub step_time: Duration,
    /// Steps since the start that ended in a decision, this one included.
    pub steps: u64,
    /// Whether it came from a leader that is still there.
    pub is_following: bool,
    debriefing: Option<Debriefing>,
}

pub(super) struct Allocator {
    generation: Arc<Generation>,
    control: Control,
    participant: Participant,
    saver: Saver,
    lanes: usize,
    started: Instant,
    steps: u64,
}

/// An allocator on its thread.
pub(super) struct Allocating {
    orders: Sender<Order>,
    thread: JoinHandle<()>,
}

impl Decision {
    /// Not for the allocating thread, as it takes a lock.
    pub fn tell_fleet(&mut self, generation: &Generation) {
        if let Some((fleet, debriefing)) = generation.fleet.as_ref().zip(self.debriefing.take()) {
            fleet.conclude(debriefing);
        }
    }
}

impl Allocator {
    pub fn new(generation: Arc<Generation>, lanes: usize) -> io::Result<Self> {
        let (control, saver) = (new_control(&generation, lanes), Saver::start(&generation)?);
        Ok(Self {
            generation,
            control,
            participant: Participant::default(),
            saver,
            lanes,
            started: Instant::now(),
            steps: 0,
        })
    }

    /// Starts from what was saved last.
    pub fn restore(&mut self) {
        Saver::restore(&self.generation, &mut self.control);
    }

    /// Starts from what another process knows.
    pub fn inherit(&mut self, knowledge: &Knowledge, roster: &Roster) {
        self.started = self.started.checked_sub(HEAD_START).unwrap_or(self.started);
        self.control.set_config(Arc::clone(&roster.config));
        self.control.inherit(knowledge, self.started.elapsed());
    }

    pub fn step(&mut self, order: Order) -> Decision {
        let Order { generation, roster, verdicts, drained, reports, briefing, heir } = order;
        let begun = Instant::now();
        if !Arc::ptr_eq(&generation, &self.generation) {
            // With its joined servers and its measurements, so that those too find their successors.
            let map = Arc::clone(&generation.learning.latest.load().map);
            let previous = mem::replace(&mut self.control, Control::new(Arc::clone(&roster.config), map, self.lanes));
            self.control.succeed(previous);
            (self.generation, self.participant) = (generation, Participant::default());
        }
        self.control.set_config(Arc::clone(&roster.config));
        self.control.set_drained(drained);
        for (report, at) in reports {
            self.control.record(report, at.saturating_duration_since(self.started));
        }
        let (healthy, now) = (|server, family| verdicts.is_healthy(server, family), begun - self.started);
        let learning = &*self.generation.learning;
        let (round, debriefing) = if let Some(briefing) = briefing {
            let (round, debriefing) =
                self.participant.step(&mut self.control, (&roster.config, learning), briefing, healthy, now);
            (round, Some(debriefing))
        } else {
            self.control.follow(&learning.latest.load_full().map);
            (self.control.step(healthy, now), None)
        };
        let step_time = begun.elapsed();
        if let Some(heir) = heir {
            let _ = heir.send(self.control.knowledge(self.started.elapsed()));
        }
        self.steps += 1;
        Decision {
            roster,
            verdicts,
            round: Arc::new(round),
            decided_at: Instant::now(),
            step_time,
            steps: self.steps,
            is_following: debriefing.as_ref().is_some_and(Debriefing::is_following),
            debriefing,
        }
    }

    /// `deliver` is called once for each order, with `None` if the step ended in a panic.
    pub fn spawn(self, deliver: impl Fn(Option<Decision>) + Send + 'static) -> io::Result<Allocating> {
        let (orders, waiting) = channel();
        let thread = thread::Builder::new().name("usher-allocate".to_owned());
        Ok(Allocating { orders, thread: thread.spawn(move || self.run(&waiting, deliver))? })
    }

    fn run(mut self, orders: &Receiver<Order>, deliver: impl Fn(Option<Decision>)) {
        if let Err(error) = system::lower_thread_priority() {
            tracing::warn!(%error, "allocations will compete with answers for the processor");
        }
        for order in orders {
            let decision = in_spare_time(|| catch_unwind(AssertUnwindSafe(|| self.step(order)))).ok();
            if decision.is_none() {
                self.control = new_control(&self.generation, self.lanes);
            }
            deliver(decision);
            self.saver.save(&self.generation, &self.control);
        }
        self.saver.finish(self.generation, &self.control);
    }
}

impl Allocating {
    pub fn order(&self, order: Order) {
        if self.orders.send(order).is_err() {
            tracing::error!("the allocating thread has ended; the last allocation stays in force");
        }
    }

    /// Returns once the step in hand is done and the state is saved.
    pub fn finish(self) {
        drop(self.orders);
        if self.thread.join().is_err() {
            tracing::error!("the allocating thread had ended in a panic");
        }
    }
}

fn new_control(generation: &Generation, lanes: usize) -> Control {
    Control::new(Arc::clone(&generation.tables.config), Arc::clone(&generation.tables.map), lanes)
}

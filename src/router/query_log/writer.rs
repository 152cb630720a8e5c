//! The thread that empties the workers' queues into the outputs.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{io, thread};

use super::output::{Output, OutputCounts};
use super::queue::{Outlet, Queue};
use super::{dnstap, json};
use crate::config::{Config, LogOutput};
use crate::system;

/// Waking the writer would cost a worker a system call, so it looks by itself: often while there is work.
const BUSY_PAUSE: Duration = Duration::from_millis(1);
const IDLE_PAUSE: Duration = Duration::from_millis(10);

/// Entries between writes: about what a socket's buffer holds.
const BATCH: usize = 256;

/// How long a slow reader has to take the last entries.
const LAST_CALL: Duration = Duration::from_millis(500);

/// How long a reload or a stop waits for the writer, which a hung disk may hold.
const PATIENCE: Duration = Duration::from_secs(5);

/// The way to the writer. It outlives a reload.
#[derive(Clone)]
pub struct QueryLog {
    orders: Sender<Order>,
    /// In the order of [`LogOutput::ALL`].
    pub counts: [Arc<OutputCounts>; LogOutput::ALL.len()],
}

/// The running thread. Dropping it writes what is queued, and ends the streams.
pub(in crate::router) struct Logging(pub QueryLog);

/// The writer drops a sender once it has carried the order out.
enum Order {
    Read(Outlet),
    Follow(Arc<Config>, Sender<()>),
    Stop(Sender<()>),
}

#[derive(Default)]
struct Writer {
    outlets: Vec<Outlet>,
    outputs: Vec<Output>,
    identity: Option<String>,
    counts: [Arc<OutputCounts>; LogOutput::ALL.len()],
}

impl Logging {
    pub fn start(config: &Arc<Config>) -> io::Result<Self> {
        let (writer, (orders, received)) = (Writer::default(), mpsc::channel());
        let log = QueryLog { orders, counts: writer.counts.clone() };
        thread::Builder::new().name("usher-log".to_owned()).spawn(move || writer.run(&received))?;
        log.follow(config);
        Ok(Self(log))
    }
}

impl Drop for Logging {
    fn drop(&mut self) {
        self.0.order(Order::Stop);
    }
}

impl QueryLog {
    pub(in crate::router) fn add_worker(&self) -> Queue {
        let (queue, outlet) = Queue::new();
        drop(self.orders.send(Order::Read(outlet)));
        queue
    }

    /// Returns once the outputs are those of `config`, and files that were rotated away are closed.
    pub(in crate::router) fn follow(&self, config: &Arc<Config>) {
        self.order(|done| Order::Follow(Arc::clone(config), done));
    }

    fn order(&self, order: impl FnOnce(Sender<()>) -> Order) {
        let (done, awaited) = mpsc::channel();
        drop(self.orders.send(order(done)));
        if awaited.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
            tracing::warn!("the query log is held up; going on without waiting for it");
        }
    }
}

impl Writer {
    fn run(mut self, orders: &Receiver<Order>) {
        if let Err(error) = system::lower_thread_priority() {
            tracing::warn!(%error, "the query log will compete with answers for the processor");
        }
        loop {
            let pause = match self.outputs.is_empty() {
                true => Duration::MAX,
                false if self.take_turn() => BUSY_PAUSE,
                false => IDLE_PAUSE,
            };
            match orders.recv_timeout(pause) {
                Ok(Order::Read(outlet)) => self.outlets.push(outlet),
                Ok(Order::Follow(config, _done)) => self.follow(&config),
                Ok(Order::Stop(_done)) => return self.keep_outputs(|_| false),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn follow(&mut self, config: &Config) {
        let wanted = config.query_log.as_ref().map_or(&[][..], |log| &log.outputs);
        self.keep_outputs(|output| wanted.iter().any(|(kind, file)| *kind == output.kind && file.path == output.path));
        for &(kind, ref file) in wanted {
            if self.outputs.iter().all(|output| output.kind != kind) {
                tracing::info!(output = %kind.key(), path = ?file.path, "logging queries");
                self.outputs.push(Output::new(kind, file.path.clone(), Arc::clone(&self.counts[kind as usize])));
            }
        }
        self.outputs.iter_mut().for_each(Output::reopen);
        self.identity.clone_from(&config.dns.nsid);
    }

    /// The others get what is queued by now, and are closed.
    fn keep_outputs(&mut self, is_kept: impl Fn(&Output) -> bool) {
        if self.outputs.is_empty() {
            return;
        }
        self.take_turn();
        let deadline = Instant::now() + LAST_CALL;
        for mut output in self.outputs.extract_if(.., |output| !is_kept(output)) {
            while output.is_behind() && Instant::now() < deadline {
                thread::sleep(BUSY_PAUSE);
                output.flush();
            }
        }
    }

    /// Takes what each queue holds when its turn comes, so that a busy one starves no other. False if all were empty.
    fn take_turn(&mut self) -> bool {
        let (mut messages, mut line, mut frames, mut taken) = (Vec::new(), Vec::new(), Vec::new(), 0);
        for outlet in &mut self.outlets {
            for _ in 0..outlet.waiting() {
                let Some(entry) = outlet.take(&mut messages) else { break };
                line.clear();
                frames.clear();
                for output in &mut self.outputs {
                    if output.kind == LogOutput::JsonFile {
                        json::encode(&entry, &mut line);
                    } else if frames.is_empty() {
                        dnstap::encode(&entry, self.identity.as_deref(), &mut frames);
                    }
                    output.push(if output.kind == LogOutput::JsonFile { &line } else { &frames });
                }
                taken += 1;
                if taken % BATCH == 0 {
                    self.outputs.iter_mut().for_each(Output::flush);
                }
            }
        }
        self.outputs.iter_mut().for_each(Output::flush);
        taken > 0
    }
}

//! Starts and stops the threads that serve the sockets.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use tokio::sync::watch;

use super::bind::Listeners;
use super::counters::Counters;
use super::phase::{Phase, Phases};
use super::pulse::Pulse;
use super::respond::Respond;
use super::{tcp, udp};

/// The running listeners. Dropping it stops them.
#[derive(Debug, Default)]
pub struct Serving {
    counters: Arc<Counters>,
    pulses: Vec<Pulse>,
    stop_udp: Arc<AtomicBool>,
    tcp_phase: watch::Sender<Phase>,
    udp_threads: Vec<JoinHandle<()>>,
    tcp_thread: Option<JoinHandle<()>>,
}

impl Listeners {
    /// Starts a thread for each UDP worker and one for all of TCP, and calls `responder` once for each of them.
    pub fn serve<R: Respond>(self, mut responder: impl FnMut() -> R) -> io::Result<Serving> {
        let mut serving = Serving::default();
        for (index, socket) in self.udp.into_iter().enumerate() {
            let worker = udp::Worker::new(socket, self.proxies.clone(), responder(), serving.counters())?;
            let (stop, pulse) = (Arc::clone(&serving.stop_udp), serving.add_pulse());
            let thread = thread::Builder::new().name(format!("usher-udp-{index}"));
            serving.udp_threads.push(thread.spawn(move || worker.run(&stop, &pulse))?);
        }
        let worker = tcp::Worker::new(self.tcp, self.limits, self.proxies, responder(), serving.counters())?;
        let (phases, pulse) = (Phases(serving.tcp_phase.subscribe()), serving.add_pulse());
        let thread = thread::Builder::new().name("usher-tcp".to_owned());
        serving.tcp_thread = Some(thread.spawn(move || worker.run(&phases, pulse))?);
        Ok(serving)
    }
}

impl Serving {
    pub fn counters(&self) -> Arc<Counters> {
        Arc::clone(&self.counters)
    }

    /// One for each thread.
    pub fn pulses(&self) -> &[Pulse] {
        &self.pulses
    }

    /// Leaves the sockets and their queues to another process, and goes on with the open connections for a while.
    /// It blocks for up to a tenth of a second, after which no datagram is answered from here.
    pub fn retire(&mut self) {
        self.enter(Phase::Retired);
    }

    /// Whether it has retired, and its last connection has ended.
    pub fn is_finished(&self) -> bool {
        self.tcp_thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Finishes the batches in hand and closes every socket. It blocks for about a tenth of a second.
    pub fn shutdown(self) {
        drop(self);
    }

    fn add_pulse(&mut self) -> Pulse {
        let pulse = Pulse::default();
        self.pulses.push(pulse.clone());
        pulse
    }

    fn enter(&mut self, phase: Phase) {
        self.stop_udp.store(true, Ordering::Relaxed);
        self.tcp_phase.send_replace(phase);
        self.udp_threads.drain(..).for_each(join);
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        self.enter(Phase::Stopped);
        self.tcp_thread.take().into_iter().for_each(join);
    }
}

fn join(thread: JoinHandle<()>) {
    if thread.join().is_err() {
        tracing::error!("a listener thread had ended in a panic");
    }
}

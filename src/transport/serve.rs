//! Starts and stops the threads that serve the sockets.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use tokio::sync::Notify;

use super::bind::Listeners;
use super::counters::Counters;
use super::respond::Respond;
use super::{tcp, udp};

/// The running listeners. Dropping it stops them.
#[derive(Debug, Default)]
pub struct Serving {
    counters: Arc<Counters>,
    stop_udp: Arc<AtomicBool>,
    stop_tcp: Arc<Notify>,
    threads: Vec<JoinHandle<()>>,
}

impl Listeners {
    /// Starts a thread for each UDP socket and one for all of TCP, and calls `responder` once for each of them.
    pub fn serve<R: Respond>(self, mut responder: impl FnMut() -> R) -> io::Result<Serving> {
        let mut serving = Serving::default();
        for (index, socket) in self.udp.into_iter().enumerate() {
            let worker = udp::Worker::new(socket, self.proxies.clone(), responder(), serving.counters())?;
            let stop = Arc::clone(&serving.stop_udp);
            serving.spawn(format!("usher-udp-{index}"), move || worker.run(&stop))?;
        }
        let worker = tcp::Worker::new(self.tcp, self.limits, self.proxies, responder(), serving.counters())?;
        let stop = Arc::clone(&serving.stop_tcp);
        serving.spawn("usher-tcp".to_owned(), move || worker.run(&stop))?;
        Ok(serving)
    }
}

impl Serving {
    pub fn counters(&self) -> Arc<Counters> {
        Arc::clone(&self.counters)
    }

    /// Finishes the batches in hand and closes every socket. It blocks for about a tenth of a second.
    pub fn shutdown(self) {
        drop(self);
    }

    fn spawn(&mut self, name: String, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
        self.threads.push(thread::Builder::new().name(name).spawn(work)?);
        Ok(())
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        self.stop_udp.store(true, Ordering::Relaxed);
        self.stop_tcp.notify_one();
        for thread in self.threads.drain(..) {
            if thread.join().is_err() {
                tracing::error!("a listener thread had ended in a panic");
            }
        }
    }
}

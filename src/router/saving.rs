//! Saves what the control loop has learned, on a thread of its own, so that a slow disk never delays a step.

use std::io;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use crate::control::{Control, Learned};
use crate::state::{StateDir, load_demand, save_demand};

/// A crash loses at most this much learning, which is less than steady rates are averaged over.
const PERIOD: Duration = Duration::from_secs(30);

pub(super) struct Saver {
    sender: SyncSender<Learned>,
    thread: JoinHandle<()>,
    last: Instant,
}

impl Saver {
    /// Gives `control` what was saved last.
    pub fn start(folder: StateDir, control: &mut Control) -> io::Result<Self> {
        match load_demand(&folder, SystemTime::now()) {
            Ok(Some(learned)) => control.restore(&learned),
            Ok(None) => {}
            Err(error) => tracing::warn!("{error}"),
        }
        let (sender, receiver) = sync_channel::<Learned>(1);
        let thread = thread::Builder::new().name("usher-saver".to_owned()).spawn(move || {
            let mut was_broken = false;
            for learned in receiver {
                let failure = save_demand(&folder, &learned, SystemTime::now()).err();
                if let Some(error) = failure.as_ref().filter(|_| !was_broken) {
                    tracing::warn!(%error, "learned demand will not survive a restart");
                }
                was_broken = failure.is_some();
            }
        })?;
        Ok(Self { sender, thread, last: Instant::now() })
    }

    /// A save is left out while the disk is still busy with earlier ones.
    pub fn save_if_due(&mut self, control: &Control) {
        if self.last.elapsed() >= PERIOD {
            self.last = Instant::now();
            let _ = self.sender.try_send(control.learned());
        }
    }

    /// Returns once the last state is on the disk.
    pub fn finish(self, control: &Control) {
        let _ = self.sender.send(control.learned());
        drop(self.sender);
        let _ = self.thread.join();
    }
}

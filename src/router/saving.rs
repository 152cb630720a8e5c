//! Saves the joined servers and the learned demand on a thread of its own, so that a slow disk never delays a step.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::snapshot::Generation;
use crate::control::{Control, Learned};
use crate::state::StateDir;
use crate::system::unix_time;

/// A crash loses at most this much learning, which is less than steady rates are averaged over.
const PERIOD: Duration = Duration::from_secs(30);

pub(super) struct Saver {
    sender: SyncSender<(Arc<Generation>, Option<Learned>)>,
    thread: JoinHandle<()>,
    last: Instant,
}

impl Saver {
    /// Gives `control` what was saved last.
    pub fn restore(generation: &Generation, control: &mut Control) {
        match StateDir::new(&generation.tables.config.state_dir).read_demand(unix_time()) {
            Ok(Some(learned)) => control.restore(&learned),
            Ok(None) => {}
            Err(error) => tracing::warn!(%error, "demand is measured anew"),
        }
    }

    pub fn start(generation: &Generation) -> io::Result<Self> {
        let folder = StateDir::new(&generation.tables.config.state_dir);
        let (sender, receiver) = sync_channel::<(Arc<Generation>, Option<Learned>)>(1);
        let thread = thread::Builder::new().name("usher-saver".to_owned()).spawn(move || {
            // So that a full disk is logged once, and not at every step.
            let (mut members_failed, mut demand_failed) = (false, false);
            for (generation, learned) in receiver {
                let failure = generation.members.save().err().filter(|error| !error.is_due_to_upgrade());
                if let Some(error) = failure.as_ref().filter(|_| !members_failed) {
                    tracing::error!(%error, "joined servers will not survive a restart");
                }
                members_failed = failure.is_some();

                let Some(learned) = learned else { continue };
                let failure = folder.write_demand(&learned, unix_time()).err();
                let failure = failure.filter(|error| !error.is_due_to_upgrade());
                if let Some(error) = failure.as_ref().filter(|_| !demand_failed) {
                    tracing::warn!(%error, "learned demand will not survive a restart");
                }
                demand_failed = failure.is_some();
            }
        })?;
        Ok(Self { sender, thread, last: Instant::now() })
    }

    /// Saves the joined servers if they have changed, and demand if it is due. While the disk is still busy with
    /// earlier saves, both wait for a later call.
    pub fn save(&mut self, generation: &Arc<Generation>, control: &Control) {
        let is_due = self.last.elapsed() >= PERIOD;
        if self.sender.try_send((Arc::clone(generation), is_due.then(|| control.learned()))).is_ok() && is_due {
            self.last = Instant::now();
        }
    }

    /// Returns once the last state is on the disk.
    pub fn finish(self, generation: Arc<Generation>, control: &Control) {
        let _ = self.sender.send((generation, Some(control.learned())));
        drop(self.sender);
        let _ = self.thread.join();
    }
}

//! Waits for the signals to stop, to reload and to upgrade.

use std::io;

use tokio::signal::unix::{Signal, SignalKind, signal};

pub struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    /// From here on neither ends the process by itself. It needs a tokio runtime.
    pub fn catch() -> io::Result<Self> {
        // A write past a limit on file size then fails like one to a full disk. The handler outlives the value.
        drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
        Ok(Self { terminate: signal(SignalKind::terminate())?, interrupt: signal(SignalKind::interrupt())? })
    }

    /// Returns the name of the signal.
    pub async fn stop(&mut self) -> &'static str {
        tokio::select! {
            _ = self.terminate.recv() => "SIGTERM",
            _ = self.interrupt.recv() => "SIGINT",
        }
    }
}

/// One that comes while nothing waits for it is kept.
pub fn catch_hangups() -> io::Result<Signal> {
    signal(SignalKind::hangup())
}

/// One that comes while nothing waits for it is kept.
pub fn catch_upgrades() -> io::Result<Signal> {
    signal(SignalKind::user_defined2())
}

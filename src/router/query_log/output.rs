//! One destination of the log. It holds entries while its reader is slow or away, so that it delays no other.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use super::backlog::Backlog;
use super::link::Link;
use crate::config::LogOutput;
use crate::state::Suspension;

const RETRY: Duration = Duration::from_secs(1);

/// What has become of the entries for one kind of output, since the start.
#[derive(Debug, Default)]
pub struct OutputCounts {
    pub written: AtomicU64,
    pub dropped: AtomicU64,
    pub is_configured: AtomicBool,
    pub is_up: AtomicBool,
}

pub(super) struct Output {
    pub kind: LogOutput,
    pub path: PathBuf,
    link: Option<Link>,
    backlog: Backlog,
    retry_at: Instant,
    /// The error that was logged last, while it lasts.
    trouble: Option<String>,
    counts: Arc<OutputCounts>,
}

impl Output {
    pub fn new(kind: LogOutput, path: PathBuf, counts: Arc<OutputCounts>) -> Self {
        counts.is_configured.store(true, Relaxed);
        Self { kind, path, link: None, backlog: Backlog::default(), retry_at: Instant::now(), trouble: None, counts }
    }

    pub fn push(&mut self, entry: &[u8]) {
        if !self.backlog.push(entry) {
            self.counts.dropped.fetch_add(1, Relaxed);
        }
    }

    /// Whether entries wait for a reader that is there.
    pub fn is_behind(&self) -> bool {
        self.backlog.entries() > 0 && self.link.is_some() && self.trouble.is_none()
    }

    /// Opens it if need be, and writes what it takes now.
    pub fn flush(&mut self) {
        if Instant::now() < self.retry_at {
            return;
        }
        let before = self.backlog.entries();
        let result = self.write();
        self.counts.written.fetch_add((before - self.backlog.entries()) as u64, Relaxed);
        self.counts.is_up.store(matches!(result, Ok(true)), Relaxed);
        match result {
            Ok(true) if self.trouble.take().is_some() => tracing::info!(path = ?self.path, "the query log works again"),
            Ok(_) => {}
            Err(error) => self.fail(&error),
        }
    }

    /// Leaves a file that has been rotated away, and tries again at once what has failed.
    pub fn reopen(&mut self) {
        if self.link.as_ref().is_some_and(|link| link.is_rotated(&self.path)) && self.may_open() {
            self.close();
        }
        self.retry_at = Instant::now();
        self.flush();
    }

    /// Opening a dnstap file renames the one that is there, so of an upgrade's two processes only the router may.
    fn may_open(&self) -> bool {
        self.kind != LogOutput::DnstapFile || !Suspension::exists()
    }

    /// False during a handshake or a handover.
    fn write(&mut self) -> io::Result<bool> {
        if self.link.is_none() && !self.may_open() {
            return Ok(false);
        }
        let link = match &mut self.link {
            Some(link) => link,
            none => none.insert(Link::open(self.kind, &self.path)?),
        };
        let is_ready = link.is_ready()?;
        if is_ready {
            self.backlog.write_to(&link.stream)?;
        }
        Ok(is_ready)
    }

    fn fail(&mut self, error: &io::Error) {
        // A file on a full disk goes on where it stopped. A reader that has gone is followed by a new stream.
        if self.link.take_if(|link| !link.is_regular_file()).is_some() {
            self.backlog.rewind();
        }
        self.retry_at = Instant::now() + RETRY;
        if self.trouble.replace(error.to_string()) != self.trouble {
            tracing::warn!(path = ?self.path, %error, "cannot write the query log; trying again each second");
        }
    }

    fn close(&mut self) {
        if let Some(link) = self.link.take() {
            link.close(self.backlog.rewind());
        }
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        self.close();
        self.counts.dropped.fetch_add(self.backlog.entries() as u64, Relaxed);
        self.counts.is_configured.store(false, Relaxed);
        self.counts.is_up.store(false, Relaxed);
    }
}

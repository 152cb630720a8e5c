//! What the soak has done to each server, and so which servers an answer must and must not hold.

use std::ops::Range;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::sites::SERVERS;

/// From when a drain or undrain is acknowledged until every node's answers show it. The target is 1 s.
pub const DRAIN_GRACE: Duration = Duration::from_secs(3);

/// Until a cluster that is back has its clients again. Without NATS, nodes keep the last allocation for 17 s.
const RESEATING: Duration = Duration::from_secs(25);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cause {
    Dead,
    Drained,
    /// An agent calls it unhealthy. A node that has just started cannot know, so it may still be in answers.
    Denounced,
}

/// What a node knows of a server, for the whole time of one query.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// Up, and for so long that the allocation counts on it.
    Settled,
    Up,
    /// It changed within the grace.
    Unsure,
    Out,
}

pub struct Outages {
    probe_grace: Duration,
    all: Mutex<Vec<Outage>>,
}

/// An outage that has yet to be ended.
#[must_use]
pub struct Ongoing(usize);

struct Outage {
    cause: Cause,
    servers: Range<usize>,
    /// When the action that began it was complete.
    begun: Option<Instant>,
    /// From the start of the action that ends it.
    is_ending: bool,
    ended: Option<Instant>,
    /// How long after `begun` one of the servers was last in an answer.
    lingered: Duration,
}

impl Outages {
    pub fn new(probe_grace: Duration) -> Self {
        Self { probe_grace, all: Mutex::default() }
    }

    pub fn begin(&self, cause: Cause, servers: Range<usize>, action: impl FnOnce() -> Result<()>) -> Result<Ongoing> {
        let mut all = self.all.lock().unwrap();
        let index = all.len();
        all.push(Outage { cause, servers, begun: None, is_ending: false, ended: None, lingered: Duration::ZERO });
        drop(all);
        action()?;
        self.all.lock().unwrap()[index].begun = Some(Instant::now());
        Ok(Ongoing(index))
    }

    pub fn end(&self, Ongoing(index): Ongoing, action: impl FnOnce() -> Result<()>) -> Result<()> {
        self.all.lock().unwrap()[index].is_ending = true;
        action()?;
        self.all.lock().unwrap()[index].ended = Some(Instant::now());
        Ok(())
    }

    /// For a query that was sent at `sent` and has been answered with `answered`, whose lateness is noted.
    pub fn standings(&self, sent: Instant, answered: &[usize]) -> [Standing; SERVERS] {
        let mut standings = [Standing::Settled; SERVERS];
        for outage in self.all.lock().unwrap().iter_mut() {
            let grace = if outage.cause == Cause::Drained { DRAIN_GRACE } else { self.probe_grace };
            let age = outage.begun.filter(|_| !outage.is_ending).and_then(|it| sent.checked_duration_since(it));
            if answered.iter().any(|server| outage.servers.contains(server)) {
                outage.lingered = outage.lingered.max(age.unwrap_or_default());
            }
            let standing = match outage.ended {
                Some(ended) if sent > ended + grace + RESEATING => continue,
                Some(ended) if sent > ended + grace => Standing::Up,
                _ if age > Some(grace) && outage.cause != Cause::Denounced => Standing::Out,
                _ => Standing::Unsure,
            };
            standings[outage.servers.clone()].iter_mut().for_each(|it| *it = standing.max(*it));
        }
        standings
    }

    /// The longest that a server stayed in answers.
    pub fn longest_lingering(&self, cause: Cause) -> Duration {
        let all = self.all.lock().unwrap();
        all.iter().filter(|outage| outage.cause == cause).map(|outage| outage.lingered).max().unwrap_or_default()
    }
}

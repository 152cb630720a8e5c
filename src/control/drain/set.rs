//! The drains that have been ordered, as a plain value, and how far each has come at a given time.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::target::DrainTarget;

/// A line of a table or a log.
const MAX_REASON_CHARACTERS: usize = 200;

/// Caches turn over within hours, so a slower ramp is a slip of the unit.
const MAX_RAMP: Duration = Duration::from_hours(7 * 24);

/// What is to last longer than a year needs no expiry.
const MAX_EXPIRY: Duration = Duration::from_hours(366 * 24);

/// Every server of the largest fleets' worst day, in a file of a few megabytes.
const MAX_DRAINS: usize = 10_000;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Drains(BTreeMap<DrainTarget, Drain>);

/// Its times are whole milliseconds, which every encoding carries exactly.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Drain {
    reason: Option<String>,
    since_ms: u64,
    /// `None` is wholly out, whatever the clock says.
    ramp: Option<Ramp>,
    expires_ms: Option<u64>,
    #[serde(default, skip_serializing_if = "Reach::is_all")]
    reach: Reach,
}

/// The nodes of a fleet on which a drain holds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reach {
    #[default]
    All,
    Here,
    /// It has been lifted on this node alone.
    Elsewhere,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Ramp {
    from_percent: u8,
    start_ms: u64,
    end_ms: u64,
}

/// How much of a target's traffic is taken away, in whole percent: each change costs an allocation.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Progress(pub(in crate::control) u8);

/// What the operator asks for. The default is at once and for good.
#[derive(Debug, Clone, Default)]
pub struct Terms {
    pub reason: Option<String>,
    pub ramp: Duration,
    /// From the time of the order.
    pub expires_in: Option<Duration>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidDrain {
    #[error("a reason has at most {MAX_REASON_CHARACTERS} characters")]
    Reason,
    #[error("a ramp takes from 0 seconds to 7 days")]
    Ramp,
    #[error("an expiry is at most 366 days away, and after the end of any ramp")]
    Expiry,
    #[error("there are {MAX_DRAINS} drains, which is the limit; drain whole clusters, or undrain some")]
    Full,
}

impl Drains {
    /// A target that is drained already takes the new reason and expiry, and gets no traffic back: a new ramp starts
    /// from where the old one has come to.
    pub fn put(&mut self, target: DrainTarget, terms: &Terms, now: Duration) -> Result<(), InvalidDrain> {
        let reason = terms.printable_reason()?;
        if terms.ramp > MAX_RAMP {
            return Err(InvalidDrain::Ramp);
        }
        if terms.expires_in.is_some_and(|expiry| expiry <= terms.ramp || expiry > MAX_EXPIRY) {
            return Err(InvalidDrain::Expiry);
        }
        if self.0.len() >= MAX_DRAINS && !self.0.contains_key(&target) {
            return Err(InvalidDrain::Full);
        }
        let former = self.get(&target, now);
        let reached = former.map_or(Progress::NONE, |former| former.progress(now));
        let ramp = Ramp { from_percent: reached.0, start_ms: in_ms(now), end_ms: in_ms(now + terms.ramp) };
        let drain = Drain {
            reason,
            since_ms: former.map_or(in_ms(now), |former| former.since_ms),
            ramp: (reached < Progress::WHOLE && ramp.end_ms > ramp.start_ms).then_some(ramp),
            expires_ms: terms.expires_in.map(|expiry| in_ms(now + expiry)),
            reach: Reach::All,
        };
        self.0.insert(target, drain);
        Ok(())
    }

    pub fn remove(&mut self, target: &DrainTarget) -> Option<Drain> {
        self.0.remove(target)
    }

    /// `None` unless it is in force.
    pub fn get(&self, target: &DrainTarget, now: Duration) -> Option<&Drain> {
        self.0.get(target).filter(|drain| !drain.has_expired(now) && drain.reach != Reach::Elsewhere)
    }

    /// Those that hold on this node, in order of cluster.
    pub fn in_force(&self, now: Duration) -> impl Iterator<Item = (&DrainTarget, &Drain)> {
        self.listed(now).filter(|(_, drain)| drain.reach != Reach::Elsewhere)
    }

    /// As a node keeps them that has left its fleet.
    pub fn without_fleet(&self) -> Self {
        let here = self.0.iter().filter(|(_, drain)| drain.reach != Reach::Elsewhere);
        here.map(|(target, drain)| (target.clone(), drain.reaching(Reach::All))).collect()
    }

    /// Those that have not expired.
    pub fn listed(&self, now: Duration) -> impl Iterator<Item = (&DrainTarget, &Drain)> {
        self.0.iter().filter(move |(_, drain)| !drain.has_expired(now))
    }

    /// Forgets the drains that have expired and the ramps that have ended, so that a clock that is set back revives
    /// neither. Returns the targets of each.
    pub fn settle(&mut self, now: Duration) -> (Vec<DrainTarget>, Vec<DrainTarget>) {
        let expired = self.0.extract_if(.., |_, drain| drain.has_expired(now)).map(|(target, _)| target).collect();
        let ended = self
            .0
            .iter_mut()
            .filter_map(|(target, drain)| drain.ramp.take_if(|ramp| ramp.end_ms <= in_ms(now)).map(|_| target.clone()));
        (expired, ended.collect())
    }

    /// The next time at which a ramp takes a step or a drain expires.
    pub fn next_change(&self, now: Duration) -> Option<Duration> {
        let times = self.in_force(now).flat_map(|(_, drain)| [drain.expires_ms, drain.next_step_ms(now)]);
        times.flatten().min().map(Duration::from_millis)
    }
}

/// The last of a target counts.
impl FromIterator<(DrainTarget, Drain)> for Drains {
    fn from_iter<I: IntoIterator<Item = (DrainTarget, Drain)>>(drains: I) -> Self {
        let mut all = BTreeMap::new();
        all.extend(drains);
        Self(all)
    }
}

impl Drain {
    pub fn reach(&self) -> Reach {
        self.reach
    }

    pub fn reaching(&self, reach: Reach) -> Self {
        Self { reach, ..self.clone() }
    }

    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    pub fn since(&self) -> Duration {
        Duration::from_millis(self.since_ms)
    }

    pub fn ramp_end(&self) -> Option<Duration> {
        self.ramp.map(|ramp| Duration::from_millis(ramp.end_ms))
    }

    pub fn expiry(&self) -> Option<Duration> {
        self.expires_ms.map(Duration::from_millis)
    }

    pub fn progress(&self, now: Duration) -> Progress {
        let Some(ramp) = self.ramp.filter(|ramp| in_ms(now) < ramp.end_ms) else { return Progress::WHOLE };
        let gained = in_ms(now).saturating_sub(ramp.start_ms).saturating_mul(ramp.steps()) / ramp.length_ms();
        Progress(ramp.from_percent.saturating_add(gained as u8)).min(Progress::WHOLE)
    }

    fn next_step_ms(&self, now: Duration) -> Option<u64> {
        let progress = self.progress(now);
        let ramp = self.ramp.filter(|_| progress < Progress::WHOLE)?;
        let step = u64::from(progress.0 - ramp.from_percent) + 1;
        Some(ramp.start_ms.saturating_add(ramp.length_ms().saturating_mul(step).div_ceil(ramp.steps())))
    }

    pub fn has_expired(&self, now: Duration) -> bool {
        self.expires_ms.is_some_and(|expiry| expiry <= in_ms(now))
    }
}

impl Reach {
    fn is_all(&self) -> bool {
        *self == Self::All
    }
}

impl Ramp {
    fn steps(self) -> u64 {
        Progress::WHOLE.0.saturating_sub(self.from_percent).into()
    }

    fn length_ms(self) -> u64 {
        self.end_ms.saturating_sub(self.start_ms).max(1)
    }
}

impl Progress {
    pub const NONE: Self = Self(0);
    pub const WHOLE: Self = Self(100);

    /// From 0 to 1.
    pub fn share(self) -> f64 {
        f64::from(self.0) / f64::from(Self::WHOLE.0)
    }
}

impl Terms {
    /// On one line, and without the marks that make a terminal or a page reorder the text around it.
    fn printable_reason(&self) -> Result<Option<String>, InvalidDrain> {
        let reason = self.reason.as_deref().unwrap_or_default().trim();
        if reason.chars().count() > MAX_REASON_CHARACTERS {
            return Err(InvalidDrain::Reason);
        }
        let steers = |it: char| it.is_control() || matches!(it, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        Ok(Some(reason.replace(steers, " ").trim().to_owned()).filter(|reason| !reason.is_empty()))
    }
}

fn in_ms(time: Duration) -> u64 {
    time.as_millis() as u64
}

//! Keeps one router up to date, and tries again when it cannot.

use std::ops::RangeInclusive;
use std::time::Duration;

use reqwest::Url;
use tokio::sync::{broadcast, watch};
use tokio::time::{self, Instant};

use super::api::{Api, ApiError, Target};
use super::health::Health;
use super::load::Load;
use super::options::Options;
use super::round_trips::Batch;
use super::trouble::Trouble;
use crate::fetch;

/// From a blip to an outage. A router that is back hears from every agent within the longer.
const BACKOFF: RangeInclusive<Duration> = Duration::from_millis(500)..=Duration::from_secs(8);
/// Two announcements in a row may be lost before the server is.
const ANNOUNCEMENTS_PER_LEASE: f64 = 3.0;
/// In seconds, whatever lease a router names.
const RENEWAL: RangeInclusive<f64> = 0.1..=60.0;
/// A dead router must not hold up a shutdown. It drops the server by itself.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);

/// What the measuring loops and the links pass each other.
pub(super) struct Feeds {
    /// Changes every interval, to `None` if there is no reading.
    pub load: watch::Sender<Option<Load>>,
    pub health: watch::Sender<Option<Health>>,
    pub round_trips: broadcast::Sender<Batch>,
    /// One list for each link.
    pub targets: watch::Sender<Vec<Vec<Target>>>,
}

pub(super) struct Link<'a> {
    name: String,
    api: Api<'a>,
    options: &'a Options,
    standing: watch::Sender<Standing>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Standing {
    Unknown,
    Refused(String),
    /// For good: what goes wrong later is no mistake in the flags, and may pass.
    Accepted,
}

impl<'a> Link<'a> {
    pub(super) fn new(url: &'a Url, options: &'a Options) -> anyhow::Result<Self> {
        let standing = watch::Sender::new(Standing::Unknown);
        Ok(Self { name: fetch::shown(url), api: Api::new(url, options)?, options, standing })
    }

    pub(super) async fn run(&self, index: usize, feeds: &Feeds) {
        tokio::join!(self.report(feeds), self.report_round_trips(feeds), self.fetch_targets(index, feeds));
    }

    /// Ends if the router refuses the agent without ever having accepted it.
    pub(super) async fn first_refusal(&self) -> String {
        let mut standing = self.standing.subscribe();
        loop {
            if let Standing::Refused(why) = &*standing.borrow_and_update() {
                return format!("{} refuses this agent: {why}", self.name);
            }
            standing.changed().await.ok();
        }
    }

    pub(super) async fn leave(&self) {
        if self.options.announcement.is_none() {
            return;
        }
        match time::timeout(LEAVE_TIMEOUT, self.api.leave()).await.unwrap_or(Err(fetch::FetchError::TimedOut.into())) {
            Ok(()) => tracing::info!("left {}", self.name),
            Err(error) => tracing::warn!("cannot leave {}: {error}", self.name),
        }
    }

    async fn report(&self, feeds: &Feeds) {
        let (mut loads, mut healths) = (feeds.load.subscribe(), feeds.health.subscribe());
        let mut trouble = Trouble::new(format!("reporting to {}", self.name));
        let (mut renewal, mut failures, mut delivered) = (None, 0, None);
        loop {
            let Some(health) = healths.borrow_and_update().clone() else {
                healths.changed().await.ok();
                continue;
            };
            // A reading that is sent twice would count as two.
            let load = loads.borrow_and_update().clone().filter(|load| Some(load.middle) != delivered);
            let result = self.exchange(load.as_ref(), &health, &mut renewal).await;
            if let Err(error @ (ApiError::Token(_) | ApiError::Refused(_))) = &result
                && *self.standing.borrow() != Standing::Accepted
            {
                self.standing.send_replace(Standing::Refused(error.to_string()));
            }
            if trouble.note(result).is_some() {
                (failures, delivered) = (0, load.map(|load| load.middle).or(delivered));
            } else {
                // The router may have restarted, and forgotten the server.
                (failures, renewal) = (failures + 1, None);
            }
            tokio::select! {
                _ = healths.changed() => {}
                _ = loads.changed(), if failures == 0 => {}
                () = time::sleep(backoff(failures)), if failures > 0 => {}
                () = time::sleep_until(renewal.unwrap_or_else(Instant::now)), if renewal.is_some() => {}
            }
        }
    }

    /// `renewal` is when to announce the server again, and `None` while the router is not known to have it.
    async fn exchange(
        &self,
        load: Option<&Load>,
        health: &Health,
        renewal: &mut Option<Instant>,
    ) -> Result<(), ApiError> {
        match (&self.options.announcement, *renewal) {
            // A server joins only once it works. The router may still know it from an earlier run, and is told.
            (Some(_), None) if *health != Health::Up => {
                return match self.api.report(load, health).await {
                    Err(ApiError::Refused(_)) => Ok(()),
                    result => result,
                };
            }
            (Some(announcement), due) if due.is_none_or(|due| due <= Instant::now()) => {
                let seconds = self.api.announce(announcement).await? / ANNOUNCEMENTS_PER_LEASE;
                *renewal =
                    Some(Instant::now() + Duration::from_secs_f64(seconds.clamp(*RENEWAL.start(), *RENEWAL.end())));
                self.note_acceptance();
            }
            _ => {}
        }
        self.api.report(load, health).await?;
        self.note_acceptance();
        Ok(())
    }

    fn note_acceptance(&self) {
        if self.standing.send_replace(Standing::Accepted) != Standing::Accepted {
            tracing::info!("accepted by {}", self.name);
        }
    }

    /// A batch that fails is not sent again: the next one says the same, and is newer.
    async fn report_round_trips(&self, feeds: &Feeds) {
        let mut batches = feeds.round_trips.subscribe();
        let mut trouble = Trouble::new(format!("sending round trips to {}", self.name));
        loop {
            if let Ok(batch) = batches.recv().await {
                trouble.note(self.api.report_round_trips(&batch).await);
            }
        }
    }

    async fn fetch_targets(&self, index: usize, feeds: &Feeds) {
        if self.options.ping_allow.is_empty() {
            return;
        }
        let mut trouble = Trouble::new(format!("asking {} what to ping", self.name));
        loop {
            let targets = trouble.note(self.api.ping_targets().await).unwrap_or_default();
            feeds.targets.send_modify(|lists| lists[index] = targets);
            time::sleep(self.options.round_trip_interval).await;
        }
    }
}

/// Doubles with each failure, less up to a half by chance, so that a fleet does not come back in step.
fn backoff(failures: u32) -> Duration {
    let doubled = BACKOFF.start().saturating_mul(2_u32.saturating_pow(failures.saturating_sub(1)));
    doubled.min(*BACKOFF.end()).mul_f64(1.0 - fastrand::f64() / 2.0)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn backoff_doubles_up_to_a_limit_and_is_spread_out() {
        fastrand::seed(1);
        for (failures, most) in [(1, 500), (2, 1000), (4, 4000), (5, 8000), (u32::MAX, 8000)] {
            let waits: HashSet<_> = (0..50).map(|_| backoff(failures).as_millis()).collect();
            assert!(waits.len() > 25 && waits.iter().all(|wait| (most / 2..=most).contains(wait)), "{waits:?}");
        }
    }
}

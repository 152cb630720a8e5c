//! Probes one address over and over, and keeps its verdict.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use futures_util::StreamExt;
use futures_util::stream::FuturesOrdered;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::failure::Failure;
use super::icmp::Pinger;
use super::lanes::{Lane, Lanes};
use super::plan::Subject;
use super::verdict::{HealthState, Verdict};

/// The share of an interval by which a probe may come early, so that probes drift apart. None comes late, which
/// keeps the promise that a dead server is down within interval x fall + timeout.
const JITTER: f64 = 0.1;

/// Probes start together on ticks this far apart, as waking a thread and warming its caches cost more than a probe.
const TICK: Duration = Duration::from_millis(50);

/// A short interval has shorter ticks, so that starting on the one before takes little off it.
const TICKS_AN_INTERVAL: u32 = 50;

/// A probe is slow if it takes more than this part of its timeout.
const SLOW_DIVISOR: u32 = 2;

/// Called on a probe's task after each new verdict, so it must only wake whoever acts on it.
pub type OnChange = Arc<dyn Fn() + Send + Sync>;

/// Totals since the first start; they carry over from one [`Health`](super::Health) to the next.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct ProbeCounts<T = u64> {
    pub passed: T,
    pub failed: T,
    /// Probes that this machine lacked the descriptors or memory to make.
    pub skipped: T,
    /// Turns from up to down or back.
    pub transitions: T,
}

/// What all targets of one config share.
pub(super) struct Context {
    pub(super) pinger: Pinger,
    pub(super) lanes: Lanes,
    pub(super) counters: Arc<ProbeCounts<AtomicU64>>,
    /// How many targets have no verdict yet.
    pub(super) undecided: watch::Sender<usize>,
    pub(super) on_change: OnChange,
    pub(super) first_tick: Instant,
}

pub(super) struct Target {
    pub(super) subject: Subject,
    progress: Mutex<Progress>,
}

/// All that outlives a reload. With the schedule in it, reloads neither hasten nor put off a verdict.
#[derive(Clone)]
pub(super) struct Progress {
    pub(super) verdict: Verdict,
    pub(super) due: Instant,
    pub(super) lane: Lane,
}

impl Target {
    pub(super) fn new(subject: Subject, progress: Progress) -> Self {
        Self { subject, progress: Mutex::new(progress) }
    }

    pub(super) fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) async fn run(self: Arc<Self>, context: Arc<Context>) {
        let Subject { prober, address, .. } = &self.subject;
        // A timeout longer than the interval must not delay the verdict, and `fall` probes are enough for one.
        let most_running = if prober.timeout > prober.interval { prober.thresholds.fall as usize } else { 1 };
        let keeper = prober.keeper(&context.lanes.kept);
        let mut running = FuturesOrdered::new();
        let mut due = self.progress().due;
        loop {
            tokio::select! {
                biased;
                Some((started, result)) = running.next() => {
                    self.record(started, result, &context);
                    due = due.max(self.progress().due);
                }
                () = sleep_until(tick_before(due, context.first_tick, prober.interval)), if running.len() < most_running => {
                    let probe = async { (Instant::now(), prober.probe(address, keeper.as_ref(), &context.pinger).await) };
                    let lane = self.progress().lane;
                    running.push_back(context.lanes.run(lane, probe));
                    due = Instant::now() + jittered(prober.interval, 1.0);
                }
            }
        }
    }

    fn record(&self, started: Instant, result: Result<(), Failure>, context: &Context) {
        let (prober, counters) = (&self.subject.prober, &context.counters);
        let counter = match &result {
            Ok(()) => &counters.passed,
            Err(failure) if failure.is_local => &counters.skipped,
            Err(_) => &counters.failed,
        };
        counter.fetch_add(1, Ordering::Relaxed);

        let mut progress = self.progress();
        let is_first = !progress.verdict.is_decided();
        let turned = progress.verdict.record(result, prober.thresholds, SystemTime::now());
        progress.due = started + jittered(prober.interval, fastrand::f64());
        progress.lane = Lane::after(started.elapsed() > prober.timeout / SLOW_DIVISOR, progress.verdict.state.healthy);
        if !turned {
            return;
        }
        let state = progress.verdict.state.clone();
        drop(progress);

        counters.transitions.fetch_add(u64::from(!is_first), Ordering::Relaxed);
        (context.on_change)();
        self.log(&state, is_first);
        if is_first {
            context.undecided.send_modify(|count| *count -= 1);
        }
    }

    fn log(&self, state: &HealthState, is_first: bool) {
        let Subject { prober, address, servers } = &self.subject;
        let (check, error) = (&prober.name, state.last_error.as_deref());
        for (cluster, server) in servers {
            match (state.healthy, is_first) {
                (true, true) => tracing::debug!(cluster, server, %address, check, "server is up"),
                (true, false) => tracing::info!(cluster, server, %address, check, "server is up"),
                (false, _) => tracing::warn!(cluster, server, %address, check, error, "server is down"),
            }
        }
    }
}

/// `chance` lies between 0 and 1.
fn jittered(interval: Duration, chance: f64) -> Duration {
    interval - interval.mul_f64(JITTER * chance)
}

fn tick_before(due: Instant, first_tick: Instant, interval: Duration) -> Instant {
    let tick = TICK.min(interval / TICKS_AN_INTERVAL);
    due - Duration::from_nanos((due.saturating_duration_since(first_tick).as_nanos() % tick.as_nanos()) as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn probe_starts_on_the_last_tick_before_it_is_due() {
        let (first, ms) = (Instant::now(), Duration::from_millis);
        let start = |due, interval| (tick_before(first + ms(due), first, ms(interval)) - first).as_millis();
        assert_eq!([start(5049, 5000), start(5050, 5000), start(5049, 100)], [5000, 5050, 5048]);
    }

    #[test]
    fn jitter_never_lengthens_the_interval() {
        assert_eq!(jittered(Duration::from_secs(10), 0.0), Duration::from_secs(10));
        assert_eq!(jittered(Duration::from_secs(10), 1.0), Duration::from_secs(9));
    }
}

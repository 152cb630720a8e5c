//! Starts the probes of a config, and gives their verdicts.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::runtime;
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, timeout_at};

use super::icmp::{IcmpError, Pinger};
use super::lanes::{Lane, Lanes};
use super::plan::{Probes, Subject};
use super::prober::Prober;
use super::target::{Context, OnChange, ProbeCounts, Progress, Target};
use super::verdict::{HealthState, Verdict};
use crate::config::{CheckId, Endpoint, Family, ServerId};
use crate::system;

/// The gap between first probes: the steady rate of 10,000 servers at 5 s. It spares the network a burst, yet a
/// hundred servers are all under way within 50 ms.
const FIRST_PROBE_GAP: Duration = Duration::from_micros(500);

/// How long the first round waits past the last timeout, for probes that a busy machine started late.
const FIRST_ROUND_GRACE: Duration = Duration::from_secs(1);

/// The running probes of one config. Dropping it stops them.
pub struct Health {
    pub(super) targets: Vec<Arc<Target>>,
    positions: HashMap<(ServerId, Family), usize>,
    pub(super) context: Arc<Context>,
    first_round_deadline: Instant,
    for_joining: HashMap<(CheckId, Family), (Arc<Prober>, IpAddr)>,
    runtime: runtime::Handle,
    _tasks: JoinSet<()>,
}

/// The running probes of one address of a joined server. Dropping it stops them.
pub struct Watch {
    pub(super) target: Arc<Target>,
    task: AbortHandle,
}

impl Probes {
    /// Starts probing on the current tokio runtime. An address that `previous` probed in the same way keeps its state.
    pub fn start(self, previous: Option<&Health>, on_change: OnChange) -> Result<Health, IcmpError> {
        let pinger = open_pinger(&self)?;
        let targets = schedule(self.subjects, previous);

        let (mut undecided, mut last_timeout) = (0, Instant::now());
        last_timeout += self.for_joining.values().map(|(prober, _)| prober.timeout).max().unwrap_or_default();
        for target in &targets {
            let progress = target.progress();
            if !progress.verdict.is_decided() {
                undecided += 1;
                last_timeout = last_timeout.max(progress.due + target.subject.prober.timeout);
            }
        }
        let context = Arc::new(Context {
            pinger,
            lanes: Lanes::new(system::raise_descriptor_limit()),
            counters: previous.map(|health| Arc::clone(&health.context.counters)).unwrap_or_default(),
            undecided: watch::Sender::new(undecided),
            on_change,
            first_tick: Instant::now(),
        });
        Ok(Health {
            _tasks: targets.iter().map(|target| Arc::clone(target).run(Arc::clone(&context))).collect(),
            targets,
            positions: self.positions,
            for_joining: self.for_joining,
            runtime: runtime::Handle::current(),
            context,
            first_round_deadline: last_timeout + FIRST_ROUND_GRACE,
        })
    }
}

impl Health {
    /// Waits until every address has a verdict: at most an interval, a timeout and a second from the start. An
    /// address is not healthy until it has one.
    pub async fn first_round(&self) {
        let mut undecided = self.context.undecided.subscribe();
        if timeout_at(self.first_round_deadline, undecided.wait_for(|count| *count == 0)).await.is_err() {
            let addresses = *self.context.undecided.borrow();
            tracing::warn!(addresses, "some first probes are late; their servers count as down until they pass");
        }
    }

    /// The same as `state(..).healthy`, without the copy.
    pub fn is_healthy(&self, server: ServerId, family: Family) -> bool {
        self.target(server, family).is_none_or(|target| target.progress().verdict.state.healthy)
    }

    /// What is not probed is healthy: a server with no check, and a family in which a server has no address.
    pub fn state(&self, server: ServerId, family: Family) -> HealthState {
        match self.target(server, family) {
            Some(target) => target.progress().verdict.state.clone(),
            None => HealthState { healthy: true, last_error: None, since: None },
        }
    }

    /// Starts to probe one more address, and disturbs no other. `None` if the config lets no such server join.
    /// It keeps the state of `previous`, if that probed the address in the same way.
    pub fn watch(
        &self,
        previous: Option<&Watch>,
        check: CheckId,
        address: IpAddr,
        cluster: &str,
        server: &str,
    ) -> Option<Watch> {
        let prober = Arc::clone(&self.for_joining.get(&(check, Family::of(address)))?.0);
        let subject = Subject {
            prober,
            address: Endpoint::Address(address),
            servers: vec![(cluster.to_owned(), server.to_owned())],
        };
        let mut progress = match previous.filter(|it| identity(&it.target.subject) == identity(&subject)) {
            Some(previous) => previous.target.progress().clone(),
            None => Progress { verdict: Verdict::undecided(), due: Instant::now(), lane: Lane::Prompt },
        };
        progress.due = progress.due.min(Instant::now() + subject.prober.interval);
        self.context.undecided.send_modify(|count| *count += usize::from(!progress.verdict.is_decided()));
        let target = Arc::new(Target::new(subject, progress));
        let task = self.runtime.spawn(Arc::clone(&target).run(Arc::clone(&self.context))).abort_handle();
        Some(Watch { target, task })
    }

    pub fn counts(&self) -> ProbeCounts {
        let counters = &self.context.counters;
        ProbeCounts {
            passed: counters.passed.load(Ordering::Relaxed),
            failed: counters.failed.load(Ordering::Relaxed),
            skipped: counters.skipped.load(Ordering::Relaxed),
            transitions: counters.transitions.load(Ordering::Relaxed),
        }
    }

    fn target(&self, server: ServerId, family: Family) -> Option<&Target> {
        Some(&self.targets[*self.positions.get(&(server, family))?])
    }
}

impl Watch {
    pub fn is_healthy(&self) -> bool {
        self.target.progress().verdict.state.healthy
    }

    pub fn state(&self) -> HealthState {
        self.target.progress().verdict.state.clone()
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.task.abort();
    }
}

fn open_pinger(probes: &Probes) -> Result<Pinger, IcmpError> {
    let mut pinger = Pinger::default();
    let configured = probes.subjects.iter().map(|subject| (&subject.prober, subject.address.address()));
    let joining = probes.for_joining.values().map(|(prober, address)| (prober, Some(*address)));
    for (prober, address) in configured.chain(joining).filter(|(prober, _)| prober.is_icmp()) {
        if address.is_none() {
            // A host may resolve to either family, and this machine may lack IPv6.
            pinger.open(Ipv6Addr::UNSPECIFIED.into()).ok();
        }
        pinger
            .open(address.unwrap_or(Ipv4Addr::UNSPECIFIED.into()))
            .map_err(|cause| IcmpError { check: prober.name.clone(), cause })?;
    }
    Ok(pinger)
}

/// Known targets go on where they were. New ones start evenly spaced, all within their first interval.
fn schedule(subjects: Vec<Subject>, previous: Option<&Health>) -> Vec<Arc<Target>> {
    let known = previous.iter().flat_map(|health| &health.targets);
    let known: HashMap<_, _> = known.map(|target| (identity(&target.subject), target)).collect();
    let new_count = subjects.iter().filter(|subject| !known.contains_key(&identity(subject))).count();
    let (now, mut started) = (Instant::now(), 0);
    let targets = subjects.into_iter().map(|subject| {
        let interval = subject.prober.interval;
        let progress = if let Some(target) = known.get(&identity(&subject)) {
            let progress = target.progress().clone();
            Progress { due: progress.due.min(now + interval), ..progress }
        } else {
            let due = now + FIRST_PROBE_GAP.min(interval / new_count as u32) * started;
            started += 1;
            Progress { verdict: Verdict::undecided(), due, lane: Lane::Prompt }
        };
        Arc::new(Target::new(subject, progress))
    });
    targets.collect()
}

fn identity(subject: &Subject) -> (Arc<str>, Endpoint) {
    (Arc::clone(&subject.prober.question), subject.address.clone())
}

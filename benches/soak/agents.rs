//! Reports each cluster's load as its agents would, while one cluster's agents lie.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::Result;
use fastrand::Rng;
use serde_json::{Value, json};

use crate::clients::Tally;
use crate::fleet::Fleet;
use crate::outages::{Cause, Outages};
use crate::run::{Run, deck};
use crate::sites::{CLUSTERS, address, servers_of, spare_of, token};

const INTERVAL: Duration = Duration::from_secs(2);

/// The cluster with an agent on each server. The others have one for the whole.
const DETAILED: usize = 0;

/// The status of a node that is handing over to its successor.
const BUSY: u16 = 503;

#[derive(Clone, Copy, PartialEq)]
enum Lie {
    Absurd,
    OutOfRange,
    Zero,
    Negative,
    Stale,
    Silent,
    /// Says that another cluster is down.
    Foreign,
    /// Says that a server is down.
    Alarm,
}

const LIES: [(&str, Lie); 8] = [
    ("agent: absurd load", Lie::Absurd),
    ("agent: load out of range", Lie::OutOfRange),
    ("agent: zero load", Lie::Zero),
    ("agent: negative load", Lie::Negative),
    ("agent: stale load", Lie::Stale),
    ("agent: silent", Lie::Silent),
    ("agent: speaks for another", Lie::Foreign),
    ("agent: false alarm", Lie::Alarm),
];

pub struct Agents<'a> {
    pub run: &'a Run,
    pub outages: &'a Outages,
    pub fleet: &'a Fleet,
    pub tally: &'a Tally,
}

impl Agents<'_> {
    /// Honest or not, they call dead servers healthy, which must not override a probe.
    pub fn report(&self, mut random: Rng) -> Result<()> {
        let mut last_round = Instant::now();
        let mut rounds = |count, lie| {
            (0..count).try_for_each(|_| {
                self.run.pause(INTERVAL.saturating_sub(last_round.elapsed()))?;
                let span = std::mem::replace(&mut last_round, Instant::now()).elapsed();
                self.round(span, lie);
                Ok(())
            })
        };
        deck(LIES, random.fork()).try_for_each(|(kind, lie)| {
            rounds(3, None)?;
            let cluster = if lie == Lie::Alarm { DETAILED } else { random.usize(..CLUSTERS.len()) };
            self.run.count_fault(kind, CLUSTERS[cluster].0);
            match lie {
                // Past the minute for which a report counts.
                Lie::Silent => rounds(35, Some((cluster, lie))),
                Lie::Alarm => {
                    let first = servers_of(cluster).start;
                    let lying = || rounds(8, Some((cluster, lie)));
                    let outage = self.outages.begin(Cause::Denounced, first..first + 1, lying)?;
                    self.outages.end(outage, || rounds(1, None))
                }
                _ => rounds(8, Some((cluster, lie))),
            }
        })
    }

    /// A server's true load is the answers a second that named it first.
    fn round(&self, span: Duration, lie: Option<(usize, Lie)>) {
        let load = |server: usize| self.tally.visits[server].swap(0, Relaxed) as f64 / span.as_secs_f64();
        for (cluster, (name, _)) in CLUSTERS.iter().enumerate() {
            let lie = lie.filter(|&(liar, _)| liar == cluster).map(|(_, lie)| lie);
            if cluster != DETAILED {
                let load: f64 = servers_of(cluster).map(load).sum();
                self.tell(cluster, json!({ "cluster": name, "load": load, "healthy": true }), lie);
                continue;
            }
            // The spare has no agent, as not every version of the config has it.
            for (index, server) in (servers_of(cluster).start..spare_of(cluster)).enumerate() {
                let report =
                    json!({ "cluster": name, "server": address(server), "load": load(server), "healthy": true });
                self.tell(cluster, report, lie.filter(|&lie| lie != Lie::Alarm || index == 0));
            }
        }
    }

    fn tell(&self, cluster: usize, mut report: Value, lie: Option<Lie>) {
        let mut set = |field: &str, value: Value, status: u16| {
            report[field] = value;
            status
        };
        let expected = match lie {
            None => 204,
            Some(Lie::Silent) => return,
            Some(Lie::Absurd) => set("load", 1e15.into(), 204),
            Some(Lie::OutOfRange) => set("load", 1e300.into(), 422),
            Some(Lie::Zero) => set("load", 0.into(), 204),
            Some(Lie::Negative) => set("load", (-1).into(), 422),
            Some(Lie::Stale) => set("age_seconds", 55.into(), 204),
            Some(Lie::Alarm) => set("healthy", false.into(), 204),
            Some(Lie::Foreign) => {
                report = json!({ "cluster": CLUSTERS[(cluster + 1) % CLUSTERS.len()].0, "healthy": false });
                403
            }
        };
        let (token, body) = (token(cluster), report.to_string());
        for node in &self.fleet.nodes {
            let response = node.if_live(|router| router.send(&token, "POST", "/api/v1/reports", &body));
            if let Some(response) = response.filter(|it| ![expected, BUSY].contains(&it.status)) {
                self.run.fail(&format!("{} should answer {body} with {expected}: {response:?}", node.name));
            }
        }
    }
}

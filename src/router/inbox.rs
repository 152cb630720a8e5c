//! Holds loads until the next step, and remembers what each agent last said of its health.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::report::LoadReport;
use super::roster::Roster;
use crate::config::{ClusterId, Config, Renumbering, ServerId};
use crate::control::{Report, STALE_AFTER};

/// Has one entry for each cluster and server, so no flood of reports can fill it.
#[derive(Debug, Default)]
pub(super) struct Inbox(Mutex<BTreeMap<Subject, Entry>>);

/// What a report is about.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    Cluster(ClusterId),
    Configured(ServerId),
    /// By name, since its id changes as others come and go.
    Joined(ClusterId, String),
}

/// The latest word from each cluster and server of a roster; `None` is never.
pub(super) struct Hearing {
    pub clusters: Vec<Option<Heard>>,
    pub servers: Vec<Option<Heard>>,
}

#[derive(Debug, Clone)]
pub(super) struct Heard {
    pub at: Instant,
    /// The reason, while it says that it is not healthy.
    pub alarm: Option<Arc<str>>,
}

/// A [`Heard`] as one process hands it to the next.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct KnownWord {
    cluster: String,
    server: Option<String>,
    age: Duration,
    alarm: Option<String>,
}

#[derive(Debug, Clone)]
struct Entry {
    heard: Heard,
    /// With the time of its arrival.
    unread: Option<(Report, Instant)>,
}

impl Inbox {
    /// Returns whether the subject's health has turned.
    pub fn put(&self, subject: Subject, report: &LoadReport, measurement: Option<Report>, now: Instant) -> bool {
        let mut entries = self.entries();
        let entry = entries.entry(subject).or_insert(Entry { heard: Heard { at: now, alarm: None }, unread: None });
        let was_out = entry.heard.alarm.is_some();
        entry.heard.lapse(now);
        entry.heard.at = now;
        if let Some(healthy) = report.healthy {
            entry.heard.alarm = (!healthy).then(|| report.printable_reason().into());
        }
        if let Some(measurement) = measurement {
            entry.unread = Some((measurement, now));
        }
        entry.heard.alarm.is_some() != was_out
    }

    pub fn hearing(&self, roster: &Roster, now: Instant) -> Hearing {
        let config = &roster.config;
        let mut hearing =
            Hearing { clusters: vec![None; config.clusters.len()], servers: vec![None; config.servers.len()] };
        for (subject, entry) in self.entries().iter_mut() {
            let slot = match subject {
                Subject::Cluster(cluster) => &mut hearing.clusters[cluster.index()],
                Subject::Configured(server) => &mut hearing.servers[server.index()],
                Subject::Joined(cluster, name) => match roster.joined(*cluster, name) {
                    Some(server) => &mut hearing.servers[server.index()],
                    None => continue,
                },
            };
            entry.heard.lapse(now);
            *slot = Some(entry.heard.clone());
        }
        hearing
    }

    /// Each new load, with the time of its arrival. A server that is not in the roster is forgotten, unless it
    /// `has_joined` since.
    pub fn take(&self, roster: &Roster, has_joined: impl Fn(ClusterId, &str) -> bool) -> Vec<(Report, Instant)> {
        let mut reports = Vec::new();
        self.entries().retain(|subject, entry| {
            let server = match subject {
                Subject::Cluster(_) => None,
                Subject::Configured(server) => Some(*server),
                Subject::Joined(cluster, name) => match roster.joined(*cluster, name) {
                    Some(server) => Some(server),
                    None => return has_joined(*cluster, name),
                },
            };
            reports.extend(entry.unread.take().map(|(report, at)| (Report { server, ..report }, at)));
            true
        });
        reports
    }

    /// Becomes a copy of `previous`, which belongs to another config.
    pub fn follow(&self, previous: &Self, ids: &Renumbering) {
        let entries = previous.entries().clone().into_iter().filter_map(|(subject, mut entry)| {
            let subject = match subject {
                Subject::Cluster(cluster) => Subject::Cluster(ids.cluster(cluster)?),
                Subject::Configured(server) => Subject::Configured(ids.server(server)?),
                Subject::Joined(cluster, name) => Subject::Joined(ids.cluster(cluster)?, name),
            };
            if let Some((report, _)) = &mut entry.unread {
                report.cluster = ids.cluster(report.cluster)?;
                ids.follow_classes(&mut report.classes);
            }
            Some((subject, entry))
        });
        *self.entries() = entries.collect();
    }

    pub fn bequeath(&self, config: &Config, now: Instant) -> Vec<KnownWord> {
        let word = |(subject, Entry { heard, .. }): (&Subject, &Entry)| {
            let (cluster, server) = match subject {
                Subject::Cluster(cluster) => (*cluster, None),
                Subject::Configured(id) => (config.servers[id.index()].cluster, Some(&config.servers[id.index()].name)),
                Subject::Joined(cluster, name) => (*cluster, Some(name)),
            };
            KnownWord {
                cluster: config.clusters[cluster.index()].name.clone(),
                server: server.cloned(),
                age: now.saturating_duration_since(heard.at),
                alarm: heard.alarm.as_deref().map(str::to_owned),
            }
        };
        self.entries().iter().map(word).collect()
    }

    /// A server that `config` does not name is taken for a joined one, and is forgotten at the next step if it is not.
    pub fn inherit(words: Vec<KnownWord>, config: &Config, now: Instant) -> Self {
        let entries = words.into_iter().filter_map(|KnownWord { cluster, server, age, alarm }| {
            let cluster = config.cluster_named(&cluster).ok()?;
            let subject = server.map_or(Subject::Cluster(cluster), |name| {
                config.server_named(cluster, &name).map_or(Subject::Joined(cluster, name), Subject::Configured)
            });
            let heard = Heard { at: now.checked_sub(age)?, alarm: alarm.map(Into::into) };
            Some((subject, Entry { heard, unread: None }))
        });
        Self(Mutex::new(entries.collect()))
    }

    fn entries(&self) -> MutexGuard<'_, BTreeMap<Subject, Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Hearing {
    /// Why the server's own agent, or else its cluster's, has taken it out.
    pub fn alarm(&self, cluster: ClusterId, server: ServerId) -> Option<&str> {
        let heard = [&self.servers[server.index()], &self.clusters[cluster.index()]];
        heard.into_iter().flatten().find_map(|heard| heard.alarm.as_deref())
    }
}

impl Heard {
    /// An agent that died while it said "unhealthy" must not keep a working server out for ever.
    fn lapse(&mut self, now: Instant) {
        self.alarm.take_if(|_| now.saturating_duration_since(self.at) >= STALE_AFTER);
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use super::*;

    const FRA: ClusterId = ClusterId(0);

    fn roster() -> Roster {
        Roster::new(&Arc::new(Config::from_toml("cluster.fra.servers = ['127.0.0.1']")), iter::empty())
    }

    fn put(inbox: &Inbox, roster: &Roster, load: Option<f64>, healthy: Option<bool>, now: Instant) {
        let report = LoadReport { load, healthy, ..LoadReport::default() };
        inbox.put(Subject::Cluster(FRA), &report, report.measurement(&roster.config, FRA).unwrap(), now);
    }

    #[test]
    fn only_the_latest_load_is_read_and_only_once() {
        let (inbox, roster, now, mut loads) = (Inbox::default(), roster(), Instant::now(), Vec::new());
        for load in [Some(1.0), Some(2.0), None] {
            put(&inbox, &roster, load, Some(true), now);
        }
        for _ in 0..2 {
            loads.extend(inbox.take(&roster, |_, _| false).iter().map(|(report, _)| report.load));
        }
        assert_eq!(loads, [Some(2.0)]);
    }

    #[test]
    fn alarm_lasts_until_a_minute_after_the_last_report_of_any_kind() {
        let (inbox, roster, start) = (Inbox::default(), roster(), Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        let is_out = |now| inbox.hearing(&roster, now).alarm(FRA, ServerId(0)).is_some();
        put(&inbox, &roster, None, Some(false), at(0));
        put(&inbox, &roster, Some(1.0), None, at(50));
        assert_eq!([is_out(at(109)), is_out(at(110))], [true, false]);
    }
}

//! Puts events in plain words.

use std::sync::Arc;
use std::time::Duration;

use humantime::format_duration;

use super::damping::{MAX_APART, Telling};
use super::events::{EventKind, News, Severity};
use super::flows::{Flows, Spill};
use super::glance::Glance;
use crate::config::{ClusterId, Family, ServerId};
use crate::control::{ClusterState, DrainTarget};
use crate::router::draining::DrainStatus;
use crate::router::reload::ReloadRecord;

/// Of its target. A full cluster keeps some room for the load that earlier answers will bring.
const FULL: f64 = 0.8;

/// What can be wrong with a cluster.
#[derive(Clone, Copy)]
pub(super) enum Trouble {
    Down,
    Stale,
    Overload,
    Spill,
}

pub(super) struct Scene<'a> {
    pub glance: &'a Glance<'a>,
    /// They take a pass over all demand, which few looks need.
    pub flows: &'a dyn Fn() -> Arc<Flows>,
}

impl Trouble {
    pub const ALL: [Self; 4] = [Self::Down, Self::Stale, Self::Overload, Self::Spill];
}

impl Scene<'_> {
    pub fn clusters(&self, trouble: Trouble, telling: &Telling<ClusterId>) -> News {
        let (kind, severity, [bad, good], recovery) = match trouble {
            Trouble::Down => (EventKind::Cluster, Severity::Critical, ["are down", "are back"], "is back"),
            Trouble::Stale => {
                (EventKind::Reports, Severity::Warning, ["have stopped reporting", "report again"], "reports again")
            }
            Trouble::Overload => {
                let many = ["are over capacity", "are within capacity again"];
                (EventKind::Overload, Severity::Critical, many, "is within capacity again")
            }
            Trouble::Spill => {
                (EventKind::Spill, Severity::Warning, ["are spilling", "have stopped spilling"], "has stopped spilling")
            }
        };
        let text = match (&telling.subjects[..], telling.is_trouble) {
            ([(name, id)], true) => format!("{name} {}", self.plight(trouble, name, *id, again(telling))),
            ([(name, _)], false) => format!("{name} {recovery}"),
            (_, is_trouble) => several(telling, "clusters", if is_trouble { bad } else { good }),
        };
        news(kind, severity, telling, text)
    }

    pub fn servers(&self, telling: &Telling<ServerId>) -> News {
        let text = match (&telling.subjects[..], telling.is_trouble) {
            ([(name, id)], true) => {
                let working = self.glance.addresses(*id).find(|address| address.1).map(|address| address.0);
                let (over, failing) = match working {
                    Some(Family::V4) => (" over IPv6", &[Family::V6][..]),
                    Some(Family::V6) => (" over IPv4", &[Family::V4][..]),
                    None => ("", &Family::BOTH[..]),
                };
                let cause = failing.iter().find_map(|&family| self.glance.snapshot.last_error(*id, family));
                format!("{name} is down{over}{}{}", again(telling), because(cause.as_deref()))
            }
            ([(name, _)], false) => format!("{name} is back"),
            (_, is_trouble) => several(telling, "servers", if is_trouble { "are down" } else { "are back" }),
        };
        news(EventKind::Server, Severity::Warning, telling, text)
    }

    fn plight(&self, trouble: Trouble, name: &str, id: ClusterId, again: &str) -> String {
        let snapshot = self.glance.snapshot;
        let (config, state) = (&snapshot.roster.config, &snapshot.round.clusters[id.index()]);
        let moved = || moved(&(self.flows)().spills.iter().filter(|spill| spill.from == name).collect::<Vec<_>>());
        match trouble {
            Trouble::Down => format!("is down{again}{}", moved()),
            Trouble::Stale => {
                let age = Duration::from_secs(state.report_age.unwrap_or_default().as_secs());
                format!("has not reported its load for {}", format_duration(age))
            }
            Trouble::Overload => {
                let [used, capacity] =
                    [state.used(), state.capacity.unwrap_or(0.0)].map(|amount| config.load_unit.format(amount));
                format!("is over capacity{again}, at {used} of {capacity}")
            }
            Trouble::Spill => format!("is {}{again}{}", spilling(state, config.allocation.target), moved()),
        }
    }
}

pub(super) fn start() -> News {
    let text = concat!("usher ", env!("CARGO_PKG_VERSION"), " started").to_owned();
    News { kind: EventKind::Start, severity: Severity::Info, cluster: None, text }
}

pub(super) fn reload(files: &str, record: &ReloadRecord) -> News {
    let (severity, text) = match &record.error {
        None => (Severity::Info, format!("the {files} was reloaded")),
        Some(error) => (Severity::Warning, format!("a reload of the {files} failed, and nothing changed: {error}")),
    };
    News { kind: EventKind::Reload, severity, cluster: None, text }
}

pub(super) fn drains(telling: &Telling<Option<DrainStatus>>) -> News {
    let text = match &telling.subjects[..] {
        [(name, Some(drain))] => {
            let ramp = drain.ramp_end_time.map(|end| Duration::from_secs((end - drain.start_time).round() as u64));
            let state = ramp.map_or("drained".to_owned(), |ramp| format!("draining over {}", format_duration(ramp)));
            format!("{name} is {state}{}", because(drain.reason.as_deref()))
        }
        [(name, None)] => format!("{name} is no longer drained"),
        _ => several(telling, "drains", if telling.is_trouble { "began" } else { "ended" }),
    };
    news(EventKind::Drain, Severity::Info, telling, text)
}

fn news<T>(kind: EventKind, severity: Severity, telling: &Telling<T>, text: String) -> News {
    // Every subject is named as it would be for a drain.
    let cluster_of = |(name, _): &(String, T)| Some(name.parse::<DrainTarget>().ok()?.cluster().to_owned());
    let mut clusters = telling.subjects.iter().map(cluster_of);
    let cluster = clusters.next().flatten().filter(|first| clusters.all(|other| other.as_ref() == Some(first)));
    News { kind, severity: if telling.is_trouble { severity } else { Severity::Info }, cluster, text }
}

fn several<T>(Telling { subjects, .. }: &Telling<T>, noun: &str, verb: &str) -> String {
    let names: Vec<_> = subjects.iter().take(MAX_APART).map(|(name, _)| name.as_str()).collect();
    let rest = if subjects.len() > MAX_APART { format!(" and {} more", subjects.len() - MAX_APART) } else { "".into() };
    format!("{} {noun} {verb}: {}{rest}", subjects.len(), names.join(", "))
}

/// One that warms up, or has met the limit of a class, spills with room left.
fn spilling(state: &ClusterState, target: f64) -> &'static str {
    if state.is_above(target * FULL) { "full" } else { "spilling" }
}

/// `spills` are from one cluster, largest first.
fn moved(spills: &[&Spill]) -> String {
    let [largest, others @ ..] = spills else { return String::new() };
    let percent = (spills.iter().map(|spill| spill.share).sum::<f64>() * 100.0).round().max(1.0);
    let added = largest.added_rtt_ms.map_or(String::new(), |added| format!(" ({:+} ms)", added.round() as i64));
    let others = match others {
        [] => String::new(),
        [second] => format!(" and {}", second.to),
        _ => format!(" and {} others", others.len()),
    };
    format!("; {percent}% of its demand moved to {}{added}{others}", largest.to)
}

fn again<T>(telling: &Telling<T>) -> &'static str {
    if telling.is_relapse { " again" } else { "" }
}

fn because(cause: Option<&str>) -> String {
    cause.map_or(String::new(), |cause| format!(": {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spill_names_its_whole_share_and_its_largest_flow() {
        let spill = |to: &str, share, added_rtt_ms| Spill {
            from: "fra".into(),
            to: to.into(),
            demand: 1.0,
            share,
            added_rtt_ms,
        };
        let [ams, lhr, nyc] =
            [spill("ams", 0.12, Some(6.2)), spill("lhr", 0.03, None), spill("nyc", 0.001, Some(-0.2))];
        assert_eq!(moved(&[&ams]), "; 12% of its demand moved to ams (+6 ms)");
        assert_eq!(moved(&[&lhr, &nyc]), "; 3% of its demand moved to lhr and nyc");
        assert_eq!(moved(&[&ams, &lhr, &nyc]), "; 15% of its demand moved to ams (+6 ms) and 2 others");
        assert_eq!(moved(&[&nyc]), "; 1% of its demand moved to nyc (+0 ms)");
    }

    #[test]
    fn cluster_is_full_with_a_reserve_but_not_while_it_warms_up() {
        let state = |demand| ClusterState { capacity: Some(100.0), demand, ..ClusterState::default() };
        assert_eq!([90.0, 82.0, 40.0].map(|demand| spilling(&state(demand), 0.9)), ["full", "full", "spilling"]);
    }

    #[test]
    fn shared_event_names_a_few_and_has_a_cluster_only_if_all_are_in_it() {
        let told = |names: &[&str]| {
            let subjects = names.iter().map(|name| (name.to_string(), None)).collect();
            let News { cluster, text, .. } = drains(&Telling { is_trouble: false, is_relapse: false, subjects });
            (cluster, text)
        };
        assert_eq!(told(&["a", "b", "c", "d", "e"]), (None, "5 drains ended: a, b, c and 2 more".into()));
        assert_eq!(told(&["a/a-1", "a:video"]), (Some("a".into()), "2 drains ended: a/a-1, a:video".into()));
    }
}

//! Reads the signs of trouble from a snapshot, and has those that are due put in words.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::damping::{Allowance, Damper, Patience, Sign};
use super::events::News;
use super::flows::Flows;
use super::glance::Glance;
use super::wording::{self, Scene, Trouble};
use crate::config::{ClusterId, ServerId};
use crate::control::ClusterState;
use crate::router::draining;
use crate::router::reload::ReloadStatus;
use crate::router::snapshot::Snapshot;
use crate::router::status::{Condition, Freshness, ServerState};

/// Of a cluster's demand: a spill begins above the first and ends below the second. Near ties move less.
const SPILL_BEGINS: f64 = 0.01;
const SPILL_ENDS: f64 = 0.002;

/// For what probes or a timeout have already waited for.
const VERDICT: Patience = Patience { onset: Duration::ZERO, end: Duration::from_secs(2) };
/// For what follows the estimate of demand, which takes a few steps to settle.
const ESTIMATE: Patience = Patience { onset: Duration::from_secs(2), end: Duration::from_secs(3) };
const ORDER: Patience = Patience { onset: Duration::ZERO, end: Duration::ZERO };

#[derive(Default)]
pub(super) struct Narrator {
    has_begun: bool,
    clusters: [Damper; Trouble::ALL.len()],
    servers: Damper,
    drains: Damper,
    /// For the config and the map: the attempts that were told of.
    reloads: [(u64, Allowance); 2],
}

impl Narrator {
    /// `now` counts from any fixed start, and `time` is Unix time. Causes come before their effects.
    pub fn look(
        &mut self,
        snapshot: &Snapshot,
        flows: &dyn Fn() -> Arc<Flows>,
        reloads: &ReloadStatus,
        now: Duration,
        time: Duration,
    ) -> Vec<News> {
        let (config, glance) = (&snapshot.roster.config, &Glance::new(snapshot));
        let scene = Scene { glance, flows };
        let mut news = Vec::from_iter((!std::mem::replace(&mut self.has_begun, true)).then(wording::start));
        for ((files, record), (told, allowance)) in reloads.named().into_iter().zip(&mut self.reloads) {
            if record.succeeded + record.failed > *told && allowance.left(now) > 0 {
                allowance.spend(now);
                *told = record.succeeded + record.failed;
                news.push(wording::reload(files, record));
            }
        }

        let lifted = self.drains.troubled().map(|target| (target.to_owned(), None));
        let in_force = draining::list(config, &snapshot.drains, time).into_iter();
        let drains: BTreeMap<_, _> = lifted.chain(in_force.map(|it| (it.target.to_string(), Some(it)))).collect();
        let signs = drains.into_iter().map(|(name, it)| Sign { name, is_trouble: Some(it.is_some()), subject: it });
        news.extend(self.drains.look(signs, ORDER, now).iter().map(wording::drains));

        let clusters = || (0..config.clusters.len()).map(ClusterId::from_index);
        let conditions: Vec<_> = clusters().map(|id| glance.cluster(id)).collect();
        let signs = config.servers.iter().enumerate().map(|(index, server)| {
            let (id, cluster) = (ServerId::from_index(index), server.cluster.index());
            let is_hidden = conditions[cluster] == Condition::Down
                || matches!(glance.server(id), ServerState::Drained | ServerState::Joining);
            let is_trouble = (!is_hidden).then(|| glance.addresses(id).any(|(_, healthy)| !healthy));
            Sign { name: format!("{}/{}", config.clusters[cluster].name, server.name), is_trouble, subject: id }
        });
        news.extend(self.servers.look(signs, VERDICT, now).iter().map(|telling| scene.servers(telling)));

        for (trouble, damper) in Trouble::ALL.into_iter().zip(&mut self.clusters) {
            let signs = clusters().map(|id| Sign {
                name: config.clusters[id.index()].name.clone(),
                is_trouble: is_in(trouble, conditions[id.index()], &snapshot.round.clusters[id.index()]),
                subject: id,
            });
            let patience = if matches!(trouble, Trouble::Down | Trouble::Stale) { VERDICT } else { ESTIMATE };
            news.extend(damper.look(signs, patience, now).iter().map(|telling| scene.clusters(trouble, telling)));
        }
        news
    }
}

fn is_in(trouble: Trouble, condition: Condition, state: &ClusterState) -> Option<bool> {
    let whole = state.spilled + state.demand;
    match (trouble, condition) {
        (_, Condition::Drained) => None,
        (Trouble::Down, _) => Some(condition == Condition::Down),
        (_, Condition::Down) | (Trouble::Spill, Condition::Draining) => None,
        (Trouble::Overload, _) => Some(condition == Condition::Overloaded),
        (Trouble::Spill, _) if state.spilled > whole * SPILL_BEGINS => Some(true),
        (Trouble::Spill, _) => (state.spilled <= whole * SPILL_ENDS).then_some(false),
        (Trouble::Stale, _) => match Freshness::of(state.report_age.map(|age| age.as_secs_f64())) {
            Freshness::Never => None,
            freshness => Some(freshness == Freshness::Stale),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spill_is_trouble_only_when_large_enough_and_not_explained() {
        let spills = |condition, spilled| {
            is_in(Trouble::Spill, condition, &ClusterState { demand: 1000.0, spilled, ..ClusterState::default() })
        };
        assert_eq!([0.0, 5.0, 50.0].map(|spilled| spills(Condition::Full, spilled)), [Some(false), None, Some(true)]);
        assert_eq!([Condition::Down, Condition::Draining, Condition::Drained].map(|it| spills(it, 50.0)), [None; 3]);
    }

    #[test]
    fn reports_are_stale_after_a_minute_but_not_if_there_never_was_one() {
        let is_stale = |seconds: Option<u64>| {
            let state = ClusterState { report_age: seconds.map(Duration::from_secs), ..ClusterState::default() };
            is_in(Trouble::Stale, Condition::Ok, &state)
        };
        assert_eq!([None, Some(59), Some(61)].map(is_stale), [None, Some(false), Some(true)]);
    }
}

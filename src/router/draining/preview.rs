//! Works out where a drain would send the traffic, and what speaks against it.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::{Config, Family};
use crate::control::{DrainTarget, Drained, Stranding, strandings};
use crate::plan::{ClusterLoad, Move, Plan, Scenario, Summary};
use crate::router::observing::observe;
use crate::router::snapshot::Snapshot;
use crate::router::status::Unit;

/// Two placements of the same demand differ by less than this part of it through rounding.
const ROUNDING: f64 = 1e-6;

/// More than anyone reads, and a reply that stays small with thousands of clusters and rules.
const MAX_LISTED: usize = 100;

/// Where things settle once every ramp has ended.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct DrainPreview {
    pub load_unit: Unit,
    /// Why the drain needs force. Empty if it does not.
    pub objections: Vec<String>,
    pub moved: f64,
    /// The largest first.
    pub moves: Vec<Shift>,
    pub before: Settled,
    pub after: Settled,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Settled {
    pub clusters: Vec<ClusterLoad>,
    pub summary: Summary,
}

/// All the demand that goes from one cluster to another.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Shift {
    pub from: Option<String>,
    pub to: Option<String>,
    pub demand: f64,
    pub rtt_before_ms: Option<f64>,
    pub rtt_ms: Option<f64>,
}

impl DrainPreview {
    /// `others` are drained on both sides. It takes about as long as two allocations.
    pub(super) fn new(snapshot: &Snapshot, others: Vec<DrainTarget>, target: &DrainTarget) -> anyhow::Result<Self> {
        let (tables, config) = (&snapshot.generation.tables, &*snapshot.roster.config);
        let drained = [None, Some(target)].map(|last| Drained::wholly(config, others.iter().chain(last)));
        let mut observed = observe(snapshot);
        observed.drains = others;
        let before = Scenario::observed(&tables.config, &tables.map, &observed)?;
        let mut after = before.clone();
        after.drain_known([target]);
        let plan = Plan::new(&observed.rows()?, &before, &after, &[], false)?;

        let verdicts = &snapshot.verdicts;
        let stranded = strandings(config, |id, family| verdicts.is_healthy(id, family), &drained[0], &drained[1]);
        let stranded = stranded.iter().map(|stranding| describe(config, stranding));
        Ok(Self {
            load_unit: config.load_unit.into(),
            objections: overload(config, &plan).into_iter().chain(stranded).take(MAX_LISTED).collect(),
            moved: plan.moved,
            moves: shifts(&plan.moves),
            before: Settled { clusters: plan.before.clusters, summary: plan.before.summary },
            after: Settled { clusters: plan.clusters, summary: plan.summary },
        })
    }
}

/// An overload that the drain does not add to is no reason to keep a broken server in.
fn overload(config: &Config, plan: &Plan) -> Option<String> {
    let (before, after) = (plan.before.summary.over_capacity, plan.summary.over_capacity);
    let excess = config.load_unit.format(after);
    (after - before > plan.summary.demand * ROUNDING)
        .then(|| format!("the rest cannot carry the demand: {excess} would be over capacity"))
}

fn describe(config: &Config, &Stranding { class, family, rule }: &Stranding) -> String {
    let mut services = config.services.iter().filter(|service| service.class == class);
    let first = services.next().map_or("", |service| &service.name);
    let services = match services.count() {
        0 => format!("service {first}"),
        more => format!("service {first} and {more} more"),
    };
    let family = if family == Family::V4 { "IPv4" } else { "IPv6" };
    let Some(rule) = rule else { return format!("no working {family} server would be left for {services}") };
    let allowed = config.rules[rule].prefer.iter().map(|cluster| config.clusters[cluster.index()].name.as_str());
    let allowed = allowed.collect::<Vec<_>>().join(", ");
    format!(
        "no working {family} server would be left for {services} under rule {}, which allows only {allowed}",
        rule + 1
    )
}

fn shifts(moves: &[Move]) -> Vec<Shift> {
    let mut pairs = BTreeMap::<_, Vec<&Move>>::new();
    moves.iter().for_each(|moved| pairs.entry((&moved.from, &moved.to)).or_default().push(moved));
    let shifts = pairs.into_iter().map(|((from, to), moves)| {
        let mean = |round_trip: fn(&Move) -> Option<f64>| {
            let timed = moves.iter().filter_map(|moved| Some((round_trip(moved)?, moved.demand)));
            let (sum, demand) = timed.fold((0.0, 0.0), |sums, it| (sums.0 + it.0 * it.1, sums.1 + it.1));
            (demand > 0.0).then(|| sum / demand)
        };
        Shift {
            from: from.clone(),
            to: to.clone(),
            demand: moves.iter().map(|moved| moved.demand).sum(),
            rtt_before_ms: mean(|moved| moved.rtt_before_ms),
            rtt_ms: mean(|moved| moved.rtt_ms),
        }
    });
    let mut shifts: Vec<_> = shifts.collect();
    shifts.sort_by(|a, b| b.demand.total_cmp(&a.demand));
    shifts.truncate(MAX_LISTED);
    shifts
}

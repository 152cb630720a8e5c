//! `usher plan`: shows where demand would go, before and after a change.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{anyhow, ensure};

use super::client::{NotRunning, Target};
use super::loads::{self, MOVES_SHOWN, change, milliseconds};
use super::output::{self, counted, percent};
use super::table::Column::{Number, Text};
use super::table::Table;
use super::{config_file, drains};
use crate::config::{Config, LoadUnit};
use crate::control::DrainTarget;
use crate::input::{MAX_TABLE_BYTES, read_source};
use crate::map::Map;
use crate::plan::{
    self, CapacityChange, ClusterLoad, ClusterState, Failure, Move, Observed, Row, Scale, Scenario, Summary,
};

/// Show where demand would go, and what a change would do
///
/// It runs one allocation, on a demand file or on the running router's demand, and changes nothing.
#[derive(Debug, clap::Args)]
pub struct Plan {
    /// A table of prefix,demand[,class] [default: the running router's demand, health and round trips]
    #[arg(long, value_name = "FILE")]
    demand: Option<PathBuf>,
    /// Take out a cluster, a server or a cluster's class, such as fra, fra/fra-2 or fra:video
    #[arg(long, value_name = "TARGET", value_delimiter = ',')]
    drain: Vec<DrainTarget>,
    /// Change a capacity, such as fra=40Gbps or fra=50%
    #[arg(long, value_name = "CLUSTER=CAPACITY")]
    capacity: Vec<CapacityChange>,
    /// Multiply the demand that a rule's match would cover, such as country:DE=2 or default=1.3
    #[arg(long, value_name = "MATCH=FACTOR")]
    scale: Vec<Scale>,
    /// Try this config in place of the present one
    #[arg(long, value_name = "FILE")]
    candidate: Option<PathBuf>,
    /// Lose each site in turn, and exit with 1 unless the others can carry its demand
    #[arg(long)]
    each_failure: bool,
    #[command(flatten)]
    target: Target,
    /// List every move
    #[arg(long)]
    all: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// A config and its map.
type Files = (Arc<Config>, Arc<Map>);

struct Start {
    rows: Vec<Row>,
    observed: Option<Observed>,
    /// The router's, or the stored ones.
    drains: Vec<DrainTarget>,
    /// Where the demand came from, as a sentence.
    source: String,
}

impl Plan {
    pub fn run(self) -> anyhow::Result<()> {
        let present = load(&self.target.config.find()?)?;
        let candidate = self.candidate.as_deref().map(load).transpose()?;
        let start = match &self.demand {
            Some(path) => read_file(path, &present, candidate.as_ref())?,
            None => self.ask_router()?,
        };
        let scenario = |(config, map): &Files| match &start.observed {
            Some(observed) => Scenario::observed(config, map, observed),
            None => {
                let mut scenario = Scenario::new(Arc::clone(config), Arc::clone(map));
                scenario.drain_known(&start.drains);
                Ok(scenario)
            }
        };
        let before = scenario(&present)?;
        let mut after = candidate.as_ref().map_or_else(|| Ok(before.clone()), scenario)?;
        self.drain.iter().try_for_each(|drain| after.drain(drain))?;
        self.capacity.iter().try_for_each(|change| after.change_capacity(change))?;
        let plan = plan::Plan::new(&start.rows, &before, &after, &self.scale, self.each_failure)?;

        let unit = candidate.as_ref().unwrap_or(&present).0.load_unit;
        let source = start.source + &drains::mention(&start.drains);
        let printed = match self.json {
            true => output::print_json(&plan),
            false => output::print(&format!("{}\n{source}\n", self.describe(&plan, unit))),
        };
        // Before `printed` is looked at, so that a closed pipe cannot turn a failure into a success.
        if let Some(failures) = &plan.failures {
            let vital: Vec<_> = failures.iter().filter(|it| !it.survives).map(|it| it.cluster.as_str()).collect();
            ensure!(!failures.is_empty(), "no cluster is working");
            ensure!(vital.is_empty(), "{} cannot be lost: {}", counted(vital.len(), "site"), vital.join(", "));
        }
        printed
    }

    fn ask_router(&self) -> anyhow::Result<Start> {
        let asked = self.target.client().and_then(|client| Ok((client.get::<Observed>("demand", &[])?, client)));
        let (observed, client) = asked.map_err(|error| match error.is::<NotRunning>() {
            true => anyhow!("{error}; --demand FILE plans without one"),
            false => error,
        })?;
        let source = format!("On the demand, health and round trips of the router at {}.", client.origin());
        Ok(Start { rows: observed.rows()?, drains: observed.drains.clone(), observed: Some(observed), source })
    }

    fn describe(&self, plan: &plan::Plan, unit: LoadUnit) -> String {
        let is_what_if =
            self.candidate.is_some() || !(self.drain.is_empty() && self.capacity.is_empty() && self.scale.is_empty());
        let mut parts = Vec::new();
        if is_what_if || plan.failures.is_none() {
            parts.push(clusters(plan, is_what_if, unit));
            parts.push(summary(is_what_if.then_some(&plan.before.summary), &plan.summary, unit));
        }
        if is_what_if {
            parts.push(moves(plan, if self.all { usize::MAX } else { MOVES_SHOWN }, unit));
        }
        parts.extend(plan.failures.as_deref().map(|all| failures(all, &plan.summary, unit)));
        parts.join("\n")
    }
}

/// Zones and secrets are not read, as no allocation depends on them.
fn load(path: &Path) -> anyhow::Result<Files> {
    let (config, map) = config_file::load(path, |diagnostics| {
        let config = Config::load(path, diagnostics)?;
        let map = Map::load_with_world(&config, diagnostics);
        (diagnostics.errors() == 0).then_some((config, map))
    })?;
    ensure!(!config.clusters.is_empty(), "{} has no cluster to plan for", path.display());
    Ok((Arc::new(config), Arc::new(map)))
}

fn read_file(path: &Path, present: &Files, candidate: Option<&Files>) -> anyhow::Result<Start> {
    let (text, candidate) = (read_source(path, MAX_TABLE_BYTES)?, candidate.map(|files| &*files.0));
    let rows = config_file::load(path, |diagnostics| plan::read_demand(&text, &present.0, candidate, diagnostics))?;
    let source = format!("On {} of {}, as if every server were healthy.", counted(rows.len(), "row"), path.display());
    Ok(Start { rows, drains: drains::targets(&drains::stored(&present.0)?), observed: None, source })
}

fn clusters(plan: &plan::Plan, is_what_if: bool, unit: LoadUnit) -> String {
    let mut sides = BTreeMap::<_, [Option<&ClusterLoad>; 2]>::new();
    for (side, clusters) in [&plan.before.clusters, &plan.clusters].into_iter().enumerate() {
        clusters.iter().for_each(|cluster| sides.entry(&cluster.name).or_default()[side] = Some(cluster));
    }
    let capacity = |cluster: &ClusterLoad| loads::capacity(cluster, unit.into());
    let used = |cluster: Option<&ClusterLoad>| cluster.map(loads::used).unwrap_or_default();
    let rows = sides.into_iter().map(|(name, [before, after])| {
        let [old, new] = [before, after].map(|cluster| cluster.map_or(0.0, |cluster| cluster.load));
        let compared = |text: String| if is_what_if { text } else { String::new() };
        let difference = Some(unit.format((new - old).abs())).filter(|_| unit.format(new) != unit.format(old));
        let state = match (before, after.map(|cluster| cluster.state)) {
            (_, None) => "removed",
            (None, Some(ClusterState::Ok)) => "new",
            (_, Some(state)) => loads::state(state),
        };
        [
            name.clone(),
            state.to_owned(),
            change(before.map(capacity), after.map(capacity)),
            compared(unit.format(old)),
            compared(used(before)),
            unit.format(new),
            used(after),
            difference.map(|it| format!("{}{it}", if new > old { '+' } else { '-' })).unwrap_or_default(),
            nonzero(after.map_or(0.0, |cluster| cluster.unsteered), unit),
        ]
    });
    let columns = [
        Text("CLUSTER"),
        Text("STATE"),
        Number("CAPACITY"),
        Number("BEFORE"),
        Number("USED"),
        Number(if is_what_if { "AFTER" } else { "LOAD" }),
        Number("USED"),
        Number("CHANGE"),
        Number("UNSTEERED"),
    ];
    Table::new(columns, rows).to_string()
}

fn summary(before: Option<&Summary>, after: &Summary, unit: LoadUnit) -> String {
    let line = |title: &str, value: &dyn Fn(&Summary) -> Option<String>| {
        let text = change(before.and_then(value), value(after));
        if text.is_empty() { text } else { format!("{title:<17}{text}\n") }
    };
    let if_any = |title, amount: fn(&Summary) -> f64| {
        let is_shown = before.into_iter().chain([after]).any(|summary| amount(summary) > 0.0);
        line(title, &|summary| is_shown.then(|| unit.format(amount(summary))))
    };
    [
        line("Demand", &|summary| Some(unit.format(summary.demand))),
        line("Mean round trip", &|summary| Some(milliseconds(summary.mean_rtt_ms))),
        line("p95 round trip", &|summary| Some(milliseconds(summary.p95_rtt_ms))),
        line("Over capacity", &|summary| Some(unit.format(summary.over_capacity))),
        if_any("Stranded", |summary| summary.stranded),
        if_any("Not located", |summary| summary.unlocated),
    ]
    .concat()
}

/// One line for each pair of clusters, the largest first.
fn moves(plan: &plan::Plan, limit: usize, unit: LoadUnit) -> String {
    if plan.moves.is_empty() {
        return "Nobody moves.\n".to_owned();
    }
    let mut pairs = BTreeMap::<_, Vec<&Move>>::new();
    plan.moves.iter().for_each(|moved| pairs.entry((&moved.from, &moved.to)).or_default().push(moved));
    let total = |moves: &[&Move]| moves.iter().map(|moved| moved.demand).sum::<f64>();
    let mut pairs: Vec<_> = pairs.into_values().collect();
    pairs.sort_by(|a, b| total(b).total_cmp(&total(a)));
    let rows = pairs.iter().take(limit).map(|moves| {
        let mean = |round_trip: fn(&Move) -> Option<f64>| {
            let timed = moves.iter().filter_map(|moved| Some((round_trip(moved)?, moved.demand)));
            let (sum, demand) = timed.fold((0.0, 0.0), |sums, it| (sums.0 + it.0 * it.1, sums.1 + it.1));
            Some(milliseconds((demand > 0.0).then(|| sum / demand)))
        };
        let largest = moves[0];
        let [from, to] = [&largest.from, &largest.to].map(loads::seat);
        let place = largest.place.as_ref().map(|place| format!(" ({place})")).unwrap_or_default();
        let others = moves.iter().map(|moved| &moved.prefix).collect::<BTreeSet<_>>().len() - 1;
        let others = if others > 0 { format!(" and {others} more") } else { String::new() };
        let round_trip = change(mean(|moved| moved.rtt_before_ms), mean(|moved| moved.rtt_ms));
        [from, to, unit.format(total(moves)), round_trip, format!("{}{place}{others}", largest.prefix)]
    });
    let table = Table::new([Text("FROM"), Text("TO"), Number("DEMAND"), Number("ROUND TRIP"), Text("WHO")], rows);
    let rest = match pairs.len().saturating_sub(limit) {
        0 => String::new(),
        hidden => format!("and {}; --all lists them\n", counted(hidden, "smaller move")),
    };
    let share = percent(plan.moved / plan.summary.demand);
    format!("{share} of the demand moves ({}):\n{table}{rest}", unit.format(plan.moved))
}

/// Those that cannot be lost come first.
fn failures(failures: &[Failure], whole: &Summary, unit: LoadUnit) -> String {
    let mut failures: Vec<_> = failures.iter().collect();
    failures.sort_by_key(|failure| failure.survives);
    let rows = failures.iter().map(|Failure { cluster, survives, moved, fullest, summary }| {
        [
            cluster.clone(),
            if *survives { "yes" } else { "NO" }.to_owned(),
            unit.format(*moved),
            nonzero(summary.over_capacity, unit),
            nonzero(summary.stranded, unit),
            milliseconds(summary.mean_rtt_ms),
            milliseconds(summary.p95_rtt_ms),
            fullest.as_ref().and_then(|it| Some(format!("{} at {}", it.name, percent(it.used()?)))).unwrap_or_default(),
        ]
    });
    let columns = [
        Text("WITHOUT"),
        Text("FITS"),
        Number("MOVED"),
        Number("OVER CAPACITY"),
        Number("STRANDED"),
        Number("MEAN"),
        Number("P95"),
        Text("FULLEST"),
    ];
    let verdict = if failures.first().is_some_and(|worst| worst.survives) { "Any one site can be lost. " } else { "" };
    let [mean, p95] = [whole.mean_rtt_ms, whole.p95_rtt_ms].map(milliseconds);
    format!(
        "{}\n{verdict}With none lost, the mean round trip is {mean} and the p95 is {p95}.\n",
        Table::new(columns, rows)
    )
}

fn nonzero(amount: f64, unit: LoadUnit) -> String {
    if amount > 0.0 { unit.format(amount) } else { String::new() }
}

//! `usher simulate`: replays a scenario under usher and under simpler strategies.

use std::fs;
use std::path::PathBuf;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::config_file::load;
use super::output::{duration, note_messages, print, print_json};
use super::table::Column::{Number, Text};
use super::table::Table;
use crate::config::Config;
use crate::simulate::{self, Outcome, Results, Scenario, Stage, Sweep};

/// Replay a scenario on virtual time, under usher and under what people run today
#[derive(Debug, clap::Args)]
pub struct Simulate {
    /// ordinary-day, flash-crowd, lost-site, flapping-server, hot-serial, long-tail, or a scenario file
    scenario: PathBuf,
    /// Run it on the clusters of this config [default: 32 built-in sites]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Take demand from a table of time,prefix,demand, in the unit of the capacities
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Run usher once for each value of ttl, k, target or interval, and rank the values
    #[arg(long, value_name = "KEY=a,b,c")]
    sweep: Option<Sweep>,
    /// The same seed gives the same results
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Print JSON, with the series over time
    #[arg(long)]
    json: bool,
    /// Also write a self-contained page with charts
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Also write a chart of each site's load, under the first two strategies or settings
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

impl Simulate {
    pub fn run(self) -> anyhow::Result<()> {
        let scenario = load(&self.scenario, |diagnostics| Scenario::load(&self.scenario, diagnostics))?;
        let config = match &self.config {
            Some(path) => load(path, |diagnostics| Config::load(path, diagnostics))?,
            None => load(&self.scenario, simulate::shipped_sites)?,
        };
        let trace = self.trace.as_deref();
        let stage = load(&self.scenario, |diagnostics| Stage::new(scenario, config, trace, self.seed, diagnostics))?;

        if stage.failing.iter().flatten().any(|server| stage.config.servers[server.index()].check.is_none()) {
            note_messages("warning: a server that fails in this scenario has no check, so no strategy will notice");
        }

        // It draws only on a terminal.
        let style = ProgressStyle::with_template("simulating {wide_bar} {percent:>3}%, {eta} left")?;
        let bar = ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear);
        let results = simulate::run(&stage, self.sweep.as_ref(), &|done, all| {
            bar.set_length(all);
            bar.inc(done);
        });
        drop(bar);

        // A page that cannot be written does not cost the results, nor a closed pipe the page.
        let write = |path: Option<PathBuf>, render: fn(&Results) -> String| {
            let Some(path) = path else { return Ok(()) };
            fs::write(&path, render(&results)).with_context(|| format!("cannot write {}", path.display()))
        };
        let written = write(self.html, simulate::page::render).and(write(self.svg, simulate::page::chart));
        let printed = if self.json { print_json(&results) } else { print(&describe(&results)) };
        written.and(printed)
    }
}

fn describe(results: &Results) -> String {
    let columns = [
        Text(if results.cost_formula.is_some() { "SETTING" } else { "STRATEGY" }),
        Number("OVER CAPACITY"),
        Number("UNREACHABLE"),
        Number("MEAN RTT"),
        Number("P95 RTT"),
        Number("MOVED/MIN"),
        Number("HIT RATIO"),
        Number("OVER A SERVER"),
        Number("COST"),
    ];
    let Results { scenario, description, seed, .. } = results;
    let title = if description.is_empty() { scenario } else { description };
    let length = duration(results.duration_seconds as f64);
    let table = Table::new(columns, results.strategies.iter().map(row));
    let formula =
        results.cost_formula.as_ref().map(|formula| format!("\nCost: {}\n", formula.replace(" + ", "\n    + ")));
    format!(
        "{title}\nSimulated: {length}, seed {seed}\n\n{table}{}",
        formula.or_else(|| bands(results)).unwrap_or_default()
    )
}

/// What a home gains and costs, if the service has one.
fn bands(Results { strategies, .. }: &Results) -> Option<String> {
    let compared = &strategies[..=strategies.iter().position(|outcome| outcome.name == simulate::NO_HOME)?];
    let columns = [Text("STRATEGY"), Text("SERIALS"), Number("HIT RATIO"), Number("MEAN RTT")];
    let rows = compared.iter().flat_map(|Outcome { name, totals, .. }| {
        [("most wanted 1%", totals.hot), ("less wanted half", totals.tail)].map(|(serials, band)| {
            let (hits, round_trip) = (band.hit_ratio * 100.0, band.mean_round_trip_ms);
            [name.clone(), serials.to_owned(), format!("{hits:.1}%"), format!("{round_trip:.1} ms")]
        })
    });
    Some(format!("\n{}", Table::new(columns, rows)))
}

fn row(Outcome { name, totals, .. }: &Outcome) -> [String; 9] {
    let share = |share: f64| format!("{:.3}%", share * 100.0);
    [
        name.clone(),
        share(totals.over_capacity),
        share(totals.unreachable),
        format!("{:.1} ms", totals.mean_round_trip_ms),
        format!("{:.1} ms", totals.p95_round_trip_ms),
        share(totals.moved_per_minute),
        format!("{:.1}%", totals.hit_ratio * 100.0),
        share(totals.over_server_capacity),
        totals.cost.map(|cost| format!("{cost:.2}")).unwrap_or_default(),
    ]
}

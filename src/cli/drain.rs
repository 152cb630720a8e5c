//! `usher drain`: takes a cluster, a server or a class out of the answers, and shows where its traffic goes.

use std::time::Duration;

use anyhow::bail;
use reqwest::Method;

use super::client::Target;
use super::loads::{self, MOVES_SHOWN, change, milliseconds, used};
use super::output::{self, counted, duration, percent};
use super::table::Column::{Number, Text};
use super::table::Table;
use crate::control::DrainTarget;
use crate::http::DrainBody;
use crate::plan::ClusterLoad;
use crate::router::{DrainOutcome, DrainPreview, DrainStatus, Shift};

/// Take a cluster, a server or one class of a cluster out of the answers
///
/// It shows where the traffic goes, and refuses if the rest cannot carry it. A drain lasts over reloads and restarts.
#[derive(Debug, clap::Args)]
pub struct Drain {
    /// A cluster, a server or a cluster's class, such as fra, fra/fra-2 or fra:video
    #[arg(value_name = "TARGET")]
    drained: DrainTarget,
    /// Drain the cluster for this class alone
    #[arg(long)]
    class: Option<String>,
    /// Move the traffic gradually over this time, such as 10m [default: at once]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    ramp: Option<Duration>,
    /// Why, for the status and the log
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// Undrain by itself this long from now, such as 2h [default: never]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    expires: Option<Duration>,
    /// Drain even if the rest cannot carry the traffic
    #[arg(long)]
    force: bool,
    /// Show what would happen, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// In a fleet, drain on this node alone, which needs no NATS
    #[arg(long)]
    local: bool,
    #[command(flatten)]
    router: Target,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Drain {
    pub fn run(self) -> anyhow::Result<()> {
        let target = self.drained.narrowed(self.class.as_deref())?;
        let body = DrainBody {
            reason: self.reason,
            ramp_seconds: self.ramp.map(|ramp| ramp.as_secs_f64()),
            expires_in_seconds: self.expires.map(|expiry| expiry.as_secs_f64()),
        };
        let mut parameters = vec![("force", self.force.to_string()), ("dry_run", self.dry_run.to_string())];
        parameters.extend(self.local.then(|| ("local", true.to_string())));
        let client = self.router.admin_client()?;
        let outcome: DrainOutcome =
            client.call(Method::PUT, &format!("drains/{target}"), &parameters, serde_json::to_vec(&body)?)?;
        let printed = match self.json {
            true => output::print_json(&outcome),
            false => output::print(&(preview(&outcome.preview) + &verdict(&outcome, self.ramp, self.expires))),
        };
        // Before `printed` is looked at, so that a closed pipe cannot turn a failure into a success.
        if let Some(error) = outcome.error {
            bail!("{error}; --force drains it all the same");
        }
        printed
    }
}

fn preview(preview: &DrainPreview) -> String {
    let objections = preview.objections.iter().map(|objection| format!("WARNING: {objection}.\n"));
    [clusters(preview), moves(preview), objections.collect()].map(spaced).concat()
}

/// Those that change.
fn clusters(DrainPreview { load_unit: unit, before, after, .. }: &DrainPreview) -> String {
    let load = |cluster: &ClusterLoad| unit.format(cluster.load);
    let pairs = before.clusters.iter().zip(&after.clusters);
    let changed =
        pairs.filter(|(old, new)| (old.state, old.capacity, load(old)) != (new.state, new.capacity, load(new)));
    let rows = changed.map(|(old, new)| {
        let capacity = change(Some(loads::capacity(old, *unit)), Some(loads::capacity(new, *unit)));
        [new.name.clone(), loads::state(new.state).to_owned(), capacity, load(old), used(old), load(new), used(new)]
    });
    let columns = [
        Text("CLUSTER"),
        Text("STATE"),
        Number("CAPACITY"),
        Number("BEFORE"),
        Number("USED"),
        Number("AFTER"),
        Number("USED"),
    ];
    Table::new(columns, rows).to_string()
}

fn moves(DrainPreview { load_unit: unit, moved, moves, after, .. }: &DrainPreview) -> String {
    if after.summary.demand == 0.0 {
        return "The router sees no demand, so it cannot tell whether the rest can carry it.\n".to_owned();
    }
    if moves.is_empty() {
        return "No demand moves between clusters.\n".to_owned();
    }
    let rows = moves.iter().take(MOVES_SHOWN).map(|Shift { from, to, demand, rtt_before_ms, rtt_ms }| {
        let [from, to] = [from, to].map(loads::seat);
        let [old, new] = [rtt_before_ms, rtt_ms].map(|it| Some(milliseconds(*it)));
        [from, to, unit.format(*demand), change(old, new)]
    });
    let table = Table::new([Text("FROM"), Text("TO"), Number("DEMAND"), Number("ROUND TRIP")], rows);
    let rest = match moves.len().saturating_sub(MOVES_SHOWN) {
        0 => String::new(),
        hidden => format!("and {}; --json lists them\n", counted(hidden, "smaller move")),
    };
    format!("{} of the demand moves ({}):\n{table}{rest}", percent(moved / after.summary.demand), unit.format(*moved))
}

fn verdict(outcome: &DrainOutcome, ramp: Option<Duration>, expiry: Option<Duration>) -> String {
    let DrainStatus { target, ramp_end_time, local, .. } = &outcome.drain;
    let place = if *local { " on this node alone" } else { "" };
    let expiry = expiry.map(|it| format!(" The drain expires in {}.", duration(it.as_secs_f64()))).unwrap_or_default();
    match ramp.filter(|_| ramp_end_time.is_some()) {
        _ if outcome.error.is_some() => String::new(),
        _ if !outcome.applied => format!("{target} can be drained. This was a dry run, and nothing has changed.\n"),
        Some(ramp) => {
            format!("{target} is draining{place}, and will be out in {}.{expiry}\n", duration(ramp.as_secs_f64()))
        }
        None => format!("{target} is drained{place}; clients leave as their cached answers expire.{expiry}\n"),
    }
}

fn spaced(paragraph: String) -> String {
    if paragraph.trim().is_empty() { String::new() } else { paragraph + "\n" }
}

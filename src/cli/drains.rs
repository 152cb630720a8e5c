//! Shows drains, and reads the stored ones for commands that work from the files.

use super::output::{self, duration, percent};
use super::table::Column::{Number, Text};
use super::table::Table;
use crate::config::Config;
use crate::control::{DrainTarget, Drains};
use crate::router::{DrainState, DrainStatus};
use crate::state::StateDir;
use crate::system::unix_time;

pub fn table(drains: &[DrainStatus]) -> String {
    let now = unix_time().as_secs_f64();
    let rows = drains.iter().map(|drain| {
        let state = match (drain.state, drain.ramp_end_time) {
            (DrainState::Absent, _) => "no such target now".to_owned(),
            (DrainState::Draining, Some(end)) => format!("{}, out in {}", percent(drain.progress), duration(end - now)),
            (DrainState::Lifted, _) => "lifted".to_owned(),
            _ => "drained".to_owned(),
        };
        let state = if drain.local { state + " (local)" } else { state };
        let expiry = drain.expiry_time.map(|time| format!("in {}", duration(time - now))).unwrap_or_default();
        let reason = drain.reason.clone().unwrap_or_default();
        [drain.target.to_string(), state, duration(now - drain.start_time), expiry, reason]
    });
    Table::new([Text("DRAIN"), Text("STATE"), Number("FOR"), Text("EXPIRES"), Text("REASON")], rows).to_string()
}

/// A user who may not look into `state_dir` is warned, and gets none.
pub fn stored(config: &Config) -> anyhow::Result<Drains> {
    let copies = StateDir::new(&config.state_dir).read_drains();
    let warn = |text: String| output::note_messages(&format!("warning: {text}"));
    if copies.are_forbidden() {
        warn(format!("this user may not read {}, so any drains are left out", config.state_dir.display()));
        return Ok(Drains::default());
    }
    let stored = copies.latest()?;
    copies.faults().for_each(|fault| warn(format!("{fault}; the other copy has every drain")));
    Ok(stored.drains)
}

pub fn targets(drains: &Drains) -> Vec<DrainTarget> {
    drains.in_force(unix_time()).map(|(target, _)| target.clone()).collect()
}

/// A line that names the stored drains that a result has heeded, if there are any.
pub fn mention(targets: &[DrainTarget]) -> String {
    let names: Vec<_> = targets.iter().map(ToString::to_string).collect();
    if names.is_empty() { String::new() } else { format!("\nDrained already: {}.", names.join(", ")) }
}

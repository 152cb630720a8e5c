//! Puts a zone's keys into words.

use crate::cli::output::duration;
use crate::cli::table::Column::{Number, Text};
use crate::cli::table::Table;
use crate::state::keys::{KeyState, ZoneReport, show_time};

pub(super) fn zone(report: &ZoneReport, now: u64) -> String {
    let mut text = format!("{}: {}\n", report.zone, report.stage.name().replace('_', " "));
    text.extend(report.refused.as_ref().map(|refusal| format!("This node fails every query for it, as {refusal}.\n")));
    let rows = report.keys.iter().map(|key| {
        let signs = match (key.signs_keys, key.signs_data) {
            (true, true) => "all",
            (true, false) => "keys",
            (false, true) => "data",
            (false, false) => "",
        };
        let age = key.age_seconds.map(|age| duration(age as f64)).unwrap_or_default();
        let cds = if key.in_cds { "yes" } else { "" };
        [&*key.tag.to_string(), &key.algorithm, key.state.name(), &age, signs, cds].map(str::to_owned)
    });
    if !report.keys.is_empty() {
        let columns = [Number("KEY"), Text("ALGORITHM"), Text("STATE"), Number("AGE"), Text("SIGNS"), Text("CDS")];
        text += &Table::new(columns, rows).to_string();
    }
    let active = report.keys.iter().filter(|key| key.state == KeyState::Active);
    text.extend(active.filter_map(|key| key.ds.as_ref()).map(|record| format!("{record}\n")));
    text.extend(report.shortfall().map(|shortfall| format!("In the fleet, {shortfall}.\n")));
    format!("{text}{}\n", next_step(report, now))
}

pub(super) fn next_step(report: &ZoneReport, now: u64) -> String {
    let when = match report.safe_time {
        Some(time) if time > now => format!(", not before {} (in {})", show_time(time), duration((time - now) as f64)),
        Some(_) if report.lacking.is_empty() => ", safe now".to_owned(),
        _ => String::new(),
    };
    format!("Next{when}: {}.", report.next_step)
}

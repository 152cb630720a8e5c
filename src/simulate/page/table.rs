//! The totals, with a row for each strategy or setting.

use super::text::{escape, milliseconds, percent, strategy};
use crate::simulate::results::{Outcome, Results, Totals};

type Cell = fn(&Totals) -> String;

const COLUMNS: [(&str, Cell); 8] = [
    ("Over capacity", |it| percent(it.over_capacity)),
    ("Sent to a failed server", |it| percent(it.unreachable)),
    ("Mean round trip", |it| milliseconds(it.mean_round_trip_ms)),
    ("p95 round trip", |it| milliseconds(it.p95_round_trip_ms)),
    ("Moved in a minute", |it| percent(it.moved_per_minute)),
    ("Moved in the worst minute", |it| percent(it.moved_in_worst_minute)),
    ("Cache hit ratio", |it| percent(it.hit_ratio)),
    ("Busiest server", |it| percent(it.busiest_server)),
];

pub fn render(results: &Results) -> String {
    let (first, note) = match &results.cost_formula {
        Some(formula) => {
            (&["Setting", "Cost"][..], format!("<p>The cheapest is first. Cost: {}</p>\n", escape(formula)))
        }
        None => (&["Strategy"][..], String::new()),
    };
    let titles = first.iter().copied().chain(COLUMNS.map(|(title, _)| title));
    let head: String = titles.map(|title| format!(r#"<th scope="col">{title}</th>"#)).collect();
    let rows: String = results.strategies.iter().map(row).collect();
    format!(
        "<div class=\"scroll\"><table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{rows}</tbody></table></div>\n{note}"
    )
}

fn row(outcome: &Outcome) -> String {
    let cost = outcome.totals.cost.map(|cost| format!("{cost:.2}"));
    let cells = cost.into_iter().chain(COLUMNS.map(|(_, cell)| cell(&outcome.totals)));
    let cells: String = cells.map(|cell| format!("<td>{cell}</td>")).collect();
    format!("<tr><th scope=\"row\">{}</th>{cells}</tr>\n", escape(strategy(&outcome.name)))
}

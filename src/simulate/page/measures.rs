//! One chart for each measure, with a line for each strategy.

use super::plot::{Panel, Plot, Unit};
use super::text::{escape, strategy};
use crate::simulate::results::{Outcome, Results, Series};

type Values = fn(&Series) -> &[f64];

const MEASURES: [(&str, &str, Unit, Values); 4] = [
    ("Demand over capacity", "Share of all demand; lower is better", Unit::Share, |it| &it.over_capacity),
    ("Mean round trip", "From client to site; lower is better", Unit::Milliseconds, |it| &it.mean_round_trip_ms),
    ("Demand moved", "Share that changes site in a minute; lower is better", Unit::Share, |it| &it.moved_per_minute),
    ("Cache hit ratio", "Share of sampled requests; higher is better", Unit::Share, |it| &it.hit_ratio),
];

pub fn panels(results: &Results, outcomes: &[Outcome]) -> [Panel; 4] {
    MEASURES.map(|(title, subtitle, unit, values)| {
        let plot = Plot::new(&results.seconds, unit, outcomes.iter().flat_map(|it| values(&it.series)).copied());
        // In reverse, so that the first is on top.
        let lines = outcomes.iter().enumerate().rev().map(|(place, outcome)| {
            plot.line(&format!("series-{place}"), strategy(&outcome.name), values(&outcome.series))
        });
        plot.panel(title, subtitle, &lines.collect::<String>())
    })
}

pub fn legend(outcomes: &[Outcome]) -> String {
    let items = outcomes.iter().enumerate().map(|(place, outcome)| {
        let sample = format!(r#"<path class="line series-{place}" d="M2,6H42"/>"#);
        let name = escape(strategy(&outcome.name));
        format!(r#"<li><svg width="44" height="12" aria-hidden="true">{sample}</svg>{name}</li>"#)
    });
    format!(r#"<ul class="legend">{}</ul>"#, items.collect::<String>())
}

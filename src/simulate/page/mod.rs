//! Shows results as one HTML page or one SVG chart, with no script and nothing from outside.

mod loads;
mod measures;
mod plot;
mod table;
#[cfg(test)]
mod tests;
mod text;

use super::results::Results;
use plot::{HEIGHT, WIDTH};
use text::{counted, escape, shorten, span};

const PAGE_STYLE: &str = include_str!("page.css");
const CHART_STYLE: &str = include_str!("chart.css");

/// Lines that can still be told apart in one chart; `chart.css` has a colour and a dash for each.
const MAX_DRAWN: usize = 6;

/// The whole page: the totals, each site's load, and the measures over time.
pub fn render(results: &Results) -> String {
    let drawn = &results.strategies[..results.strategies.len().min(MAX_DRAWN)];
    let (scenario, description) = (escape(&results.scenario), escape(&results.description));
    let left_out = if drawn.len() < results.strategies.len() {
        format!("<p>The charts show the first {MAX_DRAWN} rows.</p>")
    } else {
        String::new()
    };
    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{scenario}: simulated by usher</title>
<style>{PAGE_STYLE}{CHART_STYLE}</style>
</head>
<body>
<main>
<p><strong class="badge">Simulated</strong> {extent}. Nothing here was measured on a real network.</p>
<h1>{scenario}</h1>
<p>{description}</p>
{table}{left_out}
<h2>Load of each site</h2>
<p>{key}</p>
<div class="charts">{loads}</div>
<h2>Over time</h2>
{legend}
<div class="charts">{measures}</div>
</main>
</body>
</html>
"#,
        extent = extent(results),
        table = table::render(results),
        key = loads::KEY,
        loads = loads::panels(results, drawn).iter().map(plot::Panel::inline).collect::<String>(),
        legend = measures::legend(drawn),
        measures = measures::panels(results, drawn).iter().map(plot::Panel::inline).collect::<String>(),
    )
}

/// A standalone SVG of each site's load, with the first two strategies side by side.
///
/// It paints its own background, so it can be read on a page whose theme is not the browser's.
pub fn chart(results: &Results) -> String {
    const MARGIN: f64 = 20.0;
    const HEADING: f64 = 76.0;
    let panels = loads::panels(results, &results.strategies[..results.strategies.len().min(2)]);
    let (width, height) = (2.0 * WIDTH + 3.0 * MARGIN, HEADING + HEIGHT + MARGIN / 2.0);
    let title = format!("{}: load of each site", escape(&shorten(&results.scenario, 32)));
    let summary: Vec<_> = panels.iter().map(plot::Panel::description).collect();
    let lefts = [MARGIN, WIDTH + 2.0 * MARGIN];
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" class="chart" role="img" width="{width}" height="{height}" viewBox="0 0 {width} {height}">
<title>{title}, simulated</title>
<desc>{summary}</desc>
<style>{CHART_STYLE}</style>
<rect class="paper" x="0.5" y="0.5" width="{inner_width}" height="{inner_height}" rx="8"/>
<text class="heading" x="{MARGIN}" y="34">{title}</text>
<text class="quiet" x="{right}" y="34" text-anchor="end"><tspan class="strong">Simulated:</tspan> {extent}</text>
<text class="quiet" x="{MARGIN}" y="56">{key}</text>
{panels}</svg>
"#,
        summary = summary.join(" "),
        inner_width = width - 1.0,
        inner_height = height - 1.0,
        right = width - MARGIN,
        extent = extent(results),
        key = loads::KEY,
        panels = panels.iter().zip(lefts).map(|(panel, left)| panel.placed(left, HEADING)).collect::<String>(),
    )
}

fn extent(results: &Results) -> String {
    let sites = results.strategies.first().map_or(0, |outcome| outcome.series.clusters.len());
    format!("{}, {}, seed {}", counted(sites, "site"), span(results.duration_seconds), results.seed)
}

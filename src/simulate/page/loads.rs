//! One chart for each strategy, on one scale, of how full every site is.

use super::plot::{LEFT, Panel, Plot, RIGHT, Unit};
use super::text::{escape, milliseconds, percent, shorten, strategy};
use crate::simulate::results::{ClusterSeries, Outcome, Results};

pub const KEY: &str =
    "Each thin line is one site, as a share of its capacity. The bold line follows whichever is fullest.";

/// The axis goes at least this far, to leave room for labels above the line of capacity.
const LEAST_TOP: f64 = 1.2;

/// More thin lines than this are a smear, and make the page large.
const MAX_SITES: usize = 48;

pub fn panels(results: &Results, outcomes: &[Outcome]) -> Vec<Panel> {
    let sites: Vec<_> = outcomes.iter().map(fullest_first).collect();
    let peaks = sites.iter().flatten().map(|site| site.peak);
    let plot = Plot::new(&results.seconds, Unit::Share, peaks.chain([LEAST_TOP]));
    outcomes.iter().zip(&sites).map(|(outcome, sites)| panel(&plot, &results.seconds, outcome, sites)).collect()
}

struct Site<'a> {
    name: &'a str,
    /// Load over capacity. It is not a number while the site is down.
    fullness: Vec<f64>,
    peak: f64,
}

impl<'a> Site<'a> {
    fn new(cluster: &'a ClusterSeries) -> Self {
        let shares = cluster.load.iter().zip(&cluster.capacity).map(|(load, capacity)| load / capacity);
        let fullness: Vec<_> = shares.map(|share| if share.is_finite() { share } else { f64::NAN }).collect();
        Self { name: &cluster.name, peak: fullness.iter().copied().fold(0.0, f64::max), fullness }
    }
}

fn fullest_first(outcome: &Outcome) -> Vec<Site<'_>> {
    let mut sites: Vec<_> = outcome.series.clusters.iter().map(Site::new).collect();
    sites.sort_by(|one, other| other.peak.total_cmp(&one.peak));
    sites
}

fn panel(plot: &Plot, seconds: &[u64], outcome: &Outcome, sites: &[Site]) -> Panel {
    let at = |point: usize| sites.iter().filter_map(move |site| site.fullness.get(point).copied());
    let fullest: Vec<_> = (0..seconds.len()).map(|point| at(point).fold(f64::NAN, f64::max)).collect();

    let mut marks = plot.excess(1.0, &fullest);
    let lines = sites.iter().take(MAX_SITES).map(|site| plot.line("site", site.name, &site.fullness));
    // Faded as a group, so that many lines on one another stay faint.
    marks += &format!("<g class=\"sites\">{}</g>", lines.collect::<String>());
    marks += &plot.line("fullest", "the fullest site", &fullest);
    marks += &labels(plot, seconds, sites.first());

    let (over, round_trip) = (percent(outcome.totals.over_capacity), milliseconds(outcome.totals.mean_round_trip_ms));
    plot.panel(
        strategy(&outcome.name),
        &format!("{over} of demand over capacity, mean round trip {round_trip}"),
        &marks,
    )
}

/// Marks the line of capacity and the highest peak.
fn labels(plot: &Plot, seconds: &[u64], fullest: Option<&Site>) -> String {
    let peak = fullest.and_then(|site| {
        let (&second, _) = seconds.iter().zip(&site.fullness).find(|&(_, &share)| share == site.peak)?;
        Some((plot.x(second), site))
    });
    let level = plot.y(1.0);
    let mut marks = format!(
        "<path class=\"capacity\" d=\"M{LEFT},{level:.1}H{RIGHT}\"/>\
         <text class=\"label\" x=\"{RIGHT}\" y=\"{level:.1}\" dx=\"5\" dy=\"4\">capacity</text>\n"
    );
    if let Some((x, site)) = peak {
        let (y, name, percentage) = (plot.y(site.peak), escape(&shorten(site.name, 12)), 100.0 * site.peak);
        // Just under the line of capacity, the label would be struck through by it.
        let baseline = if (level..level + 24.0).contains(&y) { level } else { y } - 7.0;
        let middle = x.clamp(LEFT + 60.0, RIGHT - 60.0);
        marks += &format!(
            "<circle class=\"peak\" cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"3.5\"/>\
             <text class=\"label strong\" x=\"{middle:.1}\" y=\"{baseline:.1}\" text-anchor=\"middle\">{name} {percentage:.0}%</text>\n"
        );
    }
    marks
}

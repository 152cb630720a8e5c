use super::text::percent;
use super::*;
use crate::simulate::results::{ClusterSeries, Outcome, Series, Totals};

/// Three hours of one site, which is at 50%, then at 200%, then down.
fn results(names: &[&str]) -> Results {
    let site = ClusterSeries { name: "fra".into(), load: vec![5.0, 20.0, 1.0], capacity: vec![10.0, 10.0, 0.0] };
    let series = Series { hit_ratio: vec![0.5, f64::NAN, 1.0], clusters: vec![site], ..Series::default() };
    let totals = Totals { over_capacity: 0.125, mean_round_trip_ms: 21.04, ..Totals::default() };
    let outcome = |&name: &&str| Outcome { name: name.into(), totals: totals.clone(), series: series.clone() };
    Results {
        scenario: "surge".into(),
        description: "One site fills up.".into(),
        seed: 7,
        duration_seconds: 10_800,
        seconds: vec![3600, 7200, 10_800],
        strategies: names.iter().map(outcome).collect(),
        cost_formula: None,
    }
}

#[test]
fn chart_sets_the_first_two_strategies_side_by_side_and_says_that_it_is_simulated() {
    let chart = chart(&results(&["usher", "nearest", "rotation"]));
    for text in [">usher<", ">nearest healthy site<", ">Simulated:<", "1 site, 3 h, seed 7", ">fra 200%<", ">3 h<"] {
        assert!(chart.contains(text), "no {text} in {chart}");
    }
    assert!(chart.contains("12.5% of demand over capacity, mean round trip 21.0 ms"));
    assert!(!chart.contains("rotation"));
}

#[test]
fn line_is_drawn_to_scale_and_stops_while_its_site_is_down() {
    // An hour is a third of 330 to the right of 54. 200% is the top at 62, and 0 is at 262.
    assert!(chart(&results(&["usher"])).contains(r#"class="line site" d="M164.0,212.0 274.0,62.0h0""#));
}

#[test]
fn page_needs_no_script_and_nothing_from_outside() {
    let page = render(&results(&["usher", "nearest"]));
    assert_eq!(page.matches("<svg class=\"chart\"").count(), 2 + 4);
    for text in ["<script", "src=", "href=", "url(", "@import", "://", "NaN", "inf"] {
        assert!(!page.contains(text), "{text}");
    }
}

#[test]
fn names_stay_text() {
    let name = "<b>\"&\u{1}";
    let mut results = Results { scenario: name.into(), description: name.into(), ..results(&[name]) };
    results.cost_formula = Some(name.into());
    results.strategies[0].series.clusters[0].name = name.into();
    for shown in [render(&results), chart(&results)] {
        assert!(shown.contains("&lt;b&gt;&quot;&amp; ") && !shown.contains("<b>") && !shown.contains('\u{1}'));
    }
}

#[test]
fn sweep_lists_every_setting_with_its_cost_and_draws_the_cheapest() {
    let mut results = results(&["ttl=1", "ttl=2", "ttl=3", "ttl=4", "ttl=5", "ttl=6", "ttl=7"]);
    results.cost_formula = Some("the mean round trip".into());
    results.strategies.iter_mut().for_each(|outcome| outcome.totals.cost = Some(21.5));
    let page = render(&results);
    assert!(page.contains("Cost: the mean round trip") && page.contains("ttl=7</th><td>21.50</td><td>12.5%</td>"));
    assert!(page.contains("<title>ttl=6</title>") && !page.contains("<title>ttl=7</title>"));
}

#[test]
fn run_without_points_has_empty_axes() {
    for names in [&[][..], &["usher"]] {
        let results = Results { seconds: Vec::new(), ..results(names) };
        assert!(!render(&results).contains("NaN") && !chart(&results).contains("NaN"));
    }
}

#[test]
fn small_share_is_not_shown_as_none() {
    assert_eq!([0.0, 0.00001, 0.0042, 0.42, 4.2].map(percent), ["0%", "under 0.01%", "0.42%", "42.0%", "420%"]);
}

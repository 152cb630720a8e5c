//! `usher simulate`, on runs that are short enough for a debug build.

use serde_json::Value;

use crate::support::Folder;

/// Fewer serials and requests make a run quick, and have no bearing on where clusters' demand goes.
const QUICK: &str = "content.serials = 4\ncache.requests_per_second = 1\n";

/// Frankfurt carries 100 and Washington 1000. Only London asks.
const TWO_SITES: &str = r#"
zone = [{ name = "cdn.example", file = "unread.zone" }]
map.networks = ["networks.csv"]
check.edge.kind = "http"
cluster.fra = { location = [50.1, 8.7], capacity = 100, check = "edge", servers = ["127.0.1.1", "127.0.1.2"] }
cluster.iad = { location = [38.9, -77.0], capacity = 1000, check = "edge", servers = ["127.0.2.1", "127.0.2.2"] }
service.web.names = ["a{serial}.cdn.example"]
"#;

const TRACED: &[&str] = &["simulate", "scenario.toml", "-c", "usher.toml", "--trace", "trace.csv"];

fn two_sites(scenario: &str, trace: &str) -> Folder {
    let folder = Folder::empty();
    folder.write("usher.toml", TWO_SITES);
    folder.write("networks.csv", "10.0.0.0/16,51.5,-0.1\n");
    folder.write("scenario.toml", format!("lead_in = '3m'\ndemand.noise = 0\n{QUICK}{scenario}"));
    folder.write("trace.csv", trace);
    folder
}

fn results(folder: &Folder, arguments: &[&str]) -> Value {
    serde_json::from_str(&folder.run(&[arguments, &["--json"]].concat()).success()).unwrap()
}

fn on_shipped_sites(scenario: &str) -> Value {
    let folder = Folder::empty();
    folder.write("scenario.toml", format!("{QUICK}{scenario}"));
    results(&folder, &["simulate", "scenario.toml"])
}

fn total(results: &Value, strategy: &str, measure: &str) -> f64 {
    let outcome = results["strategies"].as_array().unwrap().iter().find(|outcome| outcome["name"] == strategy);
    outcome.unwrap()["totals"][measure].as_f64().unwrap()
}

#[track_caller]
fn assert_beats_baselines(results: &Value) {
    let [usher, nearest] = ["usher", "nearest"].map(|name| total(results, name, "over_capacity"));
    assert!(nearest > 0.005 && usher <= nearest / 20.0, "over capacity: {usher} and {nearest}");
    let [usher, shedding] = ["usher", "shedding"].map(|name| total(results, name, "moved_per_minute"));
    assert!(usher < shedding, "moved: {usher} and {shedding}");
}

#[test]
fn flash_crowd_stays_within_capacity_and_moves_less_than_shedding() {
    let surge = "surge = [{ region = 'continent:SA', factor = 5, at = '0s', ramp = '10m' }]";
    assert_beats_baselines(&on_shipped_sites(&format!("duration = '12m'\nlead_in = '3m'\nstart_hour = 23\n{surge}")));
}

#[test]
fn lost_site_overloads_no_neighbour_and_moves_less_than_shedding() {
    let outage = "outage = [{ at = '0s' }]";
    assert_beats_baselines(&on_shipped_sites(&format!("duration = '40m'\nlead_in = '3m'\nstart_hour = 19\n{outage}")));
}

#[test]
fn ordinary_evening_moves_little_despite_noise() {
    let results = on_shipped_sites("duration = '10m'\nlead_in = '5m'\nstart_hour = 20");
    let moved = total(&results, "usher", "moved_per_minute");
    assert!(moved < 0.005, "{moved}");
}

#[test]
fn measures_match_a_case_worked_by_hand() {
    let results = results(&two_sites("", "time,prefix,demand\n0,10.0.0.0/24,200\n300,10.0.0.0/24,200\n"), TRACED);
    assert_eq!(results["duration_seconds"], 300);
    // London is 640 km from Frankfurt and 5,900 km from Washington, at 1 ms and 15 µs a kilometre.
    let (near, far) = (10.6, 89.5);
    for (strategy, measure, expected, tolerance) in [
        ("nearest", "over_capacity", 0.5, 1e-9),
        ("nearest", "mean_round_trip_ms", near, 0.2),
        ("nearest", "moved_per_minute", 0.0, 0.0),
        ("rotation", "mean_round_trip_ms", (near + 10.0 * far) / 11.0, 0.5),
        ("rotation", "p95_round_trip_ms", far, 0.5),
        ("usher", "over_capacity", 0.0, 0.005),
        ("usher", "mean_round_trip_ms", 0.45 * near + 0.55 * far, 4.0),
    ] {
        let found = total(&results, strategy, measure);
        assert!((found - expected).abs() <= tolerance, "{strategy} {measure}: {found}");
    }
}

#[test]
fn dead_site_keeps_demand_until_probes_and_caches_let_go() {
    let scenario = "resolvers.slow_share = 0\noutage = [{ cluster = 'fra', at = '10s' }]";
    let results = results(&two_sites(scenario, "00:00,10.0.0.0/24,50\n00:02,10.0.0.0/24,50\n"), TRACED);
    // Three probes two seconds apart, and then half of a TTL of 20 s, to within the second that a step takes.
    let seconds = total(&results, "nearest", "unreachable") * 120.0;
    assert!((seconds - 16.0).abs() < 1.0, "{seconds}");
}

#[test]
fn outage_that_no_check_can_find_gets_a_warning() {
    let folder = two_sites("duration = '10s'\noutage = [{ at = '5s' }]", "0,10.0.0.0/16,50\n10,10.0.0.0/16,50\n");
    let warns = || folder.run(TRACED).stderr.contains("has no check");
    assert!(!warns());
    folder.write("usher.toml", TWO_SITES.replace("check = \"edge\", ", ""));
    assert!(warns());
}

#[test]
fn same_seed_gives_the_same_results_and_another_does_not() {
    let folder = two_sites("", "0,10.0.0.0/24,80\n60,10.0.0.0/24,300\n");
    let [first, again, other] = ["7", "7", "8"].map(|seed| results(&folder, &[TRACED, &["--seed", seed]].concat()));
    assert_eq!(first, again);
    assert_ne!(first["strategies"], other["strategies"]);
}

#[test]
fn sweep_ranks_the_fuller_near_site_first_and_writes_a_page() {
    let folder = two_sites("", "0,10.0.0.0/24,200\n120,10.0.0.0/24,200\n");
    let table = folder
        .run(&[TRACED, &["--sweep", "target=0.3,0.8", "--html", "page.html", "--svg", "chart.svg"]].concat())
        .success();
    assert!(table.find("target=0.8").unwrap() < table.find("target=0.3").unwrap(), "{table}");
    assert!(table.contains("Cost: mean round trip"), "{table}");
    assert!(folder.read("page.html").contains("target=0.8"));
    assert!(folder.read("chart.svg").contains(">target=0.3<"));
}

#[test]
fn shipped_scenarios_run_by_name_on_an_operators_config() {
    // With a trace that has nobody in South America, the flash crowd is refused, and only after it has been read.
    let folder = two_sites("", "0,10.0.0.0/24,50\n60,10.0.0.0/24,50\n");
    let refusal = folder.run(&["simulate", "flash-crowd", "-c", "usher.toml", "--trace", "trace.csv"]).failure();
    assert!(refusal.contains("no simulated client is in this region"), "{refusal}");
    assert!(folder.run(&["simulate", "flapping-server", "-c", "usher.toml"]).success().contains("shedding"));
}

#[test]
fn mistakes_are_named_and_located() {
    let good = "0,10.0.0.0/24,1\n9,10.0.0.0/24,1\n";
    for (scenario, trace, expected) in [
        ("duraton = '1h'", good, ["did you mean \"duration\"", "scenario.toml:5:1"]),
        ("outage = [{ cluster = 'frq', at = '1s' }]", good, ["did you mean \"fra\"", "scenario.toml:5:23"]),
        ("", "0,10.0.0.0/24,1\nnoon,10.0.0.0/24,1\n", ["invalid time", "trace.csv:2:1"]),
        ("", "0,10.0.0.0/24,-1\n", ["invalid demand", "trace.csv:1:15"]),
        ("", "0,10.0.0.0/24,1\n", ["at least two times", "trace.csv"]),
    ] {
        let refusal = two_sites(scenario, trace).run(TRACED).failure();
        assert!(expected.iter().all(|part| refusal.contains(part)), "{refusal}");
    }
    assert!(Folder::empty().run(&["simulate", "lost-sight"]).failure().contains("lost-site"));
    assert_eq!(Folder::empty().run(&["simulate", "lost-site", "--sweep", "k=0"]).code, Some(2));
}

#[test]
fn home_raises_the_hit_ratio_of_the_tail_and_keeps_hot_serials_near() {
    let folder = Folder::empty();
    let scenario = include_str!("../../scenarios/long-tail.toml").replace("30m", "2m");
    folder.write(
        "scenario.toml",
        scenario.replace("serials = 1000", "serials = 200").replace("open_at = 0.1", "open_at = 0.5"),
    );
    let results = results(&folder, &["simulate", "scenario.toml"]);
    let both = |band: &str, measure: &str| {
        [0, 1].map(|strategy| results["strategies"][strategy]["totals"][band][measure].as_f64().unwrap())
    };
    assert_eq!(results["strategies"][1]["name"], "no-home");
    let ([with, without], [near, nearest]) = (both("tail", "hit_ratio"), both("hot", "mean_round_trip_ms"));
    assert!(with > 1.5 * without, "hit ratios of the tail: {with} and {without}");
    assert!(near < nearest + 2.0, "round trips of hot serials: {near} and {nearest}");
    assert!(total(&results, "usher", "over_capacity") < 0.005);
}

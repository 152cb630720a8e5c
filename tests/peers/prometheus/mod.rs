//! The metrics, alerts and dashboards, through Prometheus itself.

mod dashboard;
mod server;

use std::collections::BTreeSet;
use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use regex_lite::Regex;

use crate::support::{Edge, Finished, Folder, Metrics, Process, free_port, tool, usher, wait_until};
use dashboard::{Choice, Dashboard};
use server::Prometheus;

#[test]
fn promtool_finds_no_fault_in_the_metrics() {
    let folder = Folder::empty();
    let mut lint = tool("sh");
    lint.args(["-c", r#""$0" check metrics <"$1""#]).arg(tool("promtool").get_program());
    Finished::run(lint.arg(folder.write("metrics.txt", &Metrics::of_every_kind().0))).success();
}

#[test]
fn promtool_accepts_the_config_and_passes_the_tests_of_the_alerts() {
    for arguments in [["check", "config", "prometheus.yml"], ["test", "rules", "tests/usher.yml"]] {
        Finished::run(tool("promtool").args(arguments).current_dir(path("deploy/prometheus"))).success();
    }
}

#[test]
fn every_alert_is_seen_firing_and_quiet_and_links_to_its_entry_in_the_runbook() {
    let (rules, tests) = (read("deploy/prometheus/rules/usher.yml"), read("deploy/prometheus/tests/usher.yml"));
    let alerts = found(r"alert: (\w+)", &rules);
    assert_eq!(found(r"alertname: (\w+)\s+exp_alerts:\n", &tests), alerts, "seen firing");
    assert_eq!(found(r"alertname: (\w+), exp_alerts: \[\]", &tests), alerts, "seen quiet");
    assert_eq!(found(r"\n## (Usher\w+)\n", &read("docs/runbook.md")), alerts, "in the runbook");
    assert_eq!(found(r"\| \[(Usher\w+)\]", &read("docs/monitoring.md")), alerts, "in the manual");
    for rule in rules.split("alert: ").skip(1) {
        let name = rule.lines().next().unwrap();
        assert!(rule.contains(&format!("runbook.md#{}\n", name.to_lowercase())), "{name} links elsewhere");
    }
}

/// A misspelt name is no error to Prometheus, and `or` can hide that it has no data.
#[test]
fn alerts_and_dashboards_name_only_real_metrics() {
    let real = found(r"# TYPE (\w+)", &Metrics::of_every_kind().0);
    let dashboards = Dashboard::all().into_iter().flat_map(|dashboard| dashboard.queries);
    for text in dashboards.chain([read("deploy/prometheus/rules/usher.yml"), read("docs/runbook.md")]) {
        let named = found(r"\b(usher_\w+)", &text);
        assert!(named.is_subset(&real), "no such metric: {:?}", named.difference(&real));
    }
}

/// The demo has no fleet, so those queries are left to the next test.
#[test]
fn every_query_of_every_dashboard_has_data_from_the_demo() {
    let (folder, http) = (Folder::empty(), SocketAddr::from((Ipv4Addr::LOCALHOST, free_port())));
    let arguments = ["demo", "--dns-port", "0", "--http-port", &http.port().to_string(), "--scene", "1h"];
    let _demo = Process::start(usher().args(arguments).env("TMPDIR", folder.path()));
    let prometheus = Prometheus::scraping(http);
    for dashboard in Dashboard::all() {
        for choice in [Choice::All, Choice::First] {
            for query in dashboard.queries_with(choice, &prometheus).iter().filter(|query| !is_about_fleet(query)) {
                wait_until(&format!("data in {} for {query}", dashboard.uid), || {
                    prometheus.query(query).values().any(|value| value.is_finite())
                });
            }
        }
    }
    let rules = read("deploy/prometheus/rules/usher.yml");
    assert_eq!(found(r#""name":"(Usher\w+)""#, &prometheus.rules()), found(r"alert: (\w+)", &rules));
}

/// Both routers are one recorded scrape, so a second must change nothing that is said of the clusters or the fleet.
#[test]
fn second_router_doubles_no_figure_of_a_cluster_or_the_fleet() {
    let [recording] = Edge::group();
    recording.respond(200, &Metrics::of_every_kind().0);
    let prometheus = Prometheus::scraping(recording.address);
    wait_until("rates from both", || prometheus.query("rate(usher_dns_steered_total[1m])").len() == 2);
    for dashboard in Dashboard::all() {
        let [one, both] = [Choice::First, Choice::All].map(|choice| dashboard.queries_with(choice, &prometheus));
        let is_shared = |query: &str| query.contains("usher_cluster_") || is_about_fleet(query);
        for (one, both) in one.iter().zip(&both).filter(|(query, _)| is_shared(query)) {
            let (of_one, mut of_both) = (prometheus.query(one), prometheus.query(both));
            of_both.retain(|labels, _| !labels.contains(r#""instance":"ns2""#));
            assert!(!is_about_fleet(one) || !of_one.is_empty(), "no data for {one}");
            assert_eq!(of_one, of_both, "{both}");
            assert!(of_both.values().all(|value| value.is_finite()), "{both} gives {of_both:?}");
        }
    }
}

fn is_about_fleet(query: &str) -> bool {
    query.contains("usher_fleet_")
}

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

fn read(name: &str) -> String {
    fs::read_to_string(path(name)).unwrap_or_else(|error| panic!("cannot read {name}: {error}"))
}

/// The first group of every match.
fn found(pattern: &str, text: &str) -> BTreeSet<String> {
    Regex::new(pattern).unwrap().captures_iter(text).map(|groups| groups[1].to_owned()).collect()
}

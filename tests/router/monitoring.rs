//! `docs/monitoring.md` lists the metrics that there are, and those that alerts rest on are right.

use std::collections::{BTreeMap, BTreeSet};

use regex_lite::Regex;

use crate::sites::{self, MAINZ, NAME};
use crate::support::{Metrics, Router, wait_for, wait_until};

const MANUAL: &str = include_str!("../../docs/monitoring.md");

#[derive(Debug, Default)]
struct Family<'a> {
    kind: &'a str,
    /// With their values. The manual has none for a label that the config fills.
    labels: BTreeMap<&'a str, BTreeSet<&'a str>>,
}

#[test]
fn manual_lists_every_metric_and_no_other() {
    let metrics = Metrics::of_every_kind();
    let (listed, scraped) = (listed(), scraped(&metrics.0));
    let unlisted: Vec<_> = scraped.keys().filter(|name| !listed.contains_key(*name)).collect();
    assert!(unlisted.is_empty(), "docs/monitoring.md lacks {unlisted:?}");
    for (name, listed) in &listed {
        let scraped = scraped.get(name).unwrap_or_else(|| panic!("docs/monitoring.md lists {name}, which is gone"));
        assert_eq!(listed.kind, scraped.kind, "{name}");
        assert!(listed.labels.keys().eq(scraped.labels.keys()), "{name}: {listed:?} is listed, and {scraped:?} sent");
        for (label, values) in &listed.labels {
            let is_open = ["cluster", "class", "server", "version", "node", "zone", "key"].contains(label);
            assert!(is_open || scraped.labels[label].is_subset(values), "{name} has {:?}", scraped.labels[label]);
        }
    }
}

/// A metric without series is not in a scrape, so a new one could hide from the test above.
#[test]
fn manual_lists_every_metric_in_the_source() {
    let declaration = Regex::new(r#"(?:gauge|counter)s?\(\s*"(\w+)""#).unwrap();
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/http/metrics")).unwrap();
    let sources: Vec<_> = files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    let declarations = sources.iter().flat_map(|source| declaration.captures_iter(source));
    let declared: BTreeSet<_> = declarations.map(|found| format!("usher_{}", &found[1])).collect();
    assert_eq!(declared, listed().into_keys().map(str::to_owned).collect());
}

#[test]
fn headroom_is_the_working_others_capacity_less_all_demand() {
    let router = Router::start(sites::folder(1000));
    let assert_headroom = |cluster, capacity: f64| {
        let (metrics, demand) = wait_for("demand", || {
            router.resolve(NAME, MAINZ);
            let metrics = router.metrics();
            let demand = metrics.sum("usher_cluster_demand", &[]);
            (demand > 0.0).then_some((metrics, demand))
        });
        let headroom = metrics.sum("usher_cluster_loss_headroom", &[("cluster", cluster)]);
        assert!((headroom - (capacity - demand)).abs() < 1e-6, "{headroom} with a demand of {demand}");
    };
    let wait_for_state = |cluster, state| {
        let labels = [("cluster", cluster), ("state", state)];
        wait_until(state, || router.metrics().sum("usher_cluster_state", &labels) == 1.0);
    };
    assert_headroom("fra", 2000.0);

    router.post("/api/v1/reports", r#"{"cluster": "nyc", "server": "nyc-1", "healthy": false}"#);
    wait_until("half of nyc", || router.metrics().sum("usher_cluster_capacity", &[("cluster", "nyc")]) == 500.0);
    wait_for_state("nyc", "degraded");
    assert_headroom("fra", 1500.0);

    router.folder.run(&["drain", "ams", "--force", "--ramp", "100s"]).success();
    wait_for_state("ams", "draining");
    assert_headroom("fra", 500.0);
    assert_headroom("nyc", 1000.0);

    router.post("/api/v1/reports", r#"{"cluster": "nyc", "healthy": false}"#);
    wait_for_state("nyc", "down");
    assert_headroom("fra", 0.0);
}

#[test]
fn drained_and_unlimited_clusters_have_no_false_figures() {
    let metrics = Metrics::of_every_kind();
    let has = |name| ["fra", "ams", "nyc"].map(|cluster| !metrics.values(name, &[("cluster", cluster)]).is_empty());
    assert_eq!(has("usher_cluster_utilization_ratio"), [true, false, false]);
    assert!(metrics.sum("usher_cluster_utilization_ratio", &[]) >= 0.05, "a load of 5 in 100");
    assert_eq!(has("usher_cluster_loss_headroom"), [false, false, true], "nyc could take all of the others' demand");
    assert!(metrics.sum("usher_cluster_loss_headroom", &[]) <= 100.0, "only fra would be left");
}

/// From rows like ``| `usher_drains` | gauge | `state`: draining, drained | ... |``.
fn listed() -> BTreeMap<&'static str, Family<'static>> {
    let rows = MANUAL.lines().filter(|line| line.starts_with("| `usher_"));
    let families = rows.map(|row| {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        let labels = cells[3].split_terminator("; ").map(|label| {
            let (name, values) = label.split_once(": ").unwrap_or((label, ""));
            (name.trim_matches('`'), values.split_terminator(", ").collect())
        });
        (cells[1].trim_matches('`'), Family { kind: cells[2], labels: labels.collect() })
    });
    families.collect()
}

fn scraped(text: &str) -> BTreeMap<&str, Family<'_>> {
    let pair = Regex::new(r#"(\w+)="([^"]*)""#).unwrap();
    let mut families = BTreeMap::<_, Family>::new();
    for line in text.lines() {
        if let Some((name, kind)) = line.strip_prefix("# TYPE ").and_then(|rest| rest.split_once(' ')) {
            families.entry(name).or_default().kind = kind;
        } else if let Some((name, pairs)) = line.split_once('{').filter(|_| !line.starts_with('#')) {
            for (_, [label, value]) in pair.captures_iter(pairs).map(|found| found.extract()) {
                families.entry(name).or_default().labels.entry(label).or_default().insert(value);
            }
        }
    }
    families
}

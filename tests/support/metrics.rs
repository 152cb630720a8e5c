//! Reads Prometheus's text format.

use std::sync::LazyLock;

use super::router::Router;
use super::wait::wait_for;

/// The text of one scrape.
#[derive(Debug)]
pub struct Metrics(pub String);

impl Metrics {
    /// A scrape of a router that has been brought to show every metric. `ams` is drained, and `nyc` has no limit.
    ///
    /// The fleet's metrics are added from a file, which a unit test holds against the code that writes them.
    pub fn of_every_kind() -> &'static Self {
        static SCRAPE: LazyLock<Metrics> = LazyLock::new(Metrics::provoke_every_kind);
        &SCRAPE
    }

    fn provoke_every_kind() -> Self {
        let router = Router::with_config(
            "[allocation]\ninterval = '100ms'
            [query_log]\njson_file = 'queries.jsonl'
            [cluster.fra]\nlocation = [50.11, 8.68]\ncapacity = 100\nservers = ['192.0.2.1']
            [cluster.ams]\nlocation = [52.37, 4.90]\ncapacity = 100\nservers = ['192.0.2.2']
            [cluster.nyc]\nlocation = [40.71, -74.01]\nservers = ['192.0.2.3']
            [class.lent]\n[cluster.other]\nhost = 'other.example'\nclasses = 'lent'\ncapacity = 0\nclass_capacity.lent = 0
            [service.web]\nnames = ['cdn.example']",
        );
        assert_eq!(router.resolve("cdn.example", "81.2.69.0/24").addresses().len(), 1);
        router.folder.write("usher.toml", router.folder.read("usher.toml") + "dnssec = true\n");
        router.folder.run(&["reload"]).success();
        router.folder.run(&["drain", "ams", "--force"]).success();
        router.folder.write("cdn.example.zone", "not a zone");
        for attempt in ["/api/v1/reload", "/api/v1/upgrade"] {
            assert_eq!(router.post(attempt, "").status, 422);
        }
        assert_eq!(router.post("/api/v1/reports", r#"{"cluster": "fra", "load": 5}"#).status, 204);
        let own = wait_for("the report, and the end of the upgrade", || {
            let metrics = router.metrics();
            let late = ["usher_cluster_load", "usher_upgrade_last_attempt_time_seconds", "usher_query_log_up"];
            late.iter().all(|name| !metrics.values(name, &[]).is_empty()).then_some(metrics)
        });
        assert!(!own.0.contains("usher_fleet_"), "a single router has no fleet");
        Self(own.0 + include_str!("../fixtures/fleet/metrics.txt"))
    }

    /// The sum of the series of `name` that have all these `labels`. A misspelt name must not read as zero, so there
    /// has to be one.
    #[track_caller]
    pub fn sum(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        let values = self.values(name, labels);
        assert!(!values.is_empty(), "no series {name} {labels:?} in\n{}", self.0);
        values.iter().sum()
    }

    /// The value of each series of `name` that has all these `labels`.
    pub fn values(&self, name: &str, labels: &[(&str, &str)]) -> Vec<f64> {
        let value_of = |line: &str| {
            let (series, value) = line.rsplit_once(' ')?;
            let (found, pairs) = series.split_once('{').unwrap_or((series, ""));
            let pairs = format!(",{pairs}");
            let has_labels = labels.iter().all(|(label, value)| pairs.contains(&format!(",{label}={value:?}")));
            (found == name && has_labels).then(|| value.parse().unwrap())
        };
        self.0.lines().filter_map(value_of).collect()
    }
}

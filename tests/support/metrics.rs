//! Reads Prometheus's text format.

/// The text of one scrape.
#[derive(Debug)]
pub struct Metrics(pub String);

impl Metrics {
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

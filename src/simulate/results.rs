//! What a simulation found: the same shape for the table, the JSON and the page.

use serde::Serialize;

/// One scenario under several strategies, or under several settings of a sweep.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Results {
    pub scenario: String,
    pub description: String,
    pub seed: u64,
    pub duration_seconds: u64,
    /// When each point of every series ends, in seconds from the start. A point covers the time since the one before.
    pub seconds: Vec<u64>,
    /// usher first; in a sweep, the cheapest first.
    pub strategies: Vec<Outcome>,
    /// In a sweep, how `cost` is reckoned, in words.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cost_formula: Option<String>,
}

/// How one strategy did.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Outcome {
    /// `usher`, `no-home`, `nearest`, `shedding` or `rotation`; in a sweep, `KEY=VALUE`.
    pub name: String,
    pub totals: Totals,
    pub series: Series,
}

/// The measures over the whole run. Shares are from 0 to 1.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Totals {
    /// The share of all demand that came to a cluster beyond the capacity of its working servers, which for
    /// a site that is down is all of it.
    pub over_capacity: f64,
    /// The share of all demand that came to a server or a site that was down.
    pub unreachable: f64,
    pub mean_round_trip_ms: f64,
    pub p95_round_trip_ms: f64,
    /// The share of demand whose answers change cluster in a minute, on average.
    pub moved_per_minute: f64,
    /// The same in the worst minute.
    pub moved_in_worst_minute: f64,
    /// The share of sampled requests that an edge's cache held.
    pub hit_ratio: f64,
    /// The highest load of any server, over its own capacity.
    pub busiest_server: f64,
    /// The share of all demand that came to a working server beyond that server's own capacity.
    pub over_server_capacity: f64,
    /// The share of clients' lookups that no resolver's cache could answer.
    pub uncached_lookups: f64,
    /// The most wanted hundredth of the serials.
    pub hot: Band,
    /// The less wanted half of the serials.
    pub tail: Band,
    /// What a sweep ranks by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cost: Option<f64>,
}

/// How the sampled requests for some of the serials fared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Band {
    pub hit_ratio: f64,
    pub mean_round_trip_ms: f64,
}

/// The measures over time, one value for each of [`Results::seconds`], in the units of [`Totals`].
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Series {
    pub over_capacity: Vec<f64>,
    pub mean_round_trip_ms: Vec<f64>,
    pub moved_per_minute: Vec<f64>,
    pub hit_ratio: Vec<f64>,
    pub clusters: Vec<ClusterSeries>,
}

/// One cluster over time, in the unit of the config's capacities.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct ClusterSeries {
    pub name: String,
    pub load: Vec<f64>,
    /// That of its working servers: zero while the site is down.
    pub capacity: Vec<f64>,
}

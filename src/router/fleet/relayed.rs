//! What agents have told one node, as it goes to the others.
//!
//! The API's types may gain fields, and a field of a message may not. So their forms are spelled out here, and this
//! stops compiling when one changes. What is new then goes in a list of its own, at the end of [`Relayed`].

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::router::latency::PostedRoundTrip;
use crate::router::report::LoadReport;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Relayed {
    pub reports: Vec<RelayedReport>,
    pub round_trips: Vec<RelayedRoundTrip>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct RelayedReport(#[serde(with = "ReportForm")] pub LoadReport);

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct RelayedRoundTrip(#[serde(with = "RoundTripForm")] pub PostedRoundTrip);

#[derive(Serialize, Deserialize)]
#[serde(remote = "LoadReport")]
struct ReportForm {
    cluster: String,
    server: Option<String>,
    load: Option<f64>,
    classes: Option<BTreeMap<String, f64>>,
    age_seconds: Option<f64>,
    healthy: Option<bool>,
    reason: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "PostedRoundTrip")]
struct RoundTripForm {
    prefix: String,
    cluster: String,
    rtt_ms: f64,
    loss: Option<f64>,
    samples: Option<f64>,
}

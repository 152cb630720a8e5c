//! An explanation, by name and not by id, as the API sends it.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::cluster::Candidate;
use super::redirect::Redirect;
use super::referral::ReferredNode;
use super::why_not::Finding;
use crate::config::Config;
use crate::map::WinningRule;
use crate::router::draining::DrainStatus;
use crate::router::latency::HeldRoundTrip;
use crate::router::status::Unit;

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Explanation {
    pub source: Source,
    pub name: String,
    #[serde(rename = "type")]
    pub query_type: String,
    pub client: IpAddr,
    pub resolver: Option<IpAddr>,
    pub service: String,
    pub serial: Option<u32>,
    pub class: String,
    /// 2 if the service gives the second-choice cluster, else 1.
    pub choice: u8,
    pub ttl: u32,
    pub network: Network,
    pub rule: Option<Rule>,
    /// Of this network and class.
    pub demand: f64,
    pub load_unit: Unit,
    pub outcome: Outcome,
    /// The largest share first. More than one means that the demand is split.
    pub answers: Vec<Answer>,
    /// The name servers that the resolver is referred to. Empty unless the service refers.
    pub referral: Vec<ReferredNode>,
    /// The data of the service's HTTPS record, as in a zone file.
    pub https: Option<String>,
    /// Best first.
    pub clusters: Vec<Candidate>,
    pub round_trips: Vec<HeldRoundTrip>,
    /// Those that bear on this class.
    pub drains: Vec<DrainStatus>,
    /// Empty unless it was asked.
    pub why_not: Vec<Finding>,
    /// One for each answer. Empty unless a path was given.
    pub redirects: Vec<Redirect>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "ExplanationSource")]
pub enum Source {
    Router,
    /// As if every server were healthy and no one else were asking.
    Files,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Network {
    pub place: String,
    pub asn: Option<u32>,
    /// The file and line, or the table, that placed it.
    pub origin: String,
    /// The clients to whom a resolver may give the same answer.
    pub scope: String,
    /// The client's address is private and not in the map, so this is the resolver's network.
    pub of_resolver: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Rule {
    #[serde(rename = "match")]
    pub matched: String,
    pub at: String,
    pub only: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Steered,
    /// The service has no address of this type for anyone.
    NoData,
    /// Nothing is healthy, and the answer is as if everything were.
    DownServe,
    /// Nothing is healthy, and the answer is the service's fallback addresses.
    DownFallback,
    /// Nothing is healthy, or the client may use no cluster with an address of this type.
    Servfail,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Answer {
    /// `None` for fallback addresses.
    pub cluster: Option<String>,
    pub share: f64,
    pub addresses: Vec<IpAddr>,
    /// In place of addresses, if the cluster is a host.
    pub cname: Option<String>,
}

impl Rule {
    pub(super) fn new(WinningRule { matched, position, only }: WinningRule, config: &Config) -> Self {
        // The map may be older than the config, in which the rule may have moved to another line.
        Self {
            matched: matched.selector.to_string(),
            at: config.rules[position.0].matches[position.1].span.to_string(),
            only,
        }
    }
}

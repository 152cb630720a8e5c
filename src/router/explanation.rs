//! Why a client gets the answer that it gets, by name and not by id, as the API sends it.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::latency::HeldRoundTrip;
use super::question::Question;
use super::setup::Tables;
use super::snapshot::Snapshot;
use super::status::Unit;
use crate::answer::Ask;
use crate::config::{Config, Family, Prefix, Selector, WhenDown};
use crate::control::{self, Control, Round};
use crate::map::{Basis, Located, WinningRule};
use crate::zone::WireName;

#[derive(Debug, Clone, Serialize, Deserialize)]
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
    pub ttl: u32,
    pub network: Network,
    pub rule: Option<Rule>,
    /// Of this network and class.
    pub demand: f64,
    pub load_unit: Unit,
    pub outcome: Outcome,
    /// The largest share first. More than one means that the demand is split.
    pub answers: Vec<Answer>,
    /// Best first.
    pub clusters: Vec<Candidate>,
    pub round_trips: Vec<HeldRoundTrip>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Router,
    /// As if every server were healthy and no one else were asking.
    Files,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Network {
    pub place: String,
    pub asn: Option<u32>,
    /// The file or table that placed it.
    pub origin: String,
    /// The clients to whom a resolver may give the same answer.
    pub scope: String,
    /// The client's address is private and not in the map, so this is the resolver's network.
    pub is_resolvers: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Rule {
    #[serde(rename = "match")]
    pub matched: String,
    pub at: String,
    pub only: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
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

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Answer {
    /// `None` for fallback addresses.
    pub cluster: Option<String>,
    pub share: f64,
    pub addresses: Vec<IpAddr>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Candidate {
    pub name: String,
    pub score_ms: Option<f64>,
    /// `rule`, `measured`, `distance` or `unknown`.
    pub ranked_by: String,
    pub standing: Standing,
    pub share: f64,
    pub capacity: Option<f64>,
    pub demand: f64,
    pub k: u8,
    /// In the serial's order. Empty unless the client is seated here.
    pub servers: Vec<Server>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Standing {
    Seated,
    Full,
    Down,
    Spare,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Server {
    pub name: String,
    pub address: IpAddr,
    pub role: Role,
    pub last_error: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Answered,
    Standby,
    /// It ran over its share, and passed the serial to the next server.
    Passed,
    Down,
}

#[derive(Debug, thiserror::Error)]
pub enum NotSteered {
    #[error("{0} is in none of the zones, so queries for it are refused; if it is a CNAME, explain its target")]
    OutsideZones(String),
    #[error("{0} is not steered: no service has this name or serial, so the zone file decides for every client")]
    Static(String),
}

impl Tables {
    /// Explains from the files alone.
    pub fn explain(&self, question: &Question) -> Result<Explanation, NotSteered> {
        let round = Control::new(Arc::clone(&self.config), Arc::clone(&self.map), 1).step(|_, _| true, Duration::ZERO);
        explain(self, &round, None, question)
    }
}

pub(super) fn explain(
    Tables { config, catalog, .. }: &Tables,
    round: &Round,
    live: Option<&Snapshot>,
    question: &Question,
) -> Result<Explanation, NotSteered> {
    let name = question.name.to_string();
    let Some((service_id, serial)) = catalog.steered(&question.name.name) else {
        let is_ours = catalog.zone_of(&WireName::from(&question.name.name)).is_some();
        return Err(if is_ours { NotSteered::Static(name) } else { NotSteered::OutsideZones(name) });
    };
    let service = &config.services[service_id.index()];
    let (client, resolver) = (question.client.0, question.resolver.map(|resolver| resolver.0));
    let family = question.query_type.0;
    let ask = Ask { service: service_id, serial, family, resolver: resolver.unwrap_or(client), subnet: Some(client) };

    let trace = round.explain(&ask);
    let candidates = trace.iter().flat_map(|trace| &trace.candidates);
    let clusters: Vec<_> = candidates.map(|it| Candidate::new(it, config, round, live, family)).collect();
    let (outcome, answers) = match &trace {
        Some(trace) => answers(&clusters, trace.is_down.then_some(&service.when_down), family),
        None => (Outcome::NoData, Vec::new()),
    };
    let map = &round.steering.map;
    let Located { network: network_id, scope } = map.locate_client(ask.resolver, ask.subnet);
    let network = map.network(network_id);
    Ok(Explanation {
        source: if live.is_some() { Source::Router } else { Source::Files },
        name,
        query_type: question.query_type.to_string(),
        client,
        resolver,
        service: service.name.clone(),
        serial: serial.map(|serial| serial.0),
        class: config.classes[service.class.index()].name.clone(),
        ttl: service.ttl,
        network: Network {
            place: network.place.to_string(),
            asn: network.asn,
            origin: network.origin.to_string(),
            scope: Prefix::new(client, scope).map_or_else(|_| client.to_string(), |prefix| prefix.to_string()),
            is_resolvers: map.locate(client).network != network_id,
        },
        rule: map.rule(network_id, service.class).map(|rule| Rule::new(rule, config)),
        demand: trace.map_or(0.0, |trace| trace.demand),
        load_unit: config.load_unit.into(),
        outcome,
        answers,
        clusters,
        round_trips: Vec::new(),
    })
}

/// `when_down` is given if it decides.
fn answers(clusters: &[Candidate], when_down: Option<&WhenDown>, family: Family) -> (Outcome, Vec<Answer>) {
    let (outcome, mut answers) = match when_down {
        None => (Outcome::Steered, clusters.iter().map(Candidate::answer).collect()),
        Some(WhenDown::Serve) => (Outcome::DownServe, clusters.iter().map(Candidate::answer).collect()),
        Some(WhenDown::ServFail) => (Outcome::Servfail, Vec::new()),
        Some(WhenDown::Addresses(all)) => {
            let addresses = all.iter().copied().filter(|&address| Family::of(address) == family).collect();
            (Outcome::DownFallback, vec![Answer { cluster: None, share: 1.0, addresses }])
        }
    };
    answers.retain(|answer| !answer.addresses.is_empty());
    answers.sort_by(|a, b| b.share.total_cmp(&a.share));
    (if answers.is_empty() { Outcome::Servfail } else { outcome }, answers)
}

impl Candidate {
    fn new(
        found: &control::Candidate,
        config: &Config,
        round: &Round,
        live: Option<&Snapshot>,
        family: Family,
    ) -> Self {
        let (standing, share) = match found.standing {
            control::Standing::Seated { share } => (Standing::Seated, share),
            control::Standing::Full => (Standing::Full, 0.0),
            control::Standing::Down => (Standing::Down, 0.0),
            control::Standing::Spare => (Standing::Spare, 0.0),
        };
        let ranked_by = match found.choice.basis {
            Basis::Rule => "rule",
            Basis::Measured => "measured",
            Basis::Distance => "distance",
            Basis::Unknown => "unknown",
        };
        let servers = found.servers.iter().filter_map(|&(id, role)| {
            let server = &round.steering.config.servers[id.index()];
            let role = match role {
                control::Role::Answered => Role::Answered,
                control::Role::Standby => Role::Standby,
                control::Role::Passed => Role::Passed,
                control::Role::Down => Role::Down,
            };
            let last_error = live.and_then(|snapshot| snapshot.last_error(id, family));
            Some(Server { name: server.name.clone(), address: server.address(family)?, role, last_error })
        });
        let (cluster, score) = (found.choice.cluster.index(), found.choice.score);
        let state = &round.clusters[cluster];
        Self {
            name: config.clusters[cluster].name.clone(),
            score_ms: (!round.steering.map.is_guess(found.choice)).then(|| score.milliseconds()),
            ranked_by: ranked_by.to_owned(),
            standing,
            share,
            capacity: state.capacity,
            demand: state.demand,
            k: found.k,
            servers: servers.collect(),
        }
    }

    fn answer(&self) -> Answer {
        let answered = self.servers.iter().filter(|server| server.role == Role::Answered);
        Answer {
            cluster: Some(self.name.clone()),
            share: self.share,
            addresses: answered.map(|it| it.address).collect(),
        }
    }
}

impl Rule {
    fn new(WinningRule { matched, position, only }: WinningRule, config: &Config) -> Self {
        let text = match &matched.selector {
            Selector::Prefix(prefix) => prefix.to_string(),
            Selector::Asn(asn) => format!("asn:{asn}"),
            Selector::Region { country, region } => format!("region:{}-{region}", country.escape_ascii()),
            Selector::Country(code) => format!("country:{}", code.escape_ascii()),
            Selector::Continent(code) => format!("continent:{}", code.escape_ascii()),
            Selector::Default => "default".to_owned(),
        };
        // The map may be older than the config, in which the rule may have moved to another line.
        Self { matched: text, at: config.rules[position.0].matches[position.1].span.to_string(), only }
    }
}

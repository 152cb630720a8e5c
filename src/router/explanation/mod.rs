//! Why a client gets the answer that it gets.

mod cluster;
mod redirect;
mod referral;
mod reply;
mod server;
mod why_not;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

pub use self::cluster::{Candidate, ScoreSource, Standing};
pub use self::reply::{Answer, Explanation, Network, Outcome, Rule, Source};
pub use self::server::Server;
pub use self::why_not::Cause;
use self::why_not::Inquiry;
use super::draining::{self, DrainState, DrainStatus};
use super::question::{QueryType, Question};
use super::redirection::{Object, families};
use super::setup::Tables;
use super::snapshot::Snapshot;
use crate::answer::Ask;
use crate::config::{ClassId, ClusterId, Config, Family, Prefix, Serial, ServerId, ServiceId, UnknownName, WhenDown};
use crate::control::{Control, Drains, Round};
use crate::map::{Located, NetworkId};
use crate::system::unix_time;
use crate::zone::WireName;

#[derive(Debug, thiserror::Error)]
pub enum NotSteered {
    #[error("{0} is in none of the zones, so queries for it are refused; if it is a CNAME, explain its target")]
    OutsideZones(String),
    #[error("{0} is not steered: no service has this name or serial, so the zone file decides for every client")]
    Static(String),
}

#[derive(Debug, thiserror::Error)]
pub enum ExplainError {
    #[error(transparent)]
    NotSteered(#[from] NotSteered),
    #[error("cannot say why not: {0}")]
    WhyNot(#[from] UnknownName),
}

/// What all parts of one explanation are made from.
struct Scene<'a> {
    config: &'a Config,
    round: &'a Round,
    live: Option<&'a Snapshot>,
    drains: &'a [DrainStatus],
    query_type: QueryType,
    service: ServiceId,
    class: ClassId,
    serial: Option<Serial>,
    network: NetworkId,
    /// The client's address, or the resolver's if that decides.
    located: IpAddr,
    is_down: bool,
}

impl Tables {
    /// Explains from the files alone.
    pub fn explain(&self, question: &Question, drains: &Drains) -> Result<Explanation, ExplainError> {
        let mut control = Control::new(Arc::clone(&self.config), Arc::clone(&self.map), 1);
        control.set_drained(Arc::new(drains.at(&self.config, unix_time())));
        let round = control.step(|_, _| true, Duration::ZERO);
        explain(self, &round, drains, None, question)
    }
}

pub(super) fn explain(
    Tables { config, catalog, .. }: &Tables,
    round: &Round,
    drains: &Drains,
    live: Option<&Snapshot>,
    question: &Question,
) -> Result<Explanation, ExplainError> {
    let name = question.name.to_string();
    let asked = &question.name.name;
    let steered = match question.path {
        Some(_) => catalog.steered(config.redirect.name_of(asked)),
        None => catalog.steered(asked).or_else(|| catalog.referred(asked)),
    };
    let Some((service_id, serial)) = steered else {
        let is_ours = catalog.zone_of(&WireName::from(asked)).is_some();
        let error = if is_ours { NotSteered::Static(name) } else { NotSteered::OutsideZones(name) };
        return Err(error.into());
    };
    let service = &config.services[service_id.index()];
    let (client, resolver) = (question.client.0, question.resolver.map(|resolver| resolver.0));
    let is_served = |&family: &Family| round.steering.configured.has_family(service.class, family);
    let redirected = question.path.as_ref().and_then(|_| families(client).into_iter().find(is_served));
    let family = redirected.unwrap_or(question.query_type.0);
    let ask = Ask { service: service_id, serial, family, resolver: resolver.unwrap_or(client), subnet: Some(client) };
    let ask = if service.refer.is_some() { round.steering.ask_for_referral(service_id, ask.resolver) } else { ask };

    let trace = round.explain(&ask);
    let map = &round.steering.map;
    let Located { network: network_id, scope } = map.locate_client(ask.resolver, ask.subnet);
    let (network, of_resolver) = (map.network(network_id), map.locate(client).network != network_id);
    // With the servers that have joined.
    let roster = &*round.steering.config;
    let mut drains = draining::list(roster, drains, unix_time());
    let class = &config.classes[service.class.index()];
    drains.retain(|drain| drain.state != DrainState::Absent && drain.class.as_ref().is_none_or(|it| *it == class.name));
    let scene = Scene {
        config: roster,
        round,
        live,
        drains: &drains,
        query_type: QueryType(ask.family),
        service: service_id,
        class: service.class,
        serial,
        network: network_id,
        located: if of_resolver { ask.resolver } else { client },
        is_down: trace.as_ref().is_some_and(|trace| trace.is_down),
    };
    let candidates = trace.iter().flat_map(|trace| &trace.candidates);
    let clusters: Vec<_> = candidates.map(|found| Candidate::new(found, &scene)).collect();
    let (outcome, answers) = match &trace {
        Some(trace) => answers(&clusters, trace.is_down.then_some(&service.when_down), family),
        None => (Outcome::NoData, Vec::new()),
    };
    let mut explanation = Explanation {
        source: if live.is_some() { Source::Router } else { Source::Files },
        name,
        query_type: QueryType(family).to_string(),
        client,
        resolver,
        service: service.name.clone(),
        serial: serial.map(|serial| serial.0),
        class: class.name.clone(),
        choice: 1 + u8::from(service.is_second_choice),
        ttl: service.ttl,
        network: Network {
            place: network.place.to_string(),
            asn: network.asn,
            origin: map.origin(network_id, scene.located),
            scope: Prefix::new(client, scope).map_or_else(|_| client.to_string(), |prefix| prefix.to_string()),
            of_resolver,
        },
        rule: map.rule(network_id, service.class).map(|rule| Rule::new(rule, config)),
        demand: trace.map_or(0.0, |trace| trace.demand),
        load_unit: config.load_unit.into(),
        outcome,
        answers,
        referral: referral::nodes(&round.steering, &ask),
        https: service.https.as_ref().map(|https| {
            https.parameters().iter().fold("1 .".to_owned(), |text, (key, value)| format!("{text} {key}={value}"))
        }),
        clusters,
        round_trips: Vec::new(),
        drains: drains.clone(),
        why_not: Vec::new(),
        redirects: Vec::new(),
    };
    if let Some(target) = question.path.as_ref().filter(|_| service.refer.is_none()) {
        let object = Object { steering: &round.steering, ask, host: &question.name, target };
        explanation.redirects = redirect::redirects(&object, &explanation.answers);
    }
    if let Some(target) = &question.why_not {
        explanation.why_not =
            Inquiry { scene: &scene, explanation: &explanation, when_down: &service.when_down }.about(target)?;
    }
    Ok(explanation)
}

/// `when_down` is given if it decides.
fn answers(clusters: &[Candidate], when_down: Option<&WhenDown>, family: Family) -> (Outcome, Vec<Answer>) {
    let answer = |cluster: &Candidate| Answer {
        cluster: Some(cluster.name.clone()),
        share: cluster.share,
        addresses: cluster.answered().filter_map(|server| server.address.address()).collect(),
        cname: cluster.host.clone(),
    };
    let mut answers: Vec<_> = clusters.iter().filter(|it| it.answered().next().is_some()).map(answer).collect();
    answers.sort_by(|a, b| b.share.total_cmp(&a.share));
    let addresses: Vec<_> = match when_down {
        Some(WhenDown::Addresses(all)) => all.iter().copied().filter(|&it| Family::of(it) == family).collect(),
        _ => Vec::new(),
    };
    match when_down {
        _ if !addresses.is_empty() => {
            (Outcome::DownFallback, vec![Answer { cluster: None, share: 1.0, addresses, cname: None }])
        }
        _ if answers.is_empty() => (Outcome::Servfail, answers),
        Some(_) => (Outcome::DownServe, answers),
        None => (Outcome::Steered, answers),
    }
}

impl Scene<'_> {
    /// In words, the farthest come of the drains that take this class from the cluster, or from a `server` of it.
    fn drain(&self, cluster: ClusterId, server: Option<ServerId>) -> Option<String> {
        let (cluster, class) = (&self.config.clusters[cluster.index()], &self.config.classes[self.class.index()]);
        let server = server.map(|server| &self.config.servers[server.index()].name);
        let drains = self.drains.iter().filter(|drain| {
            drain.cluster == cluster.name
                && drain.class.as_ref().is_none_or(|name| *name == class.name)
                && drain.server.as_ref().is_none_or(|name| Some(name) == server)
        });
        let drain = drains.max_by(|a, b| a.progress.total_cmp(&b.progress))?;
        let progress = if drain.progress < 1.0 { format!("{:.0}% ", drain.progress * 100.0) } else { String::new() };
        let reason = drain.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
        Some(format!("{progress}drained ({}{reason})", drain.target))
    }
}

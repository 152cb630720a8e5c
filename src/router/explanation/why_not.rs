//! Why an address, a server or a cluster is not in a client's answer.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::cluster::Standing;
use super::{Explanation, Outcome, Scene, Server};
use crate::config::{ClusterId, Family, Origin, ServerId, UnknownName, WhenDown};
use crate::control::{Progress, Role};

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Finding {
    /// A cluster, a cluster and a server as in `fra/fra-2`, or an address that no server has.
    pub target: String,
    pub cause: Cause,
    pub reason: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// It is in the answer after all, at least some of the time.
    Answered,
    UnknownAddress,
    /// It is one of the service's `when_down` addresses, and those are not in use.
    Fallback,
    NotInClass,
    OtherPool,
    NoAddress,
    Rule,
    Joining,
    Drained,
    Down,
    Full,
    HasRoom,
    Closed,
    Outranked,
    Passed,
    Standby,
}

/// Has the explanation so far, so that the two cannot disagree.
pub(super) struct Inquiry<'a> {
    pub scene: &'a Scene<'a>,
    pub explanation: &'a Explanation,
    pub when_down: &'a WhenDown,
}

impl Inquiry<'_> {
    /// Several clusters may have a server of one name or address, and each is a finding.
    pub fn about(&self, target: &str) -> Result<Vec<Finding>, UnknownName> {
        let (config, target) = (self.scene.config, target.trim());
        if let Some((cluster, server)) = target.split_once('/') {
            return Ok(vec![self.server(config.server_named(config.cluster_named(cluster)?, server)?, None)]);
        }
        let cluster = config.cluster_named(target);
        let address = target.parse().ok().map(|address: IpAddr| address.to_canonical());
        let servers = config.servers.iter().enumerate().filter(|(_, server)| match address {
            Some(address) => server.addresses().any(|own| own == address),
            None => server.name == target,
        });
        let findings: Vec<_> = servers.map(|(index, _)| self.server(ServerId::from_index(index), address)).collect();
        match (cluster, address) {
            (Ok(cluster), _) => Ok(vec![finding(target.to_owned(), self.cluster(cluster))]),
            (_, Some(address)) if findings.is_empty() || self.is_fallback_in_use(address) => {
                Ok(vec![finding(address.to_string(), self.address(address))])
            }
            _ if findings.is_empty() => Err(config.unknown_cluster_or_server(target)),
            _ => Ok(findings),
        }
    }

    fn is_fallback_in_use(&self, address: IpAddr) -> bool {
        let Explanation { outcome, answers, .. } = self.explanation;
        *outcome == Outcome::DownFallback && answers.iter().any(|answer| answer.addresses.contains(&address))
    }

    fn address(&self, address: IpAddr) -> (Cause, String) {
        let (cause, reason) = match self.when_down {
            _ if self.is_fallback_in_use(address) => (Cause::Answered, "is in the answer, from when_down"),
            WhenDown::Addresses(fallback) if fallback.contains(&address) => {
                (Cause::Fallback, "is in when_down: it answers queries of its type only when nothing is healthy")
            }
            _ => (Cause::UnknownAddress, "is no server's address"),
        };
        (cause, reason.to_owned())
    }

    fn cluster(&self, cluster: ClusterId) -> (Cause, String) {
        let (config, Explanation { clusters, rule, class, query_type, .. }) = (self.scene.config, self.explanation);
        let Some(position) = clusters.iter().position(|it| it.name == config.clusters[cluster.index()].name) else {
            let carrier = &config.classes[self.scene.class.index()];
            return match rule {
                _ if !carrier.clusters.contains(&cluster) => {
                    let pool = &carrier.pool;
                    let reason = format!("does not carry class {class}: the class omits it, or it lacks pool {pool}");
                    (Cause::NotInClass, reason)
                }
                Some(rule) if self.explanation.outcome != Outcome::NoData => {
                    (Cause::Rule, format!("is not allowed by the rule for {} at {}", rule.matched, rule.at))
                }
                _ => (Cause::NoAddress, format!("has no server with an {query_type} address for this class")),
            };
        };
        let candidate = &clusters[position];
        let cause = match candidate.standing {
            Standing::Seated => Cause::Answered,
            Standing::Full => Cause::Full,
            Standing::HasRoom => Cause::HasRoom,
            Standing::Down => Cause::Down,
            Standing::Drained => Cause::Drained,
            Standing::NoAddress => Cause::NoAddress,
            Standing::Closed => Cause::Closed,
            Standing::Spare => Cause::Outranked,
        };
        let mut reason = format!("is choice {} of {}", position + 1, clusters.len());
        let seat = clusters[..position]
            .iter()
            .rfind(|it| it.standing == Standing::Seated)
            .filter(|_| cause == Cause::Outranked);
        match (seat, rule, candidate.score_ms.zip(seat.and_then(|seat| seat.score_ms))) {
            (Some(seat), Some(rule), _) if seat.ranked_by == "rule" => {
                reason += &format!(", as the rule at {} puts {} ahead", rule.at, seat.name);
            }
            (Some(seat), _, Some((own, better))) => {
                reason += &format!(", with {own:.1} ms against {better:.1} ms for {}", seat.name);
            }
            _ => {}
        }
        (cause, format!("{reason}; {}", candidate.reason))
    }

    /// `address` is the one that it was named by.
    fn server(&self, id: ServerId, address: Option<IpAddr>) -> Finding {
        let (config, server) = (self.scene.config, &self.scene.config.servers[id.index()]);
        let cluster = &config.clusters[server.cluster.index()].name;
        let verdict = self.place_in_order(id, cluster, address).or_else(|| self.own_fault(id, address));
        let verdict = verdict.unwrap_or_else(|| {
            let (cause, reason) = self.cluster(server.cluster);
            (cause, format!("is in {cluster}, which {reason}"))
        });
        finding(format!("{cluster}/{}", server.name), verdict)
    }

    /// For a server that could be in the answer, as the client is seated at its cluster.
    fn place_in_order(&self, id: ServerId, cluster: &str, address: Option<IpAddr>) -> Option<(Cause, String)> {
        let seat = self.explanation.clusters.iter().find(|it| it.name == cluster)?;
        let name = &self.scene.config.servers[id.index()].name;
        let is_meant =
            |it: &Server| it.name == *name && address.is_none_or(|address| Some(address) == it.address.address());
        let position = seat.servers.iter().position(is_meant)?;
        let place = format!("number {} of {} in this serial's order", position + 1, seat.servers.len());
        match seat.servers[position].role {
            Role::Answered => Some((Cause::Answered, format!("is in the answer: {cluster} {}", seat.reason))),
            Role::Standby => Some((Cause::Standby, format!("is {place}, and an answer takes k = {}", seat.k))),
            Role::Passed => Some((Cause::Passed, format!("is {place}, but is over its share and has passed it on"))),
            Role::Down | Role::Drained => None,
        }
    }

    /// What would keep the server out even if its cluster were chosen.
    fn own_fault(&self, id: ServerId, address: Option<IpAddr>) -> Option<(Cause, String)> {
        let Scene { config, class, query_type, round, .. } = *self.scene;
        let (server, class) = (&config.servers[id.index()], &config.classes[class.index()]);
        if server.pool != class.pool {
            let reason = format!("is in pool {}, and class {} uses pool {}", server.pool, class.name, class.pool);
            return Some((Cause::OtherPool, reason));
        }
        if address.is_some_and(|address| Family::of(address) != query_type.0) {
            return Some((
                Cause::NoAddress,
                format!("has this address, but it is no answer to a query for {query_type}"),
            ));
        }
        let Some(Server { healthy, last_error, .. }) = Server::new(id, Role::Standby, self.scene) else {
            return Some((Cause::NoAddress, format!("has no {query_type} address")));
        };
        let error = last_error.map(|error| format!(": {error}")).unwrap_or_default();
        match self.scene.drain(server.cluster, Some(id)) {
            Some(drain) if round.drained.server(id) == Progress::WHOLE => Some((Cause::Drained, format!("is {drain}"))),
            _ if server.origin == Origin::Joining => {
                Some((Cause::Joining, format!("has joined, and is yet to pass its check{error}")))
            }
            _ if healthy == Some(false) => Some((Cause::Down, format!("is DOWN{error}"))),
            _ => None,
        }
    }
}

fn finding(target: String, (cause, reason): (Cause, String)) -> Finding {
    Finding { target, cause, reason }
}

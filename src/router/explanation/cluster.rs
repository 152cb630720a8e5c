//! One cluster on a client's list: its score, its standing and the reason for it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Scene;
use super::server::Server;
use crate::control::{self, Limit, Role};
use crate::map::{Basis, Evidence};

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Candidate {
    pub name: String,
    /// The target of the CNAME, if the cluster is a host.
    pub host: Option<String>,
    pub score_ms: Option<f64>,
    pub score_source: ScoreSource,
    /// `rule`, `measured`, `distance` or `unknown`.
    pub ranked_by: String,
    pub standing: Standing,
    /// What made it turn away some or all of this demand.
    pub limit: Option<Limit>,
    /// The standing and its cause, in words.
    pub reason: String,
    pub share: f64,
    pub capacity: Option<f64>,
    pub demand: f64,
    pub unsteered: f64,
    /// `None` unless the class has a limit of its own here.
    pub class_capacity: Option<f64>,
    pub class_demand: f64,
    pub k: u8,
    /// In the serial's order. Empty unless the client is seated here.
    pub servers: Vec<Server>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Standing {
    Seated,
    Full,
    HasRoom,
    Down,
    Drained,
    NoAddress,
    Closed,
    Spare,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct ScoreSource {
    /// As measured.
    pub rtt_ms: Option<f64>,
    pub loss: Option<f64>,
    /// The file and line of the measurement; `None` if it was posted.
    pub at: Option<String>,
    pub distance_km: Option<f64>,
    /// Whether measurements of other clusters have corrected the estimate from the distance.
    pub corrected: bool,
    pub cost_ms: f64,
}

impl Candidate {
    pub(super) fn new(found: &control::Candidate, scene: &Scene) -> Self {
        let (standing, share) = match found.standing {
            control::Standing::Seated { share } => (Standing::Seated, share),
            control::Standing::Full => (Standing::Full, 0.0),
            control::Standing::HasRoom => (Standing::HasRoom, 0.0),
            control::Standing::Down => (Standing::Down, 0.0),
            control::Standing::Drained => (Standing::Drained, 0.0),
            control::Standing::NoAddress => (Standing::NoAddress, 0.0),
            control::Standing::Closed => (Standing::Closed, 0.0),
            control::Standing::Spare | control::Standing::FirstChoice => (Standing::Spare, 0.0),
        };
        let ranked_by = match found.choice.basis {
            Basis::Rule => "rule",
            Basis::Measured => "measured",
            Basis::Distance => "distance",
            Basis::Unknown => "unknown",
        };
        let (map, cluster) = (&scene.round.steering.map, found.choice.cluster);
        let state = &scene.round.clusters[cluster.index()];
        Self {
            name: scene.config.clusters[cluster.index()].name.clone(),
            host: scene.config.host(cluster).map(|host| host.name(scene.serial)),
            score_ms: (!map.is_guess(found.choice)).then(|| found.choice.score.milliseconds()),
            score_source: map.evidence(scene.network, scene.located, cluster).into(),
            ranked_by: ranked_by.to_owned(),
            standing,
            limit: found.limit,
            reason: scene.standing(found),
            share,
            capacity: state.capacity,
            demand: state.demand,
            unsteered: state.unsteered,
            class_capacity: state.capacity_of(scene.class),
            class_demand: state.class_demand[scene.class.index()],
            k: found.k,
            servers: found.servers.iter().filter_map(|&(id, role)| Server::new(id, role, scene)).collect(),
        }
    }

    pub(super) fn answered(&self) -> impl Iterator<Item = &Server> {
        self.servers.iter().filter(|server| server.role == Role::Answered)
    }
}

impl From<Evidence<'_>> for ScoreSource {
    fn from(evidence: Evidence) -> Self {
        Self {
            rtt_ms: evidence.measurement.map(|it| it.round_trip.milliseconds()),
            loss: evidence.measurement.map(|it| it.loss),
            at: evidence.row.map(|row| row.to_string()),
            distance_km: evidence.kilometres,
            corrected: evidence.is_corrected && evidence.kilometres.is_some(),
            cost_ms: evidence.cost.milliseconds(),
        }
    }
}

impl Scene<'_> {
    fn standing(&self, found: &control::Candidate) -> String {
        let (cluster, query_type) = (found.choice.cluster, self.query_type);
        let limit = found.limit.map(|limit| self.limit(found, limit));
        let drain = self.drain(cluster, None);
        match found.standing {
            control::Standing::Seated { share } => {
                let resort = self.is_down.then(|| "as a last resort".to_owned());
                let causes = resort.into_iter().chain(drain).chain(limit.map(|limit| format!("full: {limit}")));
                causes.fold(format!("gets {:.0}% of the answers", share * 100.0), |text, cause| text + "; " + &cause)
            }
            control::Standing::Full => format!("full: {}", limit.unwrap_or_default()),
            control::Standing::HasRoom => "has room, but a move would gain too little or is yet to come".to_owned(),
            control::Standing::Down => {
                let servers = &self.round.steering.configured.get(cluster, self.class, query_type.0).servers;
                let example = servers.iter().find_map(|&id| Some((id, self.live?.last_error(id, query_type.0)?)));
                let example =
                    example.map(|(id, error)| format!(" ({}: {error})", self.config.servers[id.index()].name));
                format!("DOWN: no healthy server with an {query_type} address{}", example.unwrap_or_default())
            }
            control::Standing::Drained => drain.unwrap_or_else(|| "drained, server by server".to_owned()),
            control::Standing::NoAddress => format!("has no server with an {query_type} address for this class"),
            control::Standing::FirstChoice => "the first choice, and this service gives the second".to_owned(),
            control::Standing::Closed => {
                let homes =
                    self.config.homes(self.service).iter().map(|home| &*self.config.clusters[home.index()].name);
                let (homes, held) =
                    (Vec::from_iter(homes).join(", "), self.round.clusters[cluster.index()].opened_serials);
                let is_full = self.config.clusters[cluster.index()].max_opened.is_some_and(|most| held >= most);
                let cause =
                    if is_full { "the cluster is at its max_opened" } else { "the serial is wanted too little here" };
                format!("not opened for this serial, whose home is {homes}: {cause}")
            }
            control::Standing::Spare => "not needed: a better cluster has room".to_owned(),
        }
    }

    fn limit(&self, found: &control::Candidate, limit: Limit) -> String {
        let cluster = found.choice.cluster;
        let (config, state) = (self.config, &self.round.clusters[cluster.index()]);
        let amount = |amount: Option<f64>| config.load_unit.format(amount.unwrap_or_default());
        let (target, capacity) = (config.allocation.target * 100.0, amount(state.capacity));
        let mut text = match limit {
            Limit::Capacity => format!("at its capacity of {capacity}"),
            Limit::Class => {
                let name = &config.classes[self.class.index()].name;
                format!(
                    "class {name} has filled {target:.0}% of its limit of {}",
                    amount(state.capacity_of(self.class))
                )
            }
            Limit::Target => format!("at the target, {target:.0}% of {capacity}"),
            Limit::HeldBack => format!("held to {} while it warms up or load is on its way", amount(state.ceiling)),
        };
        if state.unsteered > 0.0 && limit != Limit::Class {
            text += &format!(", with {} unsteered", amount(Some(state.unsteered)));
        }
        let preferred = &config.clusters[cluster.index()].prefer;
        let place = self.round.steering.map.cluster_preference(self.network, cluster);
        if let Some(first) = preferred.first().filter(|_| place != Some(0)) {
            text += &format!("; it keeps first whom it prefers at {}", first.span);
        } else if state.demand > 0.0 && !matches!(found.standing, control::Standing::Seated { .. }) {
            text += "; it keeps networks that would lose more elsewhere";
        }
        text
    }
}

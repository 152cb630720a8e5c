//! Retraces how a round answers one client, without counting it as demand.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::drain::Progress;
use super::round::Round;
use crate::answer::Ask;
use crate::config::{ClassId, ClusterId, Family, ServerId, WhenDown};
use crate::hashing::Content;
use crate::map::Choice;
use crate::steering::{Hosting, MapUnit, UnitId};

/// A cluster within this part of a limit has met it: demand is rounded for the allocation.
const ROUNDING: f64 = 1e-3;

type Shares = Vec<(ClusterId, f64)>;

#[derive(Debug)]
pub struct Trace {
    pub demand: f64,
    /// No cluster of the unit is healthy, so the service's `when_down` decides.
    pub is_down: bool,
    /// Best first.
    pub candidates: Vec<Candidate>,
}

#[derive(Debug)]
pub struct Candidate {
    pub choice: Choice,
    pub standing: Standing,
    /// Present if it turned away some or all of the unit.
    pub limit: Option<Limit>,
    pub k: u8,
    /// In the serial's order. Empty unless the unit is seated here.
    pub servers: Vec<(ServerId, Role)>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Standing {
    /// It gets this fraction of the answers.
    Seated {
        share: f64,
    },
    /// It turned the unit away.
    Full,
    /// It is ahead of the unit's seat and has met no limit. Near ties move nobody, and a failover waits for a step.
    HasRoom,
    /// It has no healthy server of the family.
    Down,
    Drained,
    /// It has no server of the family at all.
    NoAddress,
    /// It has the unit's seat, and the service gives the second choice.
    FirstChoice,
    /// It is no home of the serial, and not opened for it.
    Closed,
    /// A better one had room.
    Spare,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Limit {
    Capacity,
    /// The capacity for the unit's class, or the target share of that.
    Class,
    Target,
    /// Below the target, as it warms up or keeps room for load that earlier answers will bring.
    HeldBack,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Answered,
    Standby,
    /// It ran over its share, and passed the serial to the next server.
    Passed,
    Down,
    Drained,
}

impl Round {
    /// `None` if the service has no address of the family for anyone.
    pub fn explain(&self, ask: &Ask) -> Option<Trace> {
        let steering = &self.steering;
        let class = steering.config.services[ask.service.index()].class;
        if !steering.configured.has_family(class, ask.family) {
            return None;
        }
        let located = steering.map.locate_client(ask.resolver, ask.subnet);
        let unit = steering.units.id(MapUnit { network: located.network, class, family: ask.family });
        let is_down = steering.seats.is_down(unit);

        let is_served = !is_down
            || match &steering.config.services[ask.service.index()].when_down {
                WhenDown::Serve => true,
                WhenDown::ServFail => false,
                WhenDown::Addresses(fallback) => fallback.iter().all(|&address| Family::of(address) != ask.family),
            };
        let referral = steering.referral(ask);
        let seats: Vec<_> = match &referral {
            Some(referral) => referral.clusters.iter().map(|&cluster| (cluster, 1.0)).collect(),
            None if is_served => steering.serial_shares(unit, ask.service, ask.serial),
            None => Vec::new(),
        };
        let (seats, firsts) = self.as_chosen(ask, unit, seats);
        let cold = steering.config.services[ask.service.index()].home.and_then(|home| steering.home_unit(home, unit));
        let is_opened =
            |cluster| steering.opened.contains(&Hosting { cluster, service: ask.service, serial: ask.serial });
        let is_closed =
            |cluster| cold.is_some() && !is_opened(cluster) && !steering.config.homes(ask.service).contains(&cluster);

        let mut seats_ahead = seats.len();
        let candidates = steering.map.all_choices(located.network, class).into_iter().map(|choice| {
            let cluster = choice.cluster;
            let k = steering.k(Hosting { cluster, service: ask.service, serial: ask.serial });
            let share = seats.iter().find(|seat| seat.0 == cluster).map(|seat| seat.1);
            seats_ahead -= usize::from(share.is_some());
            let pool = &steering.configured.get(cluster, class, ask.family).servers;
            let drained = self.drained.pool(cluster, class, pool.iter().copied());
            let can_serve = steering.healthy.can_serve(cluster, class, ask.family);
            let limit = self.limit(cluster, class).filter(|_| seats_ahead > 0 && (can_serve || share.is_some()));
            let limit = limit.filter(|_| referral.is_none());
            let standing = match share {
                Some(share) => Standing::Seated { share },
                None if firsts.contains(&cluster) => Standing::FirstChoice,
                None if pool.is_empty() => Standing::NoAddress,
                None if drained == Progress::WHOLE => Standing::Drained,
                None if !can_serve => Standing::Down,
                None if seats_ahead == 0 => Standing::Spare,
                None if is_closed(cluster) => Standing::Closed,
                None if limit.is_some() => Standing::Full,
                None if drained > Progress::NONE => Standing::Drained,
                None => Standing::HasRoom,
            };
            let limit = limit.filter(|_| standing != Standing::Closed);
            let servers = if share.is_some() { self.roles(ask, cluster, k, is_down) } else { Vec::new() };
            Candidate { choice, standing, limit, k, servers }
        });
        let unit = cold.filter(|_| !steering.seats.shares(unit).any(|seat| is_opened(seat.0))).unwrap_or(unit);
        let demand = self.demands.binary_search_by_key(&unit, |demand| demand.0).map_or(0.0, |at| self.demands[at].1);
        let candidates = candidates.collect();
        Some(Trace { demand, is_down, candidates })
    }

    /// The shares as the service gives them, and the first choices that it passes over.
    fn as_chosen(&self, ask: &Ask, unit: UnitId, seats: Shares) -> (Shares, Vec<ClusterId>) {
        if !self.steering.config.services[ask.service.index()].is_second_choice {
            return (seats, Vec::new());
        }
        let mut seconds = BTreeMap::new();
        for &(first, share) in &seats {
            *seconds.entry(self.steering.second_choice(unit, first)).or_default() += share;
        }
        (seconds.into_iter().collect(), seats.into_iter().map(|seat| seat.0).collect())
    }

    /// The first limit that the cluster has met, if any.
    fn limit(&self, cluster: ClusterId, class: ClassId) -> Option<Limit> {
        let (state, target) = (&self.clusters[cluster.index()], self.steering.config.allocation.target);
        let used = state.demand + state.unsteered;
        let limits = [
            (Limit::Capacity, used, state.capacity),
            (Limit::Class, state.class_demand[class.index()], state.capacity_of(class).map(|limit| limit * target)),
            (Limit::Target, used, state.capacity.map(|limit| limit * target)),
            (Limit::HeldBack, state.demand, state.ceiling),
        ];
        limits
            .into_iter()
            .find(|&(_, used, limit)| limit.is_some_and(|it| used >= it * (1.0 - ROUNDING)))
            .map(|it| it.0)
    }

    fn roles(&self, ask: &Ask, cluster: ClusterId, k: u8, is_down: bool) -> Vec<(ServerId, Role)> {
        let service = &self.steering.config.services[ask.service.index()];
        let content = Content::new(&service.name, ask.serial);
        let all = self.steering.configured.get(cluster, service.class, ask.family);
        let usable = self.steering.pools(is_down).get(cluster, service.class, ask.family);
        let hosting = Hosting { cluster, service: ask.service, serial: ask.serial };
        let passed = self.steering.passes.get(&hosting).map_or(&[][..], |passed| passed);
        let answered: Vec<_> = usable.first(content, k, passed).map(|at| usable.servers[at]).collect();
        let role = |server: ServerId| match (answered.contains(&server), usable.servers.contains(&server)) {
            (true, _) => Role::Answered,
            (false, true) if passed.contains(&server) => Role::Passed,
            (false, true) => Role::Standby,
            (false, false) if self.drained.server(server) == Progress::WHOLE => Role::Drained,
            (false, false) => Role::Down,
        };
        all.rendezvous.order(content).into_iter().map(|at| (all.servers[at], role(all.servers[at]))).collect()
    }
}

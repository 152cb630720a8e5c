//! Retraces how a round answers one client, without counting it as demand.

use super::round::Round;
use crate::answer::Ask;
use crate::config::{ClusterId, ServerId};
use crate::hashing::Content;
use crate::map::Choice;
use crate::steering::{Hosting, MapUnit};

#[derive(Debug)]
pub struct Trace {
    pub demand: f64,
    /// No cluster of the unit is healthy, so the service's `when_down` decides. The standings are as if all were.
    pub is_down: bool,
    /// Best first.
    pub candidates: Vec<Candidate>,
}

#[derive(Debug)]
pub struct Candidate {
    pub choice: Choice,
    pub standing: Standing,
    pub k: u8,
    /// In the serial's order. Empty unless the unit is seated here.
    pub servers: Vec<(ServerId, Role)>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Standing {
    /// It gets this fraction of the answers.
    Seated { share: f64 },
    /// It turned the unit away.
    Full,
    /// It has no healthy server of the family.
    Down,
    /// A better one had room.
    Spare,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Answered,
    Standby,
    /// It ran over its share, and passed the serial to the next server.
    Passed,
    Down,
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

        let mut seats_ahead = steering.seats.shares(unit).count();
        let candidates = steering.map.all_choices(located.network, class).into_iter().map(|choice| {
            let k = steering.k(Hosting { cluster: choice.cluster, service: ask.service, serial: ask.serial });
            let mut servers = Vec::new();
            let standing = match steering.seats.shares(unit).find(|seat| seat.0 == choice.cluster) {
                Some((cluster, share)) => {
                    seats_ahead -= 1;
                    servers = self.roles(ask, cluster, k, is_down);
                    Standing::Seated { share }
                }
                None if !steering.pools(is_down).can_serve(choice.cluster, class, ask.family) => Standing::Down,
                None if seats_ahead > 0 => Standing::Full,
                None => Standing::Spare,
            };
            Candidate { choice, standing, k, servers }
        });
        let demand = self.demands.binary_search_by_key(&unit, |demand| demand.0).map_or(0.0, |at| self.demands[at].1);
        let candidates = candidates.collect();
        Some(Trace { demand, is_down, candidates })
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
            (false, false) => Role::Down,
        };
        all.rendezvous.order(content).into_iter().map(|at| (all.servers[at], role(all.servers[at]))).collect()
    }
}

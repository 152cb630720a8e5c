//! Picks the nodes of one referral. It brings no client to them, so it counts no demand and heeds no capacity.

use std::net::IpAddr;

use arrayvec::ArrayVec;

use super::tables::Steering;
use super::units::MapUnit;
use crate::answer::Ask;
use crate::config::{ClusterId, Family, MAX_ANSWERS, Serial, ServerId, ServiceId, WhenDown};
use crate::hashing::Content;

/// The clusters that a resolver is referred to.
pub struct Referral {
    /// Nearest first.
    pub clusters: ArrayVec<ClusterId, MAX_ANSWERS>,
    is_down: bool,
}

impl Steering {
    /// A resolver is known to reach the family that it asks over. Its network stands in for a serial, which spreads
    /// resolvers over the nodes of a large cluster.
    pub fn ask_for_referral(&self, service: ServiceId, resolver: IpAddr) -> Ask {
        let class = self.config.services[service.index()].class;
        let mut families = [Family::of(resolver)].into_iter().chain(Family::BOTH);
        let family = families.find(|&family| self.configured.has_family(class, family)).unwrap_or(Family::V4);
        let serial = Some(Serial(self.map.locate(resolver).network.index() as u32));
        Ask { service, serial, family, resolver, subnet: None }
    }

    /// `None` if the service does not refer.
    pub fn referral(&self, ask: &Ask) -> Option<Referral> {
        let service = &self.config.services[ask.service.index()];
        let (wanted, class) = (usize::from(service.refer.as_ref()?.clusters), service.class);
        let network = self.map.locate(ask.resolver).network;
        let unit = self.units.id(MapUnit { network, class, family: ask.family });
        let is_down = self.seats.is_down(unit);
        let mut clusters = ArrayVec::new();
        if !is_down || service.when_down == WhenDown::Serve {
            // The seat lies beyond the short list of choices when all of those are down.
            let choices = self.map.choices(network, class).iter().map(|choice| choice.cluster);
            for cluster in choices.chain(self.seats.shares(unit).map(|seat| seat.0)) {
                let is_wanted = clusters.len() < wanted && !clusters.contains(&cluster);
                if is_wanted && self.pools(is_down).can_serve(cluster, class, ask.family) {
                    clusters.push(cluster);
                }
            }
        }
        Some(Referral { clusters, is_down })
    }

    /// Those of the nearest cluster first.
    pub fn referred_nodes(&self, ask: &Ask) -> ArrayVec<ServerId, MAX_ANSWERS> {
        let Some(Referral { clusters, is_down }) = self.referral(ask) else { return ArrayVec::new() };
        let service = &self.config.services[ask.service.index()];
        let (content, k) = (Content::new(&service.name, ask.serial), *service.answers.start());
        let pools = clusters.into_iter().map(|cluster| self.pools(is_down).get(cluster, service.class, ask.family));
        let nodes = pools.flat_map(|pool| pool.rendezvous.first(content, k.into()).map(|at| pool.servers[at]));
        nodes.take(MAX_ANSWERS).collect()
    }
}

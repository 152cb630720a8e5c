//! Picks the addresses of one steered answer.

use std::hint::black_box;
use std::net::IpAddr;
use std::sync::Arc;

use arrayvec::ArrayVec;
use fastrand::Rng;
use foldhash::HashMap;

use super::pools::Pools;
use super::seats::{Seat, Seats};
use super::tallies::{Hosting, Lane, Tallies};
use super::units::{MapUnit, Units};
use crate::answer::{Ask, Chosen, Facts, Steer, Steered};
use crate::config::{Class, ClassId, Config, DEFAULT_CLASS, Family, MAX_ANSWERS, Serial, ServerId, WhenDown};
use crate::hashing::Content;
use crate::map::{Map, Origin};

/// The k of each serial that needs more servers than its service's least.
pub type Spreads = HashMap<Hosting, u8>;

/// The overloaded servers that have passed each serial on.
pub type Passes = HashMap<Hosting, ArrayVec<ServerId, MAX_PASSES>>;

/// A serial that this many servers could not carry needs more servers, not other ones.
const MAX_PASSES: usize = 4;

/// All that steered answers are made from until the next allocation.
#[derive(Debug, Clone)]
pub struct Steering {
    pub config: Arc<Config>,
    pub map: Arc<Map>,
    pub units: Units,
    pub seats: Arc<Seats>,
    pub healthy: Arc<Pools>,
    /// Every server, healthy or not.
    pub configured: Arc<Pools>,
    /// For units that have no healthy server. A drained server is in it only if its whole pool is drained.
    pub last_resort: Arc<Pools>,
    pub spreads: Spreads,
    pub passes: Passes,
    pub tallies: Arc<Tallies>,
}

impl Steering {
    /// Steers for one worker, and counts in that worker's lane.
    pub fn steerer<'a>(&'a self, worker: usize, random: &'a mut Rng) -> impl Steer + 'a {
        Steerer { steering: self, lane: self.tallies.lane(worker), random, chosen: None }
    }

    #[inline]
    pub fn k(&self, hosting: Hosting) -> u8 {
        let least = *self.config.services[hosting.service.index()].answers.start();
        self.spreads.get(&hosting).copied().unwrap_or(least)
    }

    /// The servers that a seat is answered from.
    #[inline]
    pub fn pools(&self, is_down: bool) -> &Pools {
        if is_down { &self.last_resort } else { &self.healthy }
    }
}

struct Steerer<'a> {
    steering: &'a Steering,
    lane: &'a Lane,
    random: &'a mut Rng,
    chosen: Option<Chosen>,
}

impl Steer for Steerer<'_> {
    #[inline]
    fn steer(&mut self, ask: &Ask, addresses: &mut ArrayVec<IpAddr, MAX_ANSWERS>) -> Steered {
        let steering = self.steering;
        let service = &steering.config.services[ask.service.index()];
        // Resolvers cache "no such type" for all their clients, so it must depend on neither client nor health.
        if !steering.configured.has_family(service.class, ask.family) {
            return Steered::NoSuchFamily;
        }
        let located = steering.map.locate_client(ask.resolver, ask.subnet);
        let unit = steering.units.id(MapUnit { network: located.network, class: service.class, family: ask.family });
        let seat = steering.seats.draw(unit, || self.lane.turn(unit));

        if seat.is_none_or(|seat| seat.is_down) {
            match &service.when_down {
                WhenDown::Serve => {}
                WhenDown::ServFail => return Steered::Failed { scope: located.scope },
                WhenDown::Addresses(fallback) => {
                    addresses.extend(fallback.iter().copied().filter(|&address| Family::of(address) == ask.family));
                }
            }
        }
        if addresses.is_empty() {
            let Some(Seat { cluster, is_down }) = seat else { return Steered::Failed { scope: located.scope } };
            let hosting = Hosting { cluster, service: ask.service, serial: ask.serial };
            let pool = steering.pools(is_down).get(cluster, service.class, ask.family);
            if pool.addresses.len() <= usize::from(*service.answers.start()) {
                addresses.extend(pool.addresses.iter().copied());
            } else {
                let serial = if service.sticky { ask.serial } else { Some(Serial(self.random.u32(..))) };
                let (content, k) = (Content::new(&service.name, serial), steering.k(hosting));
                let address = |server: usize| pool.addresses[server];
                match steering.passes.get(&hosting) {
                    None => addresses.extend(pool.rendezvous.first(content, k.into()).map(address)),
                    Some(passed) => addresses.extend(pool.first(content, k, passed).map(address)),
                }
            }
            self.lane.count(unit, hosting);
            self.chosen = Some(Chosen { service: ask.service, cluster });
        }
        self.random.shuffle(addresses);
        Steered::Addresses { ttl: service.ttl, scope: located.scope }
    }

    fn take_chosen(&mut self) -> Option<Chosen> {
        self.chosen.take()
    }

    fn prefetch(&self, clients: &[IpAddr]) {
        let Steering { map, units, seats, .. } = self.steering;
        for &network in &map.prefetch(clients) {
            // A network's units are neighbours, so its first mostly brings the others with it.
            let unit = units.id(MapUnit { network, class: ClassId(0), family: Family::V4 });
            black_box((seats.is_down(unit), self.lane.turn(unit)));
        }
    }

    fn describe(&mut self, resolver: IpAddr, subnet: Option<IpAddr>, facts: &mut Facts) -> Option<u8> {
        let Steering { config, map, units, seats, configured, .. } = self.steering;
        let located = map.locate_client(resolver, subnet);
        let network = map.network(located.network);
        // Not the network's own `Display`, which names the operator's files.
        match network.origin {
            // Such a network is all that is left over, and its first block says nothing about the asker.
            Origin::Unlisted | Origin::Private => facts.add(format_args!("network={}", network.place)),
            _ => facts.add(format_args!("network={}, such as {}", network.place, network.example)),
        }
        for (index, Class { name, .. }) in config.classes.iter().enumerate() {
            let class = ClassId::from_index(index);
            let family = Family::BOTH.into_iter().find(|&family| configured.has_family(class, family));
            let unit = family.map(|family| units.id(MapUnit { network: located.network, class, family }));
            let seat = unit.and_then(|unit| seats.draw(unit, || self.random.u32(..)));
            let cluster = seat.map_or("none", |seat| &config.clusters[seat.cluster.index()].name);
            let state = if seat.is_some_and(|seat| seat.is_down) { " (down)" } else { "" };
            match name.as_str() {
                DEFAULT_CLASS => facts.add(format_args!("cluster={cluster}{state}")),
                _ => facts.add(format_args!("cluster.{name}={cluster}{state}")),
            }
        }
        Some(located.scope)
    }
}

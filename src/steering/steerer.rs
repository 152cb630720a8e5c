//! Picks the addresses of one steered answer.

use std::hint::black_box;
use std::net::IpAddr;

use arrayvec::ArrayVec;
use fastrand::Rng;

use super::seats::Seat;
use super::tables::Steering;
use super::tallies::{Hosting, Lane};
use super::units::MapUnit;
use crate::answer::{Alias, Ask, Chosen, Facts, Steer, Steered};
use crate::config::{Class, ClassId, DEFAULT_CLASS, Family, MAX_ANSWERS, Serial, ServerId, ServiceId, WhenDown};
use crate::hashing::Content;
use crate::map::Origin;
use crate::zone::{WireName, host_name};

impl Steering {
    /// Steers for one worker, and counts in that worker's lane.
    pub fn steerer<'a>(&'a self, worker: usize, random: &'a mut Rng) -> impl Steer + 'a {
        Steerer { steering: self, lane: self.tallies.lane(worker), random, chosen: None }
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
        let own = steering.units.id(MapUnit { network: located.network, class: service.class, family: ask.family });
        let (unit, seat) = match service.home {
            None => (own, steering.seats.draw(own, || self.lane.turn(own))),
            Some(home) => steering.draw_with_home(home, ask, own, self.lane, self.random),
        };
        let seat = seat.map(|seat| if service.is_second_choice { steering.second_seat(own, seat) } else { seat });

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
            if service.is_second_choice {
                self.lane.count_without_demand(cluster);
            } else {
                self.lane.count(unit, hosting);
            }
            self.chosen = Some(Chosen { service: ask.service, cluster });
            if addresses.is_empty() && pool.is_host() {
                return Steered::Alias { cluster, ttl: service.ttl, scope: located.scope };
            }
        }
        self.random.shuffle(addresses);
        Steered::Addresses { ttl: service.ttl, scope: located.scope }
    }

    fn has_family(&self, service: ServiceId, family: Family) -> bool {
        self.steering.configured.has_family(self.steering.config.services[service.index()].class, family)
    }

    fn refer(&self, service: ServiceId, resolver: IpAddr, nodes: &mut ArrayVec<ServerId, MAX_ANSWERS>) {
        *nodes = self.steering.referred_nodes(&self.steering.ask_for_referral(service, resolver));
    }

    fn host(&self, alias: Alias) -> Option<WireName> {
        host_name(self.steering.config.host(alias.cluster)?, alias.serial)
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
        for (index, Class { name, .. }) in config.declared_classes().iter().enumerate() {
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

//! Steers the client of an HTTP request. The cluster is the steerer's, as for a query.

use arrayvec::ArrayVec;
use fastrand::Rng;

use super::handle::Live;
use super::redirection::{Choices, Object, Visit, families};
use super::setup::Tables;
use crate::answer::{Ask, Steer, Steered};

/// A lane may be shared, and redirects are too few to pay for one of their own.
const LANE: usize = 0;

impl Live {
    /// Counts as one answer. `None` if the host is not steered, and no choices where a query would get SERVFAIL.
    pub fn redirect(&self, Visit { host, target, peer, client }: &Visit) -> Option<Choices> {
        let snapshot = self.snapshots.load();
        let Tables { config, catalog, .. } = &snapshot.generation.tables;
        let (service, serial) = catalog.steered(config.redirect.name_of(&host.name))?;
        let (steering, mut random) = (&snapshot.round.steering, Rng::new());
        let mut steerer = steering.steerer(LANE, &mut random);
        let choices = families(*client).into_iter().find_map(|family| {
            let ask = Ask { service, serial, family, resolver: *peer, subnet: Some(*client) };
            let mut addresses = ArrayVec::new();
            if matches!(steerer.steer(&ask, &mut addresses), Steered::NoSuchFamily | Steered::Failed { .. }) {
                return None;
            }
            let object = Object { steering, ask, host, target };
            Some(steerer.take_chosen().map_or_else(|| object.at_fallback(&addresses), |it| object.ranked(it.cluster)))
        });
        Some(Choices { ttl: config.services[service.index()].ttl, choices: choices.unwrap_or_default() })
    }
}

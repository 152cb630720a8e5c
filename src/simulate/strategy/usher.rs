//! Steers by the control loop and the tables that a router runs.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use super::homing::Homing;
use super::interface::{Heard, Strategy};
use crate::config::{ClusterId, Config, ServerId};
use crate::control::{Control, Report};
use crate::hashing::Content;
use crate::simulate::stage::Stage;
use crate::steering::{Hosting, MapUnit, Steering, UnitId};

pub struct Usher<'a> {
    stage: &'a Stage,
    control: Control,
    steering: Steering,
    /// By clients.
    units: Vec<UnitId>,
    /// Present if the service has a home.
    homing: Option<Homing>,
    /// With a home, by cluster and serial: its share of the latest answers. Empty for a cluster that gave none.
    mixes: Vec<Vec<f64>>,
    random: Rng,
}

impl<'a> Usher<'a> {
    /// `config` differs from the stage's only in settings that leave the map as it is.
    pub fn new(stage: &'a Stage, config: Arc<Config>) -> Self {
        let mut control = Control::new(config, Arc::clone(&stage.map), 1);
        let steering = control.step(|_, _| true, Duration::ZERO).steering;
        let unit = |network| steering.units.id(MapUnit { network, class: stage.class, family: stage.family });
        let units = stage.clients.iter().map(|clients| unit(clients.network)).collect();
        let mut usher = Self {
            stage,
            control,
            steering,
            units,
            homing: None,
            mixes: Vec::new(),
            random: Rng::with_seed(stage.seed),
        };
        usher.follow_homes(&stage.serial_shares(0.0));
        usher
    }

    fn follow_homes(&mut self, serial_shares: &[f64]) {
        let home = self.steering.config.services[self.stage.service.index()].home;
        self.homing = home.map(|home| Homing::new(home, self.stage, &self.steering, serial_shares));
    }

    /// Counts what the workers would have counted, had they answered each query.
    fn count(&mut self, heard: &Heard) {
        let (Steering { seats, tallies, config, .. }, stage) = (&self.steering, self.stage);
        let mut wished = vec![0.0; config.clusters.len()];
        for (&unit, &queries) in self.units.iter().zip(heard.queries) {
            seats.shares(unit).for_each(|(cluster, share)| wished[cluster.index()] += f64::from(queries) * share);
        }
        let wishes = wished.iter().map(|answers| heard.serial_shares.iter().map(move |share| answers * share));
        let Some(homing) = &self.homing else {
            self.units.iter().zip(heard.queries).for_each(|(&unit, &queries)| tallies.add(unit, queries));
            return tallies.add_serials(whole_counts(stage, wishes, &mut self.random));
        };
        tallies.add_wishes(whole_counts(stage, wishes, &mut self.random));
        self.mixes = homing.count(&self.steering, &self.units, heard, || self.random.f64());
        for mix in &mut self.mixes {
            mix.iter_mut().zip(heard.serial_shares).for_each(|(answers, share)| *answers *= share);
        }
        tallies.add_serials(whole_counts(stage, self.mixes.iter().map(|mix| mix.iter().copied()), &mut self.random));
        for mix in &mut self.mixes {
            let total: f64 = mix.iter().sum();
            *mix = mix.iter().filter(|_| total > 0.0).map(|answers| answers / total).collect();
        }
    }
}

/// Rounds `amounts`, which are by cluster and serial, up or down at random.
fn whole_counts(
    stage: &Stage,
    amounts: impl Iterator<Item = impl Iterator<Item = f64>>,
    random: &mut Rng,
) -> Vec<(Hosting, f64)> {
    let mut counts = Vec::new();
    for (cluster, amounts) in (0..).map(ClusterId).zip(amounts) {
        let rounded = stage.serials.iter().zip(amounts).map(|(&serial, amount)| {
            (Hosting { cluster, service: stage.service, serial }, (amount + random.f64()) as u64 as f64)
        });
        counts.extend(rounded.filter(|counted| counted.1 > 0.0));
    }
    counts
}

impl Strategy for Usher<'_> {
    fn record(&mut self, report: Report, now: Duration) {
        self.control.record(report, now);
    }

    fn decide(&mut self, heard: &Heard, now: Duration) -> Vec<ClusterId> {
        self.count(heard);
        let round = self.control.step(|server, _| heard.healthy[server.index()], now);
        let old = std::mem::replace(&mut self.steering, round.steering);
        self.follow_homes(heard.serial_shares);
        let new = &self.steering;
        if self.homing.is_some() || !Arc::ptr_eq(&old.healthy, &new.healthy) {
            return (0..new.config.clusters.len()).map(ClusterId::from_index).collect();
        }
        let special =
            [&old, new].into_iter().flat_map(|steering| steering.spreads.keys().chain(steering.passes.keys()));
        let differs = |hosting: &&Hosting| {
            old.k(**hosting) != new.k(**hosting) || old.passes.get(hosting) != new.passes.get(hosting)
        };
        let mut changed: Vec<_> = special.filter(differs).map(|hosting| hosting.cluster).collect();
        changed.sort_unstable();
        changed.dedup();
        changed
    }

    fn clusters(&self, clients: usize, shares: &mut Vec<(usize, f64)>) {
        let (unit, indexed) = (self.units[clients], |(cluster, share): (ClusterId, f64)| (cluster.index(), share));
        match &self.homing {
            Some(homing) => shares.extend(homing.shares(&self.steering, unit).into_iter().map(indexed)),
            None => shares.extend(self.steering.seats.shares(unit).map(indexed)),
        }
    }

    fn serial_clusters(&self, clients: usize, serial: usize) -> Option<Vec<(ClusterId, f64)>> {
        let (unit, serial) = (self.units[clients], self.stage.serials[serial]);
        self.homing.is_some().then(|| self.steering.serial_shares(unit, self.stage.service, serial))
    }

    fn serial_mix(&self, cluster: ClusterId) -> Option<&[f64]> {
        self.mixes.get(cluster.index()).map(Vec::as_slice).filter(|mix| !mix.is_empty())
    }

    fn servers(&self, cluster: ClusterId, serial: usize, shares: &mut Vec<(ServerId, f64)>) {
        let (Stage { class, family, service, .. }, steering) = (self.stage, &self.steering);
        let hosting = Hosting { cluster, service: *service, serial: self.stage.serials[serial] };
        let pool = steering.pools(!steering.healthy.can_serve(cluster, *class, *family)).get(cluster, *class, *family);
        let (content, k) = (Content::new(&self.stage.service().name, hosting.serial), steering.k(hosting));
        let passed = steering.passes.get(&hosting).map_or(&[][..], |passed| passed);
        let share = 1.0 / usize::from(k).min(pool.servers.len()) as f64;
        shares.extend(pool.first(content, k, passed).map(|server| (pool.servers[server], share)));
    }
}

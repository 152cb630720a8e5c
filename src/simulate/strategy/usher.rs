//! Steers by the control loop and the tables that a router runs.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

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
    random: Rng,
}

impl<'a> Usher<'a> {
    /// `config` differs from the stage's only in settings that leave the map as it is.
    pub fn new(stage: &'a Stage, config: Arc<Config>) -> Self {
        let mut control = Control::new(config, Arc::clone(&stage.map), 1);
        let steering = control.step(|_, _| true, Duration::ZERO).steering;
        let unit = |network| steering.units.id(MapUnit { network, class: stage.class, family: stage.family });
        let units = stage.clients.iter().map(|clients| unit(clients.network)).collect();
        Self { stage, control, steering, units, random: Rng::with_seed(stage.seed) }
    }

    /// Counts what the workers would have counted, had they answered each query.
    fn count(&mut self, heard: &Heard) {
        let Steering { seats, tallies, config, .. } = &self.steering;
        let mut answers = vec![0.0; config.clusters.len()];
        for (&unit, &queries) in self.units.iter().zip(heard.queries) {
            tallies.add(unit, queries);
            seats.shares(unit).for_each(|(cluster, share)| answers[cluster.index()] += f64::from(queries) * share);
        }
        for (cluster, answers) in (0..).map(ClusterId).zip(answers) {
            let counts = self.stage.serials.iter().zip(heard.serial_shares).map(|(&serial, share)| {
                let count = (answers * share + self.random.f64()) as u64;
                (Hosting { cluster, service: self.stage.service, serial }, count as f64)
            });
            tallies.add_serials(counts.filter(|counted| counted.1 > 0.0));
        }
    }
}

impl Strategy for Usher<'_> {
    fn record(&mut self, report: Report, now: Duration) {
        self.control.record(report, now);
    }

    fn decide(&mut self, heard: &Heard, now: Duration) -> Vec<ClusterId> {
        self.count(heard);
        let round = self.control.step(|server, _| heard.healthy[server.index()], now);
        let (old, new) = (std::mem::replace(&mut self.steering, round.steering), &self.steering);
        if !Arc::ptr_eq(&old.healthy, &new.healthy) {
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
        shares.extend(self.steering.seats.shares(self.units[clients]).map(|(cluster, share)| (cluster.index(), share)));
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

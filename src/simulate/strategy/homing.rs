//! Divides the answers for a service with a home between the clusters that are opened and the homes.

use std::collections::BTreeMap;

use super::interface::Heard;
use crate::config::{ClusterId, Home};
use crate::simulate::stage::Stage;
use crate::steering::{Hosting, Steering, UnitId};

/// What one steering means for the serials.
pub struct Homing {
    home: Home,
    /// By cluster and serial.
    is_open: Vec<Vec<bool>>,
    /// By cluster: the share of demand whose serials it is opened for.
    open_shares: Vec<f64>,
}

impl Homing {
    pub fn new(home: Home, stage: &Stage, steering: &Steering, serial_shares: &[f64]) -> Self {
        let of_cluster = |cluster| {
            let is_open = |&serial| steering.opened.contains(&Hosting { cluster, service: stage.service, serial });
            stage.serials.iter().map(is_open).collect()
        };
        let is_open: Vec<Vec<_>> =
            (0..stage.config.clusters.len()).map(ClusterId::from_index).map(of_cluster).collect();
        let share = |open: &Vec<bool>| open.iter().zip(serial_shares).filter(|it| *it.0).map(|it| it.1).sum::<f64>();
        Self { home, open_shares: is_open.iter().map(|open| share(open).min(1.0)).collect(), is_open }
    }

    /// Of all serials together.
    pub fn shares(&self, steering: &Steering, unit: UnitId) -> Vec<(ClusterId, f64)> {
        steering.shares_with_home(unit, steering.home_unit(self.home, unit), |it| self.open_shares[it.index()])
    }

    /// Counts the queries towards their units. Returns by cluster and serial the answers that the cluster would have
    /// given, had all queries been for that serial.
    pub fn count(
        &self,
        steering: &Steering,
        units: &[UnitId],
        heard: &Heard,
        mut dither: impl FnMut() -> f64,
    ) -> Vec<Vec<f64>> {
        // By the cluster that is wished for, and the one that answers unless that is opened.
        let mut flows = BTreeMap::<(ClusterId, ClusterId), f64>::new();
        for (&unit, &queries) in units.iter().zip(heard.queries) {
            let (cold, mut closed) = (steering.home_unit(self.home, unit), 0.0);
            for (wished, share) in steering.seats.shares(unit) {
                let answers = f64::from(queries) * share;
                closed += answers * (1.0 - self.open_shares[wished.index()]);
                let homes = cold.into_iter().flat_map(|cold| steering.seats.shares(cold));
                for (home, share) in homes.chain(cold.is_none().then_some((wished, 1.0))) {
                    *flows.entry((wished, home)).or_default() += answers * share;
                }
            }
            let closed = ((closed + dither()) as u32).min(queries);
            steering.tallies.add(cold.unwrap_or(unit), closed);
            steering.tallies.add(unit, queries - closed);
        }
        let mut answers = vec![vec![0.0; heard.serial_shares.len()]; self.is_open.len()];
        for ((wished, home), flow) in flows {
            for (serial, &is_open) in self.is_open[wished.index()].iter().enumerate() {
                answers[if is_open { wished } else { home }.index()][serial] += flow;
            }
        }
        answers
    }
}

//! Moves demand off the clusters that are on a ramp, at the ramp's pace.
//!
//! Lowering a capacity would move nobody from a cluster that has room to spare, or no limit. So demand is placed both
//! with the cluster and without it, and answers follow each placement in proportion. Both keep to the capacities, and
//! so does any mixture.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::drain::{Drained, Progress};
use super::placement::{Placement, Placer};
use super::supply::Supply;
use crate::config::{ClassId, ClusterId, Config, Family};
use crate::steering::{Seats, UnitId, add_share};

/// Each stage costs a placement. If ramps stand at more than this many points, all go by quarters.
const MAX_STAGES: usize = 3;

#[derive(Debug, Default)]
pub struct Ramping {
    /// One for each stage, so that each starts from its own last prices.
    placers: Vec<Placer>,
}

/// The arguments of a placement, and the placer that made it.
pub struct Placed<'a> {
    pub placer: &'a Placer,
    pub supply: &'a Supply,
    pub demands: &'a [(UnitId, f64)],
    pub unsteered: &'a [f64],
    pub ceilings: &'a [f64],
}

impl Ramping {
    /// `placement` has every ramping cluster in full.
    pub fn apply(&mut self, config: &Config, placed: &Placed, placement: &mut Placement) {
        let Placed { placer, supply, demands, unsteered, ceilings } = *placed;
        let ramps = ramps(config, supply);
        let stages: BTreeSet<_> = ramps.iter().map(|ramp| ramp.2).collect();
        self.placers.resize_with(stages.len(), || placer.sibling());
        if stages.is_empty() {
            return;
        }
        let mut drained = Drained::clone(&supply.drained);
        let mut layers = Vec::new();
        for (&stage, staged) in stages.iter().rev().zip(&mut self.placers) {
            ramps.iter().filter(|ramp| ramp.2 == stage).for_each(|ramp| drained.add_class(ramp.0, ramp.1));
            let supply = supply.with_drained(config, Arc::new(drained.clone()));
            staged.keep_up_with(placer);
            layers.push((stage, staged.place(&supply, demands, unsteered, ceilings).seats));
        }
        placement.seats = mix(&placement.seats, &layers);
        placement.clusters = placer.sum_up(&placement.seats, demands);
    }
}

/// The classes that are partly gone from a cluster.
fn ramps(config: &Config, supply: &Supply) -> Vec<(ClusterId, ClassId, Progress)> {
    let mut ramps = Vec::new();
    for (index, class) in config.classes.iter().enumerate().filter(|_| !supply.drained.is_empty()) {
        let id = ClassId::from_index(index);
        for &cluster in &class.clusters {
            let servers = Family::BOTH.into_iter().flat_map(|family| &supply.pools.get(cluster, id, family).servers);
            ramps.push((cluster, id, supply.drained.pool(cluster, id, servers.copied())));
        }
    }
    let is_partial = |ramp: &(_, _, Progress)| Progress::NONE < ramp.2 && ramp.2 < Progress::WHOLE;
    ramps.retain(is_partial);
    if ramps.iter().map(|ramp| ramp.2).collect::<BTreeSet<_>>().len() > MAX_STAGES {
        let stride = Progress::WHOLE.0 / (MAX_STAGES as u8 + 1);
        ramps.iter_mut().for_each(|(.., Progress(percent))| *percent -= *percent % stride);
        ramps.retain(is_partial);
    }
    ramps
}

/// Each layer lacks the ramps that have come at least to its stage, and the stages fall. A unit that a layer leaves
/// without a working cluster stays where it was, until the ramp ends.
fn mix(whole: &Seats, layers: &[(Progress, Seats)]) -> Seats {
    let (mut mixed, mut shares) = (whole.clone(), Vec::<(ClusterId, f64)>::new());
    for unit in whole.units().filter(|&unit| !whole.is_down(unit)) {
        shares.clear();
        let mut add = |seats: &Seats, weight: f64| {
            seats.shares(unit).for_each(|(cluster, share)| add_share(&mut shares, cluster, share * weight));
        };
        let (mut seats, mut left) = (whole, 1.0);
        for (stage, layer) in layers.iter().take_while(|(_, layer)| !layer.is_down(unit)) {
            add(seats, left - stage.share());
            (seats, left) = (layer, stage.share());
        }
        add(seats, left);
        mixed.set(unit, &shares, false);
    }
    mixed
}

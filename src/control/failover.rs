//! Fits a finished round to the servers that work and are not drained now, without allocating again.
//!
//! It takes no account of capacity. The round that follows does.

use std::sync::Arc;

use foldhash::HashMap;

use super::bounding::renumber_passes;
use super::drain::Drained;
use super::round::Round;
use super::supply::Supply;
use crate::config::{ClassId, ClusterId, Config, Family, ServerId};
use crate::map::{Choice, Map};
use crate::steering::{MapUnit, Pools, Seats, Steering, UnitId, add_share};

/// Finds other clusters for units, among those that have a server in some pools.
struct Refuge<'a> {
    map: &'a Map,
    pools: &'a Pools,
    /// By class and family: whether any cluster has a server.
    is_served: Vec<[bool; 2]>,
    /// Where a unit goes when none of the choices that the map holds can serve, by the last of those. Finding out means
    /// ranking every cluster, so the first unit to ask decides for its neighbours.
    beyond: HashMap<(ClusterId, ClassId, Family), Option<ClusterId>>,
}

impl Round {
    /// `config` differs from the round's in nothing but its servers.
    pub fn amended(
        &self,
        config: &Arc<Config>,
        healthy: impl Fn(ServerId, Family) -> bool,
        drained: &Arc<Drained>,
    ) -> Self {
        let supply = Supply::drained(config, healthy, Arc::clone(drained));
        let mut round = Self { drained: Arc::clone(drained), ..self.clone() };
        let steering = &mut round.steering;
        if !Arc::ptr_eq(config, &steering.config) {
            renumber_passes(&mut steering.passes, &config.former_ids(&steering.config));
            steering.configured = Supply::new(config, |_, _| true).pools;
            steering.config = Arc::clone(config);
        }
        steering.healthy = Arc::clone(&supply.pools);
        steering.last_resort = supply.last_resort(&steering.configured);
        // Drains order the resorts of units that are down, which the pools do not show.
        if !(drained.is_empty() && self.drained.is_empty() && serve_alike(steering, &self.steering)) {
            steering.seats = Arc::new(reseat(steering, &supply.resorts));
        }
        for (index, state) in round.clusters.iter_mut().enumerate() {
            let capacity = supply.capacity(ClusterId::from_index(index));
            (state.capacity, state.class_capacity) = (capacity.total, capacity.classes.clone());
        }
        round
    }
}

fn serve_alike(one: &Steering, other: &Steering) -> bool {
    let is_alike = |cluster, class, family, is_down| {
        one.pools(is_down).can_serve(cluster, class, family) == other.pools(is_down).can_serve(cluster, class, family)
    };
    one.config.classes.iter().enumerate().all(|(index, class)| {
        let id = ClassId::from_index(index);
        let mut pools = class.clusters.iter().flat_map(|&cluster| Family::BOTH.map(|family| (cluster, family)));
        pools.all(|(cluster, family)| is_alike(cluster, id, family, false) && is_alike(cluster, id, family, true))
    })
}

pub(super) fn reseat(steering: &Steering, resorts: &[Supply]) -> Seats {
    let Steering { config, map, units, seats: former, healthy, configured, .. } = steering;
    let mut up = Refuge::new(config, map, healthy);
    let resorts = resorts.iter().map(|resort| &resort.pools).chain([configured]);
    let mut resorts: Vec<_> = resorts.map(|pools| Refuge::new(config, map, pools)).collect();
    let mut seats = Seats::clone(former);
    let mut shares = Vec::new();
    let end = units.id(MapUnit { network: map.end_of_used(), class: ClassId(0), family: Family::V4 });
    for id in (0..end.0).map(UnitId) {
        let unit = units.get(id);
        if !former.is_down(id) && former.shares(id).all(|(cluster, _)| up.can_serve(cluster, unit)) {
            continue;
        }
        up.seat(unit, former.shares(id), &mut shares);
        let is_down = shares.is_empty();
        for resort in &mut resorts {
            if shares.is_empty() {
                resort.seat(unit, former.shares(id), &mut shares);
            }
        }
        seats.set(id, &shares, is_down);
    }
    seats
}

impl<'a> Refuge<'a> {
    fn new(config: &Config, map: &'a Map, pools: &'a Pools) -> Self {
        let is_served = config.classes.iter().enumerate().map(|(index, class)| {
            let id = ClassId::from_index(index);
            Family::BOTH.map(|family| class.clusters.iter().any(|&cluster| pools.can_serve(cluster, id, family)))
        });
        Self { map, pools, is_served: is_served.collect(), beyond: HashMap::default() }
    }

    fn can_serve(&self, cluster: ClusterId, unit: MapUnit) -> bool {
        self.pools.can_serve(cluster, unit.class, unit.family)
    }

    /// Leaves `shares` empty if the unit may use none of the clusters.
    fn seat(
        &mut self,
        unit: MapUnit,
        former: impl Iterator<Item = (ClusterId, f64)>,
        shares: &mut Vec<(ClusterId, f64)>,
    ) {
        shares.clear();
        if !self.is_served[unit.class.index()][unit.family as usize] {
            return;
        }
        for (cluster, share) in former {
            let kept = Some(cluster).filter(|&cluster| self.can_serve(cluster, unit));
            let Some(cluster) = kept.or_else(|| self.next(unit, Some(cluster))) else { return };
            add_share(shares, cluster, share);
        }
        if shares.is_empty() {
            shares.extend(self.next(unit, None).map(|cluster| (cluster, 1.0)));
        }
    }

    /// Clusters before the `lost` one come last, because they have turned the unit away.
    fn next(&mut self, unit: MapUnit, lost: Option<ClusterId>) -> Option<ClusterId> {
        let (map, pools, MapUnit { network, class, family }) = (self.map, self.pools, unit);
        let first = |choices: &[Choice]| {
            choices.iter().map(|choice| choice.cluster).find(|&cluster| pools.can_serve(cluster, class, family))
        };
        let held = map.choices(network, class);
        let (before, after) = held.split_at(held.iter().position(|it| Some(it.cluster) == lost).unwrap_or(0));
        first(after).or_else(|| first(before)).or_else(|| {
            let (last, search) = (held.last()?.cluster, || first(&map.all_choices(network, class)));
            if map.rule(network, class).is_some_and(|rule| rule.only) {
                return search();
            }
            *self.beyond.entry((last, class, family)).or_insert_with(search)
        })
    }
}

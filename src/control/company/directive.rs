//! A round as a leader sends it. Each is whole, so a node that has missed some needs only the next.

use serde::{Deserialize, Serialize};

use super::tally::{Hosted, hosted, hosting};
use crate::config::{ClusterId, Config, MAX_ANSWERS};
use crate::control::decided::Decided;
use crate::control::placement::Seated;
use crate::control::round::Round;
use crate::map::Map;
use crate::steering::{Passes, Seats, Steering, UnitId, Units};

/// In place of a rank: the unit has no seat, or its seat is the next of `Directive::unusual`.
const UNSEATED: u8 = u8::MAX;
const UNUSUAL: u8 = u8::MAX - 1;

/// It fits only the config and the map that it was made for.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Directive {
    /// By unit, the position of its cluster among its choices. Nearly all are 0, so they compress to next to nothing.
    ranks: Vec<u8>,
    /// Seats that are split, down, or far along the list: whether it is down, and each cluster with its share.
    unusual: Vec<(bool, Vec<(u16, f32)>)>,
    spreads: Vec<(Hosted, u8)>,
    /// With servers by name, as the ids of joined ones differ between nodes.
    passes: Vec<(Hosted, Vec<String>)>,
    clusters: Vec<ClusterPart>,
    /// In order, which compresses well.
    opened: Vec<Hosted>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct ClusterPart {
    class_demand: Vec<f64>,
    spilled: f64,
    unsteered: f64,
    ceiling: Option<f64>,
}

impl Directive {
    pub fn new(Round { steering, clusters, .. }: &Round) -> Self {
        let Steering { config, map, units, seats, spreads, passes, opened, .. } = steering;
        let mut unusual = Vec::new();
        let rank = |id: UnitId| {
            let (unit, mut shares) = (units.get(id), seats.shares(id));
            let Some((cluster, _)) = shares.next() else { return UNSEATED };
            let rank = map.choices(unit.network, unit.class).iter().position(|choice| choice.cluster == cluster);
            rank.filter(|_| shares.next().is_none() && !seats.is_down(id)).map(|rank| rank as u8).unwrap_or_else(|| {
                unusual.push((seats.is_down(id), seats.shares(id).map(|(it, share)| (it.0, share as f32)).collect()));
                UNUSUAL
            })
        };
        let ranks = (0..units.count()).map(UnitId).map(rank).collect();

        let mut opened: Vec<_> = opened.iter().map(hosted).collect();
        opened.sort_unstable();
        let passes = passes.iter().map(|(hosting, servers)| {
            (hosted(hosting), servers.iter().map(|server| config.servers[server.index()].name.clone()).collect())
        });
        let clusters = clusters.iter().map(|state| ClusterPart {
            class_demand: state.class_demand.clone(),
            spilled: state.spilled,
            unsteered: state.unsteered,
            ceiling: state.ceiling,
        });
        Self {
            ranks,
            unusual,
            spreads: spreads.iter().map(|(hosting, &k)| (hosted(hosting), k)).collect(),
            passes: passes.collect(),
            clusters: clusters.collect(),
            opened,
        }
    }

    /// `None` if anything in it does not fit.
    pub fn read(&self, config: &Config, map: &Map) -> Option<Decided> {
        if self.clusters.len() != config.clusters.len() || !self.clusters.iter().all(|part| part.fits(config)) {
            return None;
        }
        let spread = |&(hosted, k): &(Hosted, u8)| {
            Some((hosting(config, hosted)?, k)).filter(|_| (1..=MAX_ANSWERS).contains(&k.into()))
        };
        let mut passes = Passes::default();
        for (hosted, names) in &self.passes {
            let hosting = hosting(config, *hosted)?;
            for server in names.iter().filter_map(|name| config.server_named(hosting.cluster, name).ok()) {
                passes.entry(hosting).or_default().try_push(server).ok()?;
            }
        }
        let seated = |part: &ClusterPart| Seated { class_demand: part.class_demand.clone(), spilled: part.spilled };
        Some(Decided {
            seats: self.seats(config, map)?,
            spreads: self.spreads.iter().map(spread).collect::<Option<_>>()?,
            passes,
            opened: self.opened.iter().map(|&hosted| hosting(config, hosted)).collect::<Option<_>>()?,
            seated: self.clusters.iter().map(seated).collect(),
            unsteered: self.clusters.iter().map(|part| part.unsteered).collect(),
            ceilings: self.clusters.iter().map(|part| part.ceiling.unwrap_or(f64::INFINITY)).collect(),
        })
    }

    fn seats(&self, config: &Config, map: &Map) -> Option<Seats> {
        let units = Units::new(config, map);
        if self.ranks.len() != units.count() {
            return None;
        }
        let part = |&(cluster, share): &(u16, f32)| {
            let fits = usize::from(cluster) < config.clusters.len() && share > 0.0 && share <= 1.0;
            fits.then_some((ClusterId(cluster), f64::from(share)))
        };
        let (mut seats, mut unusual) = (Seats::new(units.count()), self.unusual.iter());
        for (id, &rank) in (0..).map(UnitId).zip(&self.ranks).filter(|&(_, &rank)| rank != UNSEATED) {
            if rank == UNUSUAL {
                let (is_down, shares) = unusual.next()?;
                seats.set(id, &shares.iter().map(part).collect::<Option<Vec<_>>>()?, *is_down);
            } else {
                let unit = units.get(id);
                seats.set(id, &[(map.choices(unit.network, unit.class).get(usize::from(rank))?.cluster, 1.0)], false);
            }
        }
        Some(seats)
    }
}

impl ClusterPart {
    fn fits(&self, config: &Config) -> bool {
        let mut amounts = self.class_demand.iter().chain([&self.spilled, &self.unsteered]).chain(&self.ceiling);
        self.class_demand.len() == config.classes.len() && amounts.all(|amount| amount.is_finite())
    }
}

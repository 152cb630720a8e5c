//! What lets two nodes hold the same map: a digest of what the files gave, and a copy of what measurements changed.

use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::network::NetworkId;
use super::overlay::Overlay;
use super::ranking::Choice;
use super::score::{Basis, Measurement, Score};
use super::view::{Map, Ranked};
use crate::config::{ClassId, ClusterId, Prefix};

/// What posted measurements have changed in a map. It fits only a map with the same digest.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Adjustments {
    rankings: Vec<Ranking>,
    /// Each with its slot, or as a hole in a wider one.
    blocks: Vec<(Block, Option<u32>)>,
    busiest: Vec<(u32, Vec<Block>)>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Ranking {
    network: u32,
    home: u32,
    /// The cluster, the round trip and the loss.
    measurements: Vec<(u16, u32, f32)>,
    /// By class: the cluster, the score and its basis.
    lists: Vec<Vec<(u16, u32, Basis)>>,
}

type Block = (IpAddr, u8);

impl Map {
    /// The same for maps whose files put every address in the same network, and rank its clusters alike.
    pub fn digest(&self) -> u64 {
        let base = &self.base;
        *base.digest.get_or_init(|| {
            let mut hasher = Xxh3::new();
            base.lookup.digest(&mut hasher);
            for (index, network) in base.networks.iter().enumerate() {
                hasher.update(&network.key.to_le_bytes());
                for class in (0..base.class_count).map(ClassId::from_index) {
                    let choices = base.choices(NetworkId::from_index(index), class);
                    hasher.update(&[choices.len() as u8]);
                    choices.iter().for_each(|choice| hasher.update(&choice.cluster.0.to_le_bytes()));
                }
            }
            hasher.digest()
        })
    }

    /// The same map always gives the same bytes.
    pub fn adjustments(&self) -> Adjustments {
        let block = |prefix: &Prefix| (prefix.address(), prefix.length());
        let list = |list: &Vec<Choice>| list.iter().map(|it| (it.cluster.0, it.score.0, it.basis)).collect();
        let ranking = |(network, ranked): (&NetworkId, &Arc<Ranked>)| Ranking {
            network: network.0,
            home: ranked.home.0,
            measurements: ranked.measurements.iter().map(|(id, it)| (id.0, it.round_trip.0, it.loss as f32)).collect(),
            lists: ranked.lists.iter().map(list).collect(),
        };
        let blocks = self.overlay.iter().flat_map(|overlay| &overlay.blocks);
        let mut adjustments = Adjustments {
            rankings: self.ranked.iter().map(ranking).collect(),
            blocks: blocks.map(|(prefix, slot)| (block(prefix), slot.map(|slot| slot.0))).collect(),
            busiest: self.busiest.iter().map(|(id, prefixes)| (id.0, prefixes.iter().map(block).collect())).collect(),
        };
        adjustments.rankings.sort_unstable_by_key(|ranking| ranking.network);
        adjustments.busiest.sort_unstable_by_key(|busiest| busiest.0);
        adjustments
    }

    /// This map's files with another's adjustments. `None` if they name anything that is not here.
    pub fn adjusted(&self, adjustments: &Adjustments, clusters: usize) -> Option<Self> {
        let network = |id: u32, end: usize| Some(NetworkId(id)).filter(|id| id.index() < end);
        let cluster = |id: u16| Some(ClusterId(id)).filter(|id| id.index() < clusters);
        let prefix = |&(address, length): &Block| Prefix::new(address, length).ok();
        let choice = |&(id, score, basis)| Some(Choice { cluster: cluster(id)?, score: Score(score), basis });
        let measurement = |&(id, round_trip, loss): &(u16, u32, f32)| {
            let loss = Some(f64::from(loss)).filter(|loss| (0.0..=1.0).contains(loss))?;
            Some((cluster(id)?, Measurement { round_trip: Score(round_trip), loss }))
        };

        let mut map = Self::unmeasured(Arc::clone(&self.base));
        for Ranking { network: id, home, measurements, lists } in &adjustments.rankings {
            let home = network(*home, self.network_count())?;
            let lengths = (0..self.base.class_count).map(|at| self.base.choices(home, ClassId::from_index(at)).len());
            if !lists.iter().map(Vec::len).eq(lengths) {
                return None;
            }
            let ranked = Ranked {
                home,
                measurements: measurements.iter().map(measurement).collect::<Option<_>>()?,
                lists: lists.iter().map(|list| list.iter().map(choice).collect()).collect::<Option<_>>()?,
            };
            map.ranked.insert(network(*id, self.id_count())?, Arc::new(ranked));
        }
        for (id, blocks) in &adjustments.busiest {
            map.busiest.insert(network(*id, self.id_count())?, blocks.iter().map(prefix).collect::<Option<_>>()?);
        }
        let blocks = adjustments.blocks.iter().map(|(block, slot)| {
            let slot = slot.map(NetworkId);
            Some((prefix(block)?, slot)).filter(|_| slot.is_none_or(|slot| map.ranked.contains_key(&slot)))
        });
        let blocks: Vec<_> = blocks.collect::<Option<_>>()?;
        map.overlay = (!blocks.is_empty()).then(|| Overlay::new(blocks));
        Some(map)
    }
}

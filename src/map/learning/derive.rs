//! Decides which networks are ranked anew, and which prefixes leave theirs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::blend::{blend, rank};
use super::pieces::{self, Piece};
use super::slots::{self, Group, MAX_BLOCKS, Signature};
use super::store::RoundTrips;
use crate::config::{ClassId, ClusterId, Prefix};
use crate::map::network::NetworkId;
use crate::map::overlay::Overlay;
use crate::map::score::{Measured, Measurement};
use crate::map::view::{Map, Ranked};

/// So many prefixes, and such a share of those that compare clusters, speak for the rest of their network. A few
/// may be one provider's bad route.
const TO_AGREE: Quorum = Quorum { prefixes: 16, share: 0.75 };

/// Lower, so that a network does not go back and forth at the threshold.
const TO_KEEP_AGREEING: Quorum = Quorum { prefixes: 8, share: 0.6 };

/// Enough that pings to them reach the quorum although half go unanswered.
const BUSIEST_KEPT: usize = 2 * TO_AGREE.prefixes;

struct Quorum {
    prefixes: usize,
    share: f64,
}

/// What the measurements have done to a map.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Effects {
    /// The files' networks that are ranked by them.
    pub networks: usize,
    pub slots: usize,
    /// Blocks that are ranked apart from their network.
    pub prefixes: usize,
    /// Those that would be, if there were room.
    pub left_out: usize,
}

struct Derivation<'a> {
    previous: &'a Map,
    next: Map,
    groups: Vec<Group>,
    /// Blocks that rank as their network does, inside a wider prefix that may not.
    holes: Vec<Prefix>,
}

impl RoundTrips {
    /// The map to follow `previous`, with the same files and the same range of ids.
    pub fn derive(&self, previous: &Map, now: Duration) -> (Map, Effects) {
        let (mut pieces, unfinished) = pieces::cut(&previous.base, self, now);
        let next = Map::unmeasured(Arc::clone(&previous.base));
        let mut derivation = Derivation { previous, next, groups: Vec::new(), holes: Vec::new() };
        for pieces in pieces.chunk_by_mut(|a, b| a.home == b.home) {
            pieces.sort_by(|a, b| b.activity.total_cmp(&a.activity));
            derivation.add_network(pieces[0].home, pieces);
        }
        drop(pieces);
        derivation.finish(unfinished)
    }
}

impl Derivation<'_> {
    /// `pieces` come busiest first.
    fn add_network(&mut self, home: NetworkId, pieces: &[Piece]) {
        let (previous, base) = (self.previous, &*self.previous.base);
        let network = base.network(home);
        let whole = pieces.iter().find(|piece| network.is_one_block && piece.block == network.example);
        let agreed = if whole.is_some() { Box::default() } else { self.agreement(home, pieces) };
        if whole.is_some() || !agreed.is_empty() {
            let measurements = blend(base, home, &agreed, whole.map_or(&[], |whole| &whole.readings));
            self.next.ranked.insert(home, rank(base, home, measurements, |class| previous.choices(home, class)));
        }

        let usual = || (0..base.class_count).map(|class| self.next.choices(home, ClassId::from_index(class)));
        let usual_signature = slots::signature(usual());
        let usual_firsts: Vec<_> = usual().filter_map(|list| Some(list.first()?.cluster)).collect();
        // A private prefix that stayed in its network would be steered by its resolver.
        let is_private = base.private == Some(home);
        let mut groups = BTreeMap::<Signature, Group>::new();
        let (mut staying, mut holes) = (Vec::new(), Vec::new());
        for piece in pieces {
            let ranked = self.rank_piece(piece, &agreed, &self.next);
            let signature = ranked.signature();
            if whole.is_some_and(|whole| whole.block == piece.block) || (signature == usual_signature && !is_private) {
                staying.push(piece.block);
                holes.extend(piece.is_nested.then_some(piece.block));
                continue;
            }
            let changes_first_choice = ranked.first_choices() != usual_firsts;
            let group = Group { ranked, blocks: Vec::new(), activity: 0.0, changes_first_choice };
            let group = groups.entry(signature).or_insert(group);
            group.blocks.push(piece.block);
            group.activity += piece.activity;
        }
        if !groups.is_empty() {
            self.holes.append(&mut holes);
        }
        self.groups.extend(groups.into_values());
        self.note_busiest(home, &staying);
    }

    /// A piece defends the order of its slot if it had one, and else that of its network in `map`.
    fn rank_piece(&self, piece: &Piece, agreed: &Measured, map: &Map) -> Ranked {
        let base = &self.previous.base;
        let was_in = self.previous.locate(piece.block.address()).network;
        let map = if was_in == piece.home { map } else { self.previous };
        rank(base, piece.home, blend(base, piece.home, agreed, &piece.readings), |class| map.choices(was_in, class))
    }

    /// The typical measurements of the prefixes that agree on their first choices, if enough do.
    fn agreement(&self, home: NetworkId, pieces: &[Piece]) -> Box<Measured> {
        let quorum = if self.previous.ranked.contains_key(&home) { TO_KEEP_AGREEING } else { TO_AGREE };
        // A prefix that one cluster has measured compares nothing, and addresses without a place share nothing.
        let voters = pieces.iter().filter(|piece| piece.readings.len() > 1);
        // A prefix has one vote, however many pieces it was cut into.
        let voters: BTreeMap<_, _> = voters.map(|piece| (piece.prefix, piece)).collect();
        if voters.len() < quorum.prefixes || self.previous.network(home).place.location.is_none() {
            return Box::default();
        }
        let mut camps = BTreeMap::<_, Vec<_>>::new();
        for piece in voters.values() {
            let ranked = self.rank_piece(piece, &[], self.previous);
            camps.entry(ranked.first_choices()).or_default().push(ranked.measurements);
        }
        let needed = quorum.prefixes.max((voters.len() as f64 * quorum.share).ceil() as usize);
        camps.values().find(|camp| camp.len() >= needed).map(|camp| medians(camp)).unwrap_or_default()
    }

    fn note_busiest(&mut self, network: NetworkId, blocks: &[Prefix]) {
        self.next.busiest.insert(network, blocks.iter().copied().take(BUSIEST_KEPT).collect());
    }

    fn finish(mut self, unfinished: usize) -> (Map, Effects) {
        let wanted: usize = self.groups.iter().map(|group| group.blocks.len()).sum();
        let networks = self.next.ranked.len();
        let mut blocks = Vec::new();
        for (slot, group) in slots::assign(self.previous, std::mem::take(&mut self.groups)) {
            blocks.extend(group.blocks.iter().map(|&block| (block, Some(slot))));
            self.note_busiest(slot, &group.blocks);
            self.next.ranked.insert(slot, group.ranked);
        }
        let (slots, prefixes) = (self.next.ranked.len() - networks, blocks.len());
        if prefixes > 0 {
            blocks.extend(self.holes.iter().take(MAX_BLOCKS).map(|&hole| (hole, None)));
            self.next.overlay = Some(Overlay::new(&blocks));
        }
        let left_out = wanted - prefixes + unfinished + self.holes.len().saturating_sub(MAX_BLOCKS);
        (self.next, Effects { networks, slots, prefixes, left_out })
    }
}

/// For each cluster that more than half of the prefixes have measured.
fn medians(prefixes: &[Box<Measured>]) -> Box<Measured> {
    let mut by_cluster = BTreeMap::<ClusterId, Vec<Measurement>>::new();
    for &(cluster, measurement) in prefixes.iter().flatten() {
        by_cluster.entry(cluster).or_default().push(measurement);
    }
    by_cluster.retain(|_, all| all.len() * 2 > prefixes.len());
    let median = |mut all: Vec<Measurement>| {
        let middle = all.len() / 2;
        let round_trip = all.select_nth_unstable_by_key(middle, |it| it.round_trip).1.round_trip;
        Measurement { round_trip, loss: all.select_nth_unstable_by(middle, |a, b| a.loss.total_cmp(&b.loss)).1.loss }
    };
    by_cluster.into_iter().map(|(cluster, all)| (cluster, median(all))).collect()
}

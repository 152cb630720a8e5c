//! Decides which networks are ranked anew, and which prefixes leave theirs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::blend::blend;
use super::memory::{Memory, Question};
use super::pieces::{self, Piece};
use super::slots::{self, Group, MAX_BLOCKS};
use super::store::RoundTrips;
use crate::config::{ClassId, ClusterId, Prefix};
use crate::map::network::NetworkId;
use crate::map::overlay::Overlay;
use crate::map::score::{Measured, Measurement};
use crate::map::view::{Map, Verdict};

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
    memory: Memory<'a>,
    groups: Vec<Group>,
    /// Blocks that rank as their network does, inside a wider prefix that may not.
    holes: Vec<Prefix>,
}

impl RoundTrips {
    /// The map to follow `previous`, with the same files and the same range of ids.
    pub fn derive(&self, previous: &Map, now: Duration) -> (Map, Effects) {
        let (mut pieces, unfinished) = pieces::cut(&previous.base, self, now);
        let next = Map::unmeasured(Arc::clone(&previous.base));
        let mut derivation =
            Derivation { previous, next, memory: Memory::of(previous), groups: Vec::new(), holes: Vec::new() };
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
            let readings = whole.map_or(&[][..], |whole| &whole.readings);
            let question = Question { home, agreed: &agreed, readings, standing: (previous, home) };
            self.next.ranked.insert(home, self.memory.ranked(&question));
        }

        let usual = Verdict::of((0..base.class_count).map(|class| self.next.choices(home, ClassId::from_index(class))));
        // A private prefix that stayed in its network would be steered by its resolver.
        let is_private = base.private == Some(home);
        let mut groups = BTreeMap::new();
        let (mut staying, mut holes) = (Vec::new(), Vec::new());
        for piece in pieces {
            let question = question(piece, &agreed, previous, &self.next);
            let is_whole = whole.is_some_and(|whole| whole.block == piece.block);
            let verdict = (!is_whole).then(|| self.memory.verdict(&question));
            let Some(verdict) = verdict.filter(|verdict| verdict.signature != usual.signature || is_private) else {
                staying.push(piece.block);
                holes.extend(piece.is_nested.then_some(piece.block));
                continue;
            };
            let changes_first_choice = verdict.first_choices != usual.first_choices;
            let group = groups.entry(verdict).or_insert_with(|| Group {
                ranked: self.memory.ranked(&question),
                blocks: Vec::new(),
                activity: 0.0,
                changes_first_choice,
            });
            group.blocks.push(piece.block);
            group.activity += piece.activity;
        }
        if !groups.is_empty() {
            self.holes.append(&mut holes);
        }
        self.groups.extend(groups.into_values());
        self.note_busiest(home, &staying);
    }

    /// The typical measurements of the prefixes that agree on their first choices, if enough do.
    fn agreement(&mut self, home: NetworkId, pieces: &[Piece]) -> Box<Measured> {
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
            let verdict = self.memory.verdict(&question(piece, &[], self.previous, self.previous));
            camps.entry(verdict.first_choices.clone()).or_default().push(piece);
        }
        let needed = quorum.prefixes.max((voters.len() as f64 * quorum.share).ceil() as usize);
        let camp = camps.values().find(|camp| camp.len() >= needed).into_iter().flatten();
        medians(&Vec::from_iter(camp.map(|piece| blend(&self.previous.base, home, &[], &piece.readings))))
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
            self.next.overlay = Some(Overlay::new(blocks));
        }
        let left_out = wanted - prefixes + unfinished + self.holes.len().saturating_sub(MAX_BLOCKS);
        self.next.remembered = self.memory.finish();
        (self.next, Effects { networks, slots, prefixes, left_out })
    }
}

/// A piece defends the order of its slot if it had one, and else that of its network in `usual`.
fn question<'a>(piece: &'a Piece, agreed: &'a Measured, previous: &'a Map, usual: &'a Map) -> Question<'a> {
    let was_in = previous.locate(piece.block.address()).network;
    let standing = (if was_in == piece.home { usual } else { previous }, was_in);
    Question { home: piece.home, agreed, readings: &piece.readings, standing }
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

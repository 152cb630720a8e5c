//! What the nodes of a fleet tell each other of their keys, and which of them may sign. No secret is in it.
//!
//! Each node writes only its own records. The keys that follow from one another by rolls are a *line*, and the
//! earliest line is the fleet's, so a new node displaces nobody even if it is the first to find an emptied store.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::key_file::{KeyFile, KeyId};
use super::schedule::{Progress, Schedule};
use super::signed::SignedZone;
use crate::state::{Ledger, Stamp};

pub const HOLDINGS_FILE: &str = "fleet-keys.json";

const DAY: u64 = 86_400;
/// A node that has not renewed its records for this long has left, and holds up no roll. They are renewed daily.
const LEFT_AFTER: u64 = 3 * DAY;

/// By `ZONE NODE`.
pub type Holdings = Ledger<String, Holding>;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holding {
    /// `None` for a node that has never had the fleet's keys.
    line: Option<Line>,
    /// The keys of the line that no node may lack, unless another has them as `former`.
    anchors: BTreeSet<KeyId>,
    former: BTreeSet<KeyId>,
    /// The keys that the node publishes, and since when.
    held: BTreeMap<KeyId, u64>,
    renewed_at: u64,
}

/// The least is the fleet's.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Line {
    started_over_at: Reverse<u64>,
    since: u64,
    founder: String,
}

/// One zone in the fleet, as one node sees it.
pub struct FleetView<'a> {
    node: &'a str,
    holdings: BTreeMap<&'a str, &'a Holding>,
}

impl<'a> FleetView<'a> {
    /// By zone.
    pub fn all(ledger: &'a Holdings, node: &'a str) -> BTreeMap<&'a str, Self> {
        let mut views = BTreeMap::new();
        for (key, holding) in ledger.entries() {
            let Some((zone, holder)) = key.split_once(' ') else { continue };
            views.entry(zone).or_insert_with(|| Self::empty(node)).holdings.insert(holder, holding);
        }
        views
    }

    pub fn empty(node: &'a str) -> Self {
        Self { node, holdings: BTreeMap::new() }
    }

    /// `ledger` with what `node` has to tell of its `zones`. A zone's draft key claims it if no node has a key.
    pub fn told<'z>(
        ledger: &Holdings,
        stamp: &Stamp,
        zones: impl Iterator<Item = (&'z SignedZone, Option<&'z KeyFile>)>,
        now: u64,
    ) -> Holdings {
        let (node, mut told) = (&*stamp.node, ledger.clone());
        let mut views = FleetView::all(ledger, node);
        for (zone, draft) in zones {
            let view = views.remove(&*zone.name).unwrap_or(FleetView::empty(node));
            let drafted = draft.filter(|_| view.is_open_to(zone, draft));
            let drafted = drafted.map(|key| Schedule::new(vec![key.clone()], Progress::default()));
            let holding = view.own_holding(zone, drafted.as_ref().unwrap_or(&zone.schedule), now);
            if view.holdings.get(node) != Some(&&holding) {
                told.write(format!("{} {node}", zone.name), Some(holding), stamp.clone());
            }
        }
        for (zone, _) in views.iter().filter(|(_, view)| view.holdings.contains_key(node)) {
            told.write(format!("{zone} {node}"), None, stamp.clone());
        }
        told
    }

    /// Whether some node has signed the zone.
    pub fn is_claimed(&self) -> bool {
        self.line().is_some()
    }

    /// Whether the fleet's key is this one, which is in no file yet.
    pub fn has_chosen(&self, draft: &KeyFile) -> bool {
        self.anchors().contains(&draft.id())
    }

    /// The other nodes that have lately told of the zone.
    pub fn others(&self, now: u64) -> impl Iterator<Item = &'a str> {
        self.present(now).map(|(node, _)| node).filter(|&node| node != self.node)
    }

    /// Why this node must not answer for the zone.
    pub fn refusal(&self, zone: &SignedZone) -> Option<String> {
        let missing = self.missing(zone, &zone.schedule);
        let Some(first) = missing.first() else {
            return zone.schedule.is_empty().then(|| "it has no key, and makes none until NATS is reached".to_owned());
        };
        let holder = self.holdings.iter().find(|(node, it)| **node != self.node && it.held.contains_key(first));
        let source = holder.map_or("a backup".to_owned(), |(node, _)| format!("the node {node}"));
        Some(format!(
            "the fleet signs it with key {first}, which this node lacks; replace {} with those files from {source}, and \
             reload. If the fleet's keys are gone for good, run `usher dnssec ds {} --start-over`",
            zone.folder.pattern(),
            zone.name
        ))
    }

    /// Each node that lacks a key which another publishes, with that key.
    pub(super) fn lacking(&self, zone: &SignedZone, now: u64) -> Vec<(&'a str, KeyId)> {
        let (line, former) = (self.line(), self.former());
        let own: BTreeSet<_> = zone.schedule.published(now).map(KeyFile::id).collect();
        let others = || self.present(now).filter(|(node, _)| *node != self.node);
        let theirs = others().filter(|(_, it)| it.line.as_ref() == line).flat_map(|(_, it)| it.held.keys());
        let counted = own.iter().filter(|_| self.missing(zone, &zone.schedule).is_empty());
        let wanted: BTreeSet<_> = theirs.chain(counted).filter(|id| !former.contains(id)).collect();
        let mut lacking = Vec::new();
        for id in wanted {
            lacking.extend((!zone.schedule.has(id)).then(|| (self.node, id.clone())));
            lacking.extend(others().filter(|(_, it)| !it.held.contains_key(id)).map(|(node, _)| (node, id.clone())));
        }
        lacking
    }

    /// When the last node began to publish `key`.
    pub(super) fn held_by_all_since(&self, key: &KeyId, now: u64) -> Option<u64> {
        self.present(now).filter_map(|(_, it)| it.held.get(key).copied()).max()
    }

    /// Whether the operator has told some node that the parent points to `key`.
    pub(super) fn relies_on(&self, key: &KeyId) -> bool {
        self.anchors().contains(key)
    }

    fn is_open_to(&self, zone: &SignedZone, draft: Option<&KeyFile>) -> bool {
        zone.schedule.is_empty() && (!self.is_claimed() || draft.is_some_and(|key| self.has_chosen(key)))
    }

    fn own_holding(&self, zone: &SignedZone, schedule: &Schedule, now: u64) -> Holding {
        let before = self.holdings.get(self.node).map_or_else(Holding::default, |&it| it.clone());
        let since = |id: KeyId| (id.clone(), before.held.get(&id).copied().unwrap_or(now));
        let held = schedule.published(now).map(KeyFile::id).map(since).collect();
        let renewed_at = if now.abs_diff(before.renewed_at) < DAY { before.renewed_at } else { now };
        if schedule.is_empty() || !self.missing(zone, schedule).is_empty() {
            return Holding { held, renewed_at, ..before };
        }
        let anchors: BTreeSet<_> = schedule.anchors(now).into_iter().map(KeyFile::id).collect();
        let Some(line) = self.line_for(zone) else {
            let started_over_at = Reverse(zone.memory.started_over_at);
            let line = Some(Line { started_over_at, since: now, founder: self.node.to_owned() });
            return Holding { line, anchors, former: BTreeSet::new(), held, renewed_at };
        };
        let is_confirmed = schedule.confirmation(now).is_some();
        let is_past = |key: &&KeyFile| {
            key.timing.has_stopped(now) || is_confirmed && key.timing.is_active(now) && !anchors.contains(&key.id())
        };
        let past = schedule.keys().iter().filter(is_past).map(KeyFile::id);
        // A key is worth naming only while some record still has it.
        let is_named = |id: &KeyId| self.of_line().any(|it| it.anchors.contains(id) || it.held.contains_key(id));
        let former = past.chain(self.former().into_iter().cloned()).filter(is_named).collect();
        // With the fleet's, so that they outlast the record of the node that told of them.
        let anchors = anchors.iter().chain(self.anchors()).cloned().collect::<BTreeSet<_>>();
        Holding { line: Some(line.clone()), anchors: &anchors - &former, former, held, renewed_at }
    }

    /// The fleet's anchors that are not in `schedule`.
    fn missing(&self, zone: &SignedZone, schedule: &Schedule) -> Vec<&'a KeyId> {
        let anchors = self.line_for(zone).map(|_| self.anchors()).unwrap_or_default();
        anchors.into_iter().filter(|id| !schedule.has(id)).collect()
    }

    /// `None` also if the operator has since started over on this node.
    fn line_for(&self, zone: &SignedZone) -> Option<&'a Line> {
        self.line().filter(|line| line.started_over_at.0 >= zone.memory.started_over_at)
    }

    /// When the fleet's keys last started over; 0 for never.
    pub(super) fn started_over_at(&self) -> u64 {
        self.line().map_or(0, |line| line.started_over_at.0)
    }

    fn line(&self) -> Option<&'a Line> {
        self.holdings.values().filter_map(|&it| it.line.as_ref()).min()
    }

    fn of_line(&self) -> impl Iterator<Item = &'a Holding> {
        let line = self.line();
        self.holdings.values().copied().filter(move |it| line.is_some() && it.line.as_ref() == line)
    }

    fn anchors(&self) -> BTreeSet<&'a KeyId> {
        &self.of_line().flat_map(|it| &it.anchors).collect::<BTreeSet<_>>() - &self.former()
    }

    fn former(&self) -> BTreeSet<&'a KeyId> {
        self.of_line().flat_map(|it| &it.former).collect()
    }

    fn present(&self, now: u64) -> impl Iterator<Item = (&'a str, &'a Holding)> {
        let all = self.holdings.iter().map(|(&node, &it)| (node, it));
        all.filter(move |(_, it)| now.saturating_sub(it.renewed_at) < LEFT_AFTER)
    }
}

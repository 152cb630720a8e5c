//! The keys that a router holds, and what it makes of them at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use crate::config::parse_origin;
use crate::dnssec::{Limits, Signing, ZoneKeys, Zones};
use crate::router::setup::Tables;
use crate::state::keys::{
    FleetView, HOLDINGS_FILE, Holding, Holdings, KeyFile, Memory, SignedZone, SignedZones, ZoneReport,
};
use crate::state::{LedgerFile, Stamp, StateDir};
use crate::zone::{Catalog, WireName};

/// Seconds between looks when nothing is due: for a failed write, a node that has left, or a clock that was set.
const REVIEW: u64 = 60;

pub(super) struct Custody {
    state: StateDir,
    catalog: Arc<Catalog>,
    zones: BTreeMap<String, Kept>,
    limits: Limits,
    fleet: Option<Company>,
    /// What is in force holds within these times. It is empty after a change.
    settled: std::ops::Range<u64>,
    /// What has been logged and still holds, so that it is logged once.
    troubles: BTreeSet<(String, String)>,
}

struct Kept {
    zone: SignedZone,
    /// In a fleet, a first key that is stored only once the fleet has chosen it.
    draft: Option<KeyFile>,
    /// It has been served unsigned by this process, and may stay so until the fleet has answered.
    was_unsigned: bool,
    /// The last time at which its keys could sign. They stay as they were then, rather than run out.
    sound_at: u64,
}

struct Company {
    node: String,
    holdings: Holdings,
    file: LedgerFile<String, Holding>,
    /// What the store was last asked to hold.
    proposed: Option<Holdings>,
}

impl Custody {
    pub fn new(tables: &Tables, zones: SignedZones) -> Self {
        let state = StateDir::new(&tables.config.state_dir);
        let fleet = tables.config.fleet.as_ref().map(|fleet| {
            let (file, holdings) = LedgerFile::open(state.clone(), HOLDINGS_FILE);
            Company { node: fleet.node.clone(), holdings, file, proposed: None }
        });
        let (catalog, limits) = (Arc::clone(&tables.catalog), zones.limits);
        let mut custody =
            Self { state, catalog, zones: BTreeMap::new(), limits, fleet, settled: 0..0, troubles: BTreeSet::new() };
        custody.replace(tables, zones);
        custody
    }

    pub fn check(&self, zones: &SignedZones, now: u64) -> anyhow::Result<()> {
        let mut pairs = zones.zones.iter().filter_map(|zone| Some((zone, self.zones.get(&zone.name)?)));
        pairs.try_for_each(|(zone, kept)| zone.check_against(&kept.zone, now))
    }

    /// Adds the zones that are not signed yet.
    pub fn admit(&mut self, zones: &SignedZones) {
        for zone in &zones.zones {
            let was_unsigned = serves(&self.catalog, &zone.origin);
            let kept = || Kept { zone: zone.clone(), draft: None, was_unsigned, sound_at: zone.read_at };
            self.zones.entry(zone.name.clone()).or_insert_with(kept);
        }
        self.settled = 0..0;
    }

    pub fn replace(&mut self, tables: &Tables, SignedZones { zones, limits, .. }: SignedZones) {
        for zone in Memory::forget_others(&self.state, zones.iter().map(|zone| &zone.folder.zone)) {
            tracing::warn!(zone, "a zone is no longer signed; validation fails while its parent has a DS for it");
        }
        let mut before = std::mem::take(&mut self.zones);
        for zone in zones {
            let kept = match before.remove(&zone.name) {
                // Its first key was stored after the reload had looked.
                Some(kept) if zone.schedule.is_empty() && kept.draft.is_some() => kept,
                Some(kept) => Kept { sound_at: zone.read_at, zone, ..kept },
                None => Kept { sound_at: zone.read_at, zone, draft: None, was_unsigned: false },
            };
            self.zones.insert(kept.zone.name.clone(), kept);
        }
        (self.catalog, self.limits, self.settled) = (Arc::clone(&tables.catalog), limits, 0..0);
    }

    /// Takes in what the store holds, and returns that with this node's records.
    pub fn propose(&mut self, stored: &Holdings, now: Duration) -> Holdings {
        let Some(fleet) = &mut self.fleet else { return stored.clone() };
        if !fleet.holdings.merge(stored).is_empty() {
            self.settled = 0..0;
        }
        for kept in self.zones.values_mut().filter(|kept| kept.zone.schedule.is_empty() && kept.draft.is_none()) {
            kept.draft = kept.zone.draft_key(now.as_secs()).ok();
        }
        let zones = self.zones.values().map(|kept| (&kept.zone, kept.draft.as_ref()));
        let told = FleetView::told(&fleet.holdings, &Stamp::new(&fleet.node, now), zones, now.as_secs());
        fleet.proposed.insert(told).clone()
    }

    /// A node's own records count only once the store has them, so that of two claims only one is ever acted on.
    pub fn conclude(&mut self, has_reached_store: bool) {
        let Some(fleet) = &mut self.fleet else { return };
        let proposed = fleet.proposed.take().filter(|_| has_reached_store);
        if proposed.is_some_and(|proposed| !fleet.holdings.merge(&proposed).is_empty()) {
            self.settled = 0..0;
        }
        fleet.file.save(&fleet.holdings);
    }

    /// Puts in force what is right at `now`, if that may have changed.
    pub fn settle(&mut self, signing: &Signing, now: u64) {
        if self.settled.contains(&now) {
            return;
        }
        let (mut installed, mut troubles, mut until) = (Zones::default(), BTreeSet::new(), now + REVIEW);
        let mut views = self.fleet.as_ref().map(Company::views).unwrap_or_default();
        for (name, kept) in &mut self.zones {
            let view = self.fleet.as_ref().map(|it| views.remove(&**name).unwrap_or(FleetView::empty(&it.node)));
            let keys = kept.settle(view.as_ref(), now, &mut |trouble| _ = troubles.insert((name.clone(), trouble)));
            installed.extend(keys.map(|keys| (Box::from(&*kept.zone.origin), keys)));
            let changes = kept.zone.schedule.changes_after(now).chain(kept.zone.switch_at(view.as_ref(), now));
            until = changes.filter(|&time| time > now).fold(until, u64::min);
        }
        for (name, view) in views {
            let is_served = parse_origin(name).is_ok_and(|name| serves(&self.catalog, &WireName::from(&name)));
            let signer = view.others(now).next().filter(|_| is_served);
            let trouble = |node| format!("{node} signs the zone and this node does not; that is bogus under a DS");
            troubles.extend(signer.map(|node| (name.to_owned(), trouble(node))));
        }
        signing.install(installed, self.limits);
        for (zone, trouble) in troubles.difference(&self.troubles) {
            tracing::error!(zone, trouble, "DNSSEC needs attention");
        }
        (self.troubles, self.settled) = (troubles, now..until);
    }

    pub fn reports(&self, now: u64) -> Vec<ZoneReport> {
        let mut views = self.fleet.as_ref().map(Company::views).unwrap_or_default();
        let report = |(name, kept): (&String, &Kept)| {
            let view = self.fleet.as_ref().map(|it| views.remove(&**name).unwrap_or(FleetView::empty(&it.node)));
            let mut report = kept.zone.report(view.as_ref(), now);
            report.refused.take_if(|_| kept.stays_unsigned(view.as_ref()));
            report
        };
        self.zones.iter().map(report).collect()
    }
}

impl Company {
    fn views(&self) -> BTreeMap<&str, FleetView<'_>> {
        FleetView::all(&self.holdings, &self.node)
    }
}

impl Kept {
    /// `None` leaves the zone unsigned.
    fn settle(&mut self, view: Option<&FleetView>, now: u64, complain: &mut dyn FnMut(String)) -> Option<ZoneKeys> {
        let chosen = self.draft.as_ref().filter(|&key| view.is_some_and(|view| view.has_chosen(key)));
        if let Some(key) = chosen.filter(|_| self.zone.schedule.is_empty())
            && let Err(error) = self.zone.begin_with(key, now)
        {
            complain(format!("{error:#}"));
        }
        if self.stays_unsigned(view) {
            return None;
        }
        self.was_unsigned = false;
        if let Some((view, refusal)) = view.and_then(|view| Some((view, view.refusal(&self.zone)?))) {
            // Otherwise the first word from NATS is only a moment away, or the link says why not.
            if view.is_claimed() {
                complain(format!("every query fails, as {refusal}"));
                self.zone.forget();
            }
            return Some(ZoneKeys::Refused);
        }
        match self.zone.schedule.check(now) {
            Ok(()) => self.sound_at = now,
            Err(error) => complain(format!("the keys stay as they were, against the times in their files: {error}")),
        }
        if let Err(error) = self.zone.remember(self.sound_at) {
            complain(format!("a loss of the keys would go unnoticed: {error:#}"));
        }
        view.and_then(|_| self.zone.report(view, now).shortfall()).into_iter().for_each(complain);
        let is_held = self.zone.is_held(view, self.sound_at);
        Some(ZoneKeys::Ready(self.zone.schedule.keyset(&self.zone.origin, self.sound_at, is_held)))
    }

    fn stays_unsigned(&self, view: Option<&FleetView>) -> bool {
        self.was_unsigned && self.zone.schedule.is_empty() && view.is_some_and(|view| !view.is_claimed())
    }
}

fn serves(catalog: &Catalog, origin: &[u8]) -> bool {
    catalog.zone_of(origin).is_some_and(|zone| zone.origin() == origin)
}

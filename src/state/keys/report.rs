//! Says where a zone's keys stand, and what the operator is to do next.

use data_encoding::HEXUPPER;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::holdings::FleetView;
use super::key_file::KeyFile;
use super::signed::SignedZone;

/// The keys of one signed zone. Times are Unix seconds.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct ZoneReport {
    pub zone: String,
    /// A shell's pattern for its files.
    pub files: String,
    pub stage: Stage,
    /// When the stage began, if that is known.
    pub stage_time: Option<u64>,
    /// What the operator is to do next.
    pub next_step: String,
    /// From when that is safe; null if it waits for no time.
    pub safe_time: Option<u64>,
    /// Why this node answers SERVFAIL for the zone; null if it answers.
    pub refused: Option<String>,
    /// The DS records that the parent should have now, as in a zone file.
    pub ds: Vec<String>,
    /// The oldest first.
    pub keys: Vec<KeyReport>,
    /// The nodes of the fleet that lack a key.
    pub lacking: Vec<Lack>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// It has no key yet.
    Keyless,
    Signed,
    /// A new key signs beside the old, but some caches or nodes do not know it.
    Introducing,
    /// The parent may change its DS.
    AwaitingParent,
    /// The parent has changed its DS, and the old key still signs.
    Confirmed,
    /// CDS asks the parent to remove its DS.
    Withdrawn,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct KeyReport {
    pub tag: u16,
    pub algorithm: String,
    pub state: KeyState,
    /// Since it began to sign; null if it has not, or its file does not say.
    pub age_seconds: Option<u64>,
    /// Whether it signs DNSKEY, CDS and CDNSKEY.
    pub signs_keys: bool,
    /// Whether it signs all other records.
    pub signs_data: bool,
    /// Whether CDS asks the parent to point to it.
    pub in_cds: bool,
    /// Its DS record; null for a key with the flags 256.
    pub ds: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum KeyState {
    /// It is not in the zone yet.
    Waiting,
    /// It is in the zone, and signs nothing.
    Published,
    Active,
    Retired,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Lack {
    pub node: String,
    /// The key's tag.
    pub key: String,
}

impl Stage {
    pub fn name(self) -> &'static str {
        match self {
            Self::Keyless => "keyless",
            Self::Signed => "signed",
            Self::Introducing => "introducing",
            Self::AwaitingParent => "awaiting_parent",
            Self::Confirmed => "confirmed",
            Self::Withdrawn => "withdrawn",
        }
    }
}

impl KeyState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Waiting => "waiting",
            Self::Published => "published",
            Self::Active => "active",
            Self::Retired => "retired",
        }
    }
}

impl ZoneReport {
    /// `None` if no node lacks a key.
    pub fn shortfall(&self) -> Option<String> {
        let lacks: Vec<_> = self.lacking.iter().map(|Lack { node, key }| format!("{node} lacks key {key}")).collect();
        (!lacks.is_empty()).then(|| {
            format!(
                "{}; give every node the same {}, and reload it. If two nodes have each rolled, remove one new key",
                lacks.join(", "),
                self.files
            )
        })
    }
}

impl SignedZone {
    /// From when the parent may point to the successor alone. `None` outside a roll.
    pub fn switch_at(&self, fleet: Option<&FleetView>, now: u64) -> Option<u64> {
        let successor = self.schedule.successor(now)?;
        let planned = successor.timing.sync_publish.or(successor.timing.active_from().map(|time| time + self.wait));
        let spread = fleet.and_then(|fleet| fleet.held_by_all_since(&successor.id(), now));
        planned.max(spread.map(|time| time.saturating_add(self.wait)))
    }

    /// Whether CDS must stay with the old key, because the new one has not been on every node for long enough.
    pub fn is_held(&self, fleet: Option<&FleetView>, now: u64) -> bool {
        let Some((view, successor)) = fleet.zip(self.schedule.successor(now)) else { return false };
        let is_confirmed = self.schedule.confirmation(now).is_some() || view.relies_on(&successor.id());
        !is_confirmed && (self.switch_at(fleet, now) > Some(now) || !view.lacking(self, now).is_empty())
    }

    pub fn report(&self, fleet: Option<&FleetView>, now: u64) -> ZoneReport {
        let is_held = self.is_held(fleet, now);
        let keys: Vec<_> = self.schedule.keys().iter().map(|key| self.key_report(key, is_held, now)).collect();
        let lacking = fleet.map(|fleet| fleet.lacking(self, now)).unwrap_or_default();
        let (stage, stage_time, safe_time, next_step) = self.standing(fleet, is_held, now);
        let mut ds: Vec<_> = keys.iter().filter(|key| key.in_cds).filter_map(|key| key.ds.clone()).collect();
        // Without CDS the parent keeps what it has.
        if ds.is_empty() && stage != Stage::Withdrawn {
            ds.extend(keys.iter().filter(|key| key.signs_keys).find_map(|key| key.ds.clone()));
        }
        ZoneReport {
            zone: self.name.clone(),
            files: self.folder.pattern(),
            stage,
            stage_time,
            next_step,
            safe_time,
            refused: fleet.and_then(|fleet| fleet.refusal(self)),
            ds,
            keys,
            lacking: lacking
                .iter()
                .map(|(node, key)| Lack { node: (*node).to_owned(), key: key.to_string() })
                .collect(),
        }
    }

    fn standing(
        &self,
        fleet: Option<&FleetView>,
        is_held: bool,
        now: u64,
    ) -> (Stage, Option<u64>, Option<u64>, String) {
        let Self { name, schedule, .. } = self;
        if let Some(since) = schedule.progress.withdrawn_at {
            let step = "have the parent remove its DS; once it has, and the DS's TTL has passed, set dnssec = false";
            return (Stage::Withdrawn, Some(since), None, step.to_owned());
        }
        if let Some(confirmed) = schedule.confirmation(now) {
            let step = format!("run `usher dnssec retire {name}`");
            return (Stage::Confirmed, Some(confirmed.at), Some(confirmed.settled_at), step);
        }
        if let Some(successor) = schedule.successor(now) {
            let (tag, switch_at) = (successor.key.tag(), self.switch_at(fleet, now));
            let step =
                format!("have the parent replace its DS by that of key {tag}, then run `usher dnssec confirm {name}`");
            if is_held || switch_at > Some(now) {
                return (Stage::Introducing, successor.timing.activate, switch_at, step);
            }
            return (Stage::AwaitingParent, switch_at, switch_at, step);
        }
        let Some(key) = schedule.entry_points(now).next() else {
            return (Stage::Keyless, None, None, format!("run `usher dnssec ds {name}`, or import the zone's keys"));
        };
        // Until then a cache may hold unsigned records, which a DS would make bogus.
        let is_first = !schedule.keys().iter().any(|key| key.timing.has_stopped(now));
        let safe_time = key.timing.activate.map(|time| time + self.wait).filter(|&time| is_first && time > now);
        let step = match safe_time {
            Some(_) => "give the parent the DS".to_owned(),
            None => format!("none, if the parent has the DS; `usher dnssec roll {name}` replaces the key"),
        };
        (Stage::Signed, key.timing.activate, safe_time, step)
    }

    fn key_report(&self, file: &KeyFile, is_held: bool, now: u64) -> KeyReport {
        let KeyFile { key, timing, algorithm, .. } = file;
        let duties = self.schedule.duties(file, now, is_held);
        let state = match (timing.is_active(now), timing.is_published(now)) {
            (true, _) => KeyState::Active,
            (false, true) => KeyState::Published,
            (false, false) if timing.has_stopped(now) => KeyState::Retired,
            (false, false) => KeyState::Waiting,
        };
        let ds = file.is_entry_point().then(|| {
            let (zone, data) = (self.folder.zone.to_ascii(), key.ds(&self.origin));
            format!("{zone} IN DS {} {} {} {}", key.tag(), data[2], data[3], HEXUPPER.encode(&data[4..]))
        });
        KeyReport {
            tag: key.tag(),
            algorithm: algorithm.name().to_owned(),
            state,
            age_seconds: timing.activate.and_then(|time| now.checked_sub(time)),
            signs_keys: duties.signs_keys,
            signs_data: duties.signs_data,
            in_cds: duties.is_for_parent && self.schedule.progress.withdrawn_at.is_none(),
            ds,
        }
    }
}

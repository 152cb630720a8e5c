//! The changes that an operator makes to a zone's key files. Each is refused while it is not safe.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};

use super::folder::Listings;
use super::holdings::{FleetView, HOLDINGS_FILE, Holdings};
use super::key_file::{KeyFile, without_ending};
use super::memory::Memory;
use super::report::{Stage, ZoneReport};
use super::schedule::{Confirmation, MAX_PUBLISHED, Progress, Schedule};
use super::signed::SignedZone;
use super::timing::{Timing, show_time};
use crate::config::{Config, KeyAlgorithm, Zone};
use crate::state::{LedgerFile, StateDir};
use crate::zone::Catalog;

/// One zone's keys, at one time.
pub struct Operation {
    zone: SignedZone,
    is_on: bool,
    /// This node's name, and what it last heard from the others.
    fleet: Option<(String, Holdings)>,
    now: u64,
}

impl Operation {
    pub fn new(config: &Config, zone: &Zone, catalog: &Catalog, now: u64) -> anyhow::Result<Self> {
        let heard = || LedgerFile::open(StateDir::new(&config.state_dir), HOLDINGS_FILE).1;
        Ok(Self {
            zone: SignedZone::read(config, zone, catalog, &mut Listings::default(), now)?,
            is_on: zone.dnssec.is_on,
            fleet: config.fleet.as_ref().map(|fleet| (fleet.node.clone(), heard())),
            now,
        })
    }

    /// An error if a key is lost, or the keys cannot sign.
    pub fn report(&self) -> anyhow::Result<ZoneReport> {
        match self.zone.schedule.is_empty() {
            true => self.zone.check_for_loss(self.now)?,
            false => self.zone.check(self.now)?,
        }
        Ok(self.zone.report(self.view().as_ref(), self.now))
    }

    /// Makes the first key, if there is none. Says whether it did.
    pub fn begin(&mut self) -> anyhow::Result<bool> {
        let report = self.report()?;
        if let Some(refusal) = report.refused.filter(|_| self.view().is_some_and(|view| view.is_claimed())) {
            bail!("this node does not sign {}: {refusal}", self.zone.name);
        }
        if !self.zone.schedule.is_empty() {
            return Ok(false);
        }
        self.zone.begin_with(&self.zone.draft_key(self.now)?, self.now)?;
        self.finish().map(|()| true)
    }

    /// Takes the keys in the folder for the zone's, whatever it or the fleet had before. Makes one if there is none.
    pub fn start_over(&mut self) -> anyhow::Result<()> {
        let former = self.view().map_or(0, |view| view.started_over_at());
        self.zone.memory = Memory::default();
        self.zone.memory.started_over_at = self.now.max(former.saturating_add(1));
        self.zone.begin_with(&self.zone.draft_key(self.now)?, self.now)?;
        self.zone.remember(self.now)
    }

    /// Step 1: a new key signs beside the old.
    pub fn roll(&mut self, algorithm: Option<KeyAlgorithm>, is_forced: bool) -> anyhow::Result<()> {
        let (_lock, report) = self.prepare()?;
        let SignedZone { name, folder, schedule, wait, .. } = &self.zone;
        ensure!(
            report.stage != Stage::Withdrawn,
            "{name} is withdrawn; run `usher dnssec withdraw {name} --cancel` first"
        );
        if !is_forced {
            ensure!(report.stage == Stage::Signed, "a roll of {name} is under way; next, {}", report.next_step);
            refuse_shortfall(&report)?;
        }
        ensure!(schedule.published(self.now).count() < MAX_PUBLISHED, "{name} has {MAX_PUBLISHED} keys already");
        let newest = schedule.entry_points(self.now).last().context("no key is active")?;
        let algorithm = algorithm.or(self.zone.algorithm).unwrap_or(newest.algorithm);
        let mut key = loop {
            let key = KeyFile::generate(&folder.zone, algorithm, self.now)?;
            if schedule.keys().iter().all(|other| other.key.tag() != key.key.tag()) {
                break key;
            }
        };
        let switch_at = Some(self.now + wait);
        // It must sort last, even if the newest was made in this very second.
        key.timing.created = key.timing.created.max(newest.timing.created.map(|time| time + 1));
        key.timing.sync_publish = switch_at;
        folder.write_key(&key, schedule)?;
        self.retime(schedule.entry_points(self.now), |timing| timing.sync_delete = switch_at)?;
        self.finish()
    }

    /// Step 2: the parent serves only the new DS. `ds_ttl` is that of the old one, in seconds.
    pub fn confirm(&mut self, ds_ttl: u64, is_forced: bool) -> anyhow::Result<()> {
        let (_lock, report) = self.prepare()?;
        let (SignedZone { folder, schedule, .. }, now) = (&self.zone, self.now);
        let successor = self.successor()?;
        if !is_forced {
            refuse_shortfall(&report)?;
            let switch_at =
                self.zone.switch_at(self.view().as_ref(), now).filter(|_| schedule.confirmation(now).is_none());
            self.refuse_before(switch_at, "a cache may hold records that the new key has not signed")?;
        }
        let by_now = |time: &mut Option<u64>| *time = Some(time.unwrap_or(now).min(now));
        self.retime([successor].into_iter(), |timing| by_now(&mut timing.sync_publish))?;
        let others = schedule.entry_points(now).filter(|key| key.stem != successor.stem);
        self.retime(others, |timing| by_now(&mut timing.sync_delete))?;
        let at = schedule.confirmation(now).map_or(now, |earlier| earlier.at);
        let confirmed = Some(Confirmation { key: successor.id(), at, settled_at: at.saturating_add(ds_ttl) });
        folder.write_progress(&Progress { confirmed, ..schedule.progress.clone() }, schedule)?;
        self.finish()
    }

    /// Step 3: all keys but the new one leave the zone. Their files stay.
    pub fn retire(&mut self, is_forced: bool) -> anyhow::Result<()> {
        let (_lock, report) = self.prepare()?;
        let (SignedZone { name, schedule, .. }, now) = (&self.zone, self.now);
        let successor = self.successor()?;
        if !is_forced {
            refuse_shortfall(&report)?;
            let Some(confirmed) = schedule.confirmation(now) else {
                let from = report.safe_time.map(|time| format!(", which is safe from {}", show_time(time)));
                bail!("the roll of {name} is not confirmed; first {}{}", report.next_step, from.unwrap_or_default());
            };
            self.refuse_before(Some(confirmed.settled_at), "a cache may hold the old DS")?;
        }
        let end = |timing: &mut Timing| (timing.inactive, timing.delete) = (Some(now), Some(now));
        self.retime([successor].into_iter(), |timing| timing.sync_publish = timing.sync_publish.min(Some(now)))?;
        // Those that sign only data go first, so that the files can sign the zone after every write.
        let mut old: Vec<_> = schedule.keys().iter().filter(|key| key.stem != successor.stem).collect();
        old.retain(|key| key.timing.delete.is_none_or(|time| time > now));
        old.sort_by_key(|key| key.is_entry_point());
        self.retime(old.into_iter(), end)?;
        self.finish()
    }

    /// Has CDS ask the parent to remove its DS, or no longer.
    pub fn withdraw(&mut self, is_withdrawn: bool) -> anyhow::Result<()> {
        let _prepared = self.prepare()?;
        let SignedZone { folder, schedule, .. } = &self.zone;
        let withdrawn_at = is_withdrawn.then(|| schedule.progress.withdrawn_at.unwrap_or(self.now));
        folder.write_progress(&Progress { withdrawn_at, ..schedule.progress.clone() }, schedule)?;
        self.finish()
    }

    /// Each path is that of either file of a key, with or without its ending. Nothing is written unless all are fit.
    pub fn import(&mut self, paths: &[PathBuf]) -> anyhow::Result<()> {
        let stem = |path: &PathBuf| path.to_str().and_then(without_ending).map_or(path.clone(), PathBuf::from);
        // A shell's pattern also takes in what BIND and usher keep beside the keys.
        let is_beside = |path: &Path| path.extension().is_some_and(|ending| ending == "state" || ending == "json");
        let stems: BTreeSet<_> = paths.iter().filter(|path| !is_beside(path)).map(stem).collect();
        ensure!(!stems.is_empty(), "name the .key or .private file of each key");
        let read = stems.iter().map(|stem| KeyFile::read(&self.zone.folder.zone, stem));
        let mut imported = read.collect::<anyhow::Result<Vec<_>>>()?;

        let _lock = self.zone.folder.lock()?;
        self.zone.read_again()?;
        let SignedZone { name, folder, schedule, .. } = &self.zone;
        let mut keys = schedule.keys().to_vec();
        for key in &mut imported {
            if let Some(at) = keys.iter().position(|other| other.id() == key.id()) {
                key.stem = keys.remove(at).stem;
            }
            ensure!(keys.iter().all(|other| other.stem != key.stem), "{name} has another key named {}", key.stem);
            keys.push(key.clone());
        }
        let whole = Schedule::new(keys, Progress::default());
        whole.check(self.now).with_context(|| format!("these keys cannot sign {name}; import all of them at once"))?;
        imported.iter().try_for_each(|key| folder.write_key(key, schedule))?;
        self.zone.read_again()?;
        // A lost key stays lost, and is reported.
        if self.zone.check_for_loss(self.now).is_ok() { self.finish() } else { Ok(()) }
    }

    fn prepare(&mut self) -> anyhow::Result<(std::fs::File, ZoneReport)> {
        let name = self.zone.name.clone();
        ensure!(self.is_on, "{name} is not signed; set dnssec = true in its [[zone]]");
        let lock = self.zone.folder.lock()?;
        self.zone.read_again()?;
        let report = self.report()?;
        ensure!(report.stage != Stage::Keyless, "{name} has no key; {}", report.refused.unwrap_or(report.next_step));
        if let Some(refusal) = &report.refused {
            bail!("this node does not sign {name}: {refusal}");
        }
        Ok((lock, report))
    }

    fn finish(&mut self) -> anyhow::Result<()> {
        self.zone.read_again()?;
        // In a fleet the router does, once it knows that these are the fleet's keys.
        if self.is_on && self.fleet.is_none() { self.zone.remember(self.now) } else { Ok(()) }
    }

    fn view(&self) -> Option<FleetView<'_>> {
        let (node, holdings) = self.fleet.as_ref()?;
        Some(FleetView::all(holdings, node).remove(&*self.zone.name).unwrap_or(FleetView::empty(node)))
    }

    fn successor(&self) -> anyhow::Result<&KeyFile> {
        let name = &self.zone.name;
        let successor = self.zone.schedule.successor(self.now);
        successor.with_context(|| format!("no roll of {name} is under way; `usher dnssec roll {name}` starts one"))
    }

    fn retime<'a>(&self, keys: impl Iterator<Item = &'a KeyFile>, change: impl Fn(&mut Timing)) -> anyhow::Result<()> {
        for mut key in keys.cloned() {
            change(&mut key.timing);
            self.zone.folder.write_key(&key, &self.zone.schedule)?;
        }
        Ok(())
    }

    fn refuse_before(&self, safe_time: Option<u64>, risk: &str) -> anyhow::Result<()> {
        let Some(time) = safe_time.filter(|&time| time > self.now) else { return Ok(()) };
        let left = humantime::format_duration(std::time::Duration::from_secs(time - self.now));
        bail!("this step is not safe until {}, in {left}: {risk}; --force takes it anyway", show_time(time))
    }
}

fn refuse_shortfall(report: &ZoneReport) -> anyhow::Result<()> {
    report.shortfall().map_or(Ok(()), |shortfall| bail!("{shortfall}. For a node that is gone, use --force"))
}

//! Reads and checks the keys of the zones that a config signs, and makes a zone's first key.

use std::io;

use anyhow::{Context, bail};

use super::folder::{KeyFolder, Listings};
use super::key_file::KeyFile;
use super::memory::Memory;
use super::schedule::Schedule;
use super::timing::show_time;
use crate::config::{Config, KeyAlgorithm, Zone};
use crate::dnssec::{Keyset, Limits};
use crate::input::{Diagnostic, Diagnostics};
use crate::zone::{Catalog, WireName};

/// For copying the files to every node, for clocks that differ, and for resolvers that keep a record a little longer.
const MARGIN: u64 = 3600;

#[derive(Clone)]
pub struct SignedZones {
    pub zones: Vec<SignedZone>,
    pub limits: Limits,
    /// Why the state folder could not be looked into. That is no error for whoever only checks the config.
    forbidden: Option<String>,
}

#[derive(Clone)]
pub struct SignedZone {
    /// Without the last dot.
    pub name: String,
    pub origin: WireName,
    pub folder: KeyFolder,
    /// Of a key that is yet to be made, if the config names one.
    pub(super) algorithm: Option<KeyAlgorithm>,
    /// A time at which the keys were checked.
    pub read_at: u64,
    /// Empty for a zone that has never been signed.
    pub schedule: Schedule,
    /// Seconds until no cache holds anything that was served before a change.
    pub(super) wait: u64,
    pub(super) memory: Memory,
}

impl SignedZones {
    /// Writes nothing. The result is fit to use only if no error was added to `diagnostics`.
    pub fn read(config: &Config, catalog: &Catalog, now: u64, diagnostics: &mut Diagnostics) -> Self {
        let limits = Limits { cache: config.dns.signature_cache, budget: config.dns.signing_budget };
        let (mut all, mut listings) = (Self { zones: Vec::new(), limits, forbidden: None }, Listings::default());
        for zone in config.zones.iter().filter(|zone| zone.dnssec.is_on) {
            let read = SignedZone::read(config, zone, catalog, &mut listings, now);
            match read.and_then(|signed| signed.check(now).map(|()| signed)) {
                Ok(signed) => {
                    signed.foresee(now).into_iter().for_each(|warning| diagnostics.push(warning));
                    all.zones.push(signed);
                }
                Err(error) if zone.dnssec.key_dir.is_none() && is_forbidden(&error) => {
                    if all.forbidden.replace(format!("{error:#}")).is_none() {
                        diagnostics.push(Diagnostic::warning(format!("the keys are not checked: {error:#}")));
                    }
                }
                Err(error) => diagnostics.push(Diagnostic::error(format!("{error:#}"))),
            }
        }
        all
    }

    /// Gives each new zone a key. In a fleet that waits until it is known that no other node has one.
    pub fn complete(mut self, is_in_fleet: bool, now: u64) -> anyhow::Result<Self> {
        if let Some(cause) = &self.forbidden {
            bail!("cannot read the DNSSEC keys: {cause}");
        }
        for zone in self.zones.iter_mut().filter(|zone| !is_in_fleet && zone.schedule.is_empty()) {
            zone.begin_with(&zone.draft_key(now)?, now)?;
        }
        Ok(self)
    }
}

impl SignedZone {
    pub(super) fn read(
        config: &Config,
        zone: &Zone,
        catalog: &Catalog,
        listings: &mut Listings,
        now: u64,
    ) -> anyhow::Result<Self> {
        let (folder, origin) = (KeyFolder::of(config, zone), WireName::from(&zone.name));
        let longest_ttl = catalog.zone_of(&origin).map_or(0, |zone| zone.longest_ttl);
        let name = zone.name.to_ascii();
        Ok(Self {
            name: name.strip_suffix('.').filter(|name| !name.is_empty()).unwrap_or(&name).to_owned(),
            origin,
            read_at: now,
            algorithm: zone.dnssec.algorithm,
            schedule: folder.read(listings)?,
            wait: u64::from(longest_ttl.max(Keyset::TTL)) + MARGIN,
            memory: Memory::read(&folder.state, &zone.name)?,
            folder,
        })
    }

    /// Why a router cannot load it.
    pub(super) fn check(&self, now: u64) -> anyhow::Result<()> {
        let Self { name, folder, schedule, .. } = self;
        self.check_for_loss(now)?;
        match (schedule.is_empty(), folder.is_named) {
            (true, false) => Ok(()),
            (true, true) => bail!(
                "the key_dir {} holds no key of {name}; copy the zone's keys there, or make its first with \
                 `usher dnssec ds {name}`",
                folder.path.display()
            ),
            (false, _) => schedule.check(now).with_context(|| format!("cannot sign {name} with {}", folder.pattern())),
        }
    }

    pub(super) fn check_for_loss(&self, now: u64) -> anyhow::Result<()> {
        let Some(file) = self.memory.lost(&self.schedule, now) else { return Ok(()) };
        let (name, folder) = (&self.name, self.folder.path.display());
        bail!(
            "{name} was signed with {file}, which is no longer in {folder}; restore its .key and .private. If they are \
             gone for good, run `usher dnssec ds {name} --start-over`: validation fails until the parent has the new DS"
        )
    }

    /// Notices a loss even if the whole state folder has gone from under a router that signs with `running`.
    pub fn check_against(&self, running: &Self, now: u64) -> anyhow::Result<()> {
        if self.memory != Memory::default() {
            return Ok(());
        }
        Self { memory: running.memory.clone(), ..self.clone() }.check_for_loss(now)
    }

    fn foresee(&self, now: u64) -> Option<Diagnostic> {
        let faults = self.schedule.changes_after(now).filter_map(|time| Some((time, self.schedule.check(time).err()?)));
        let (time, fault) = faults.min_by_key(|(time, _)| *time)?;
        let warning = format!("from {} on, {} cannot be loaded: {fault}", show_time(time), self.name);
        Some(Diagnostic::warning(warning).help("roll its key before then, or change the times in the key files"))
    }

    /// A first key, which is in no file yet.
    pub fn draft_key(&self, now: u64) -> anyhow::Result<KeyFile> {
        KeyFile::generate(&self.folder.zone, self.algorithm.unwrap_or_default(), now)
    }

    /// Stores the zone's first key, unless another process just has.
    pub fn begin_with(&mut self, key: &KeyFile, now: u64) -> anyhow::Result<()> {
        let _lock = self.folder.lock()?;
        self.read_again()?;
        if self.schedule.is_empty() {
            self.folder.write_key(key, &self.schedule)?;
            self.read_again()?;
            let (zone, files) = (&self.name, self.folder.pattern());
            tracing::info!(zone, files, "generated a DNSSEC key; back it up, and see `usher dnssec status`");
        }
        self.read_at = now;
        self.check(now)
    }

    pub(super) fn read_again(&mut self) -> anyhow::Result<()> {
        self.schedule = self.folder.read(&mut Listings::default())?;
        Ok(())
    }

    /// Notes that the zone is signed with these keys.
    pub fn remember(&mut self, now: u64) -> anyhow::Result<()> {
        let memory = self.memory.after(&self.folder.zone, &self.schedule, now);
        if memory != self.memory {
            memory.write(&self.folder.state, &self.folder.zone)?;
            self.memory = memory;
        }
        Ok(())
    }

    /// The fleet has other keys, so these may be replaced.
    pub fn forget(&mut self) {
        if std::mem::take(&mut self.memory) != Memory::default() {
            Memory::forget(&self.folder.state, &self.folder.zone);
        }
    }
}

fn is_forbidden(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
}

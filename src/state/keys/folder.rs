//! Finds, reads and writes the files of one zone in a folder that may hold those of many.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use hickory_proto::rr::Name;
use serde::de::DeserializeOwned;

use super::key_file::{KeyFile, file_prefix, with_ending, without_ending};
use super::schedule::{Progress, Schedule};
use crate::config::{Config, MAX_ZONES, Zone};
use crate::state::exclusion::lock_within;
use crate::state::format::{Fault, Format};
use crate::state::owner::Owner;
use crate::state::{StateDir, WriteError};

/// In the state folder.
const DEFAULT_FOLDER: &str = "keys";

/// Room for a few keys of every zone.
const MAX_ENTRIES: usize = 20 * MAX_ZONES;
/// Of one zone, with the retired: decades of monthly rolls.
const MAX_KEYS: usize = 500;

/// Another command holds the lock for a few writes.
const LOCK_PATIENCE: Duration = Duration::from_secs(5);

/// Of the files in JSON. None is written that has not been read, so none of a later release is replaced.
pub(super) const FORMAT: Format = Format { version: 1, max_bytes: 1 << 20 };

#[derive(Clone)]
pub struct KeyFolder {
    pub zone: Name,
    pub path: PathBuf,
    /// Whether the config names it.
    pub is_named: bool,
    pub(super) state: StateDir,
}

/// The stems in each folder that has been listed, by their lower case, so that many zones share one listing.
#[derive(Default)]
pub(super) struct Listings(BTreeMap<PathBuf, BTreeSet<(String, String)>>);

impl KeyFolder {
    pub(super) fn of(config: &Config, zone: &Zone) -> Self {
        let (state, named) = (StateDir::new(&config.state_dir), zone.dnssec.key_dir.as_ref());
        let path = named.map_or_else(|| state.path_of(DEFAULT_FOLDER), |folder| folder.path.clone());
        Self { zone: zone.name.clone(), path, is_named: named.is_some(), state }
    }

    /// A shell's pattern for all the zone's files.
    pub fn pattern(&self) -> String {
        self.path.join(format!("{}+*", file_prefix(&self.zone))).display().to_string()
    }

    pub(super) fn read(&self, listings: &mut Listings) -> anyhow::Result<Schedule> {
        if !listings.0.contains_key(&self.path) {
            let stems = stems_in(&self.path).with_context(|| format!("cannot list {}", self.path.display()))?;
            listings.0.insert(self.path.clone(), stems);
        }
        let prefix = format!("{}+", file_prefix(&self.zone)).to_ascii_lowercase();
        let stems = listings.0[&self.path].range((prefix.clone(), String::new())..);
        let stems: Vec<_> = stems.take_while(|(lower, _)| lower.starts_with(&prefix)).collect();
        ensure!(stems.len() <= MAX_KEYS, "{} passes the limit of {MAX_KEYS} keys; remove old ones", self.pattern());
        let mut keys = Vec::<KeyFile>::new();
        for (_, stem) in stems {
            let mut key = KeyFile::read(&self.zone, &self.path.join(stem))?;
            if let Some(twin) = keys.iter().find(|other| other.id() == key.id()) {
                bail!("{stem} and {} in {} are the same key; remove one", twin.stem, self.path.display());
            }
            key.stem.clone_from(stem);
            keys.push(key);
        }
        let progress = read_json(&self.path.join(self.progress_name()))?;
        Ok(Schedule::new(keys, progress.unwrap_or_default()))
    }

    /// Makes the folder, and keeps other writers out while the result is held.
    pub(super) fn lock(&self) -> anyhow::Result<File> {
        let folder = self.make().and_then(|()| File::open(&self.path));
        let folder = folder.with_context(|| format!("cannot open the folder {}", self.path.display()))?;
        // Some file systems have no locks.
        let is_taken = matches!(lock_within(&folder, LOCK_PATIENCE), Err(TryLockError::WouldBlock));
        ensure!(!is_taken, "another process is changing the keys in {}", self.path.display());
        Ok(folder)
    }

    /// `present` are the keys that the folder holds.
    pub(super) fn write_key(&self, key: &KeyFile, present: &Schedule) -> anyhow::Result<()> {
        let public_name = format!("{}.key", key.stem);
        let is_new = !present.keys().iter().any(|other| other.stem == key.stem);
        if is_new {
            self.write(&public_name, key.public_text(&self.zone).as_bytes(), present)?;
        }
        self.write(&format!("{}.private", key.stem), key.private_text().as_bytes(), present).inspect_err(|_| {
            // Half a key would keep the zone from loading.
            if is_new {
                let _ = fs::remove_file(self.path.join(public_name));
            }
        })
    }

    pub(super) fn write_progress(&self, progress: &Progress, present: &Schedule) -> anyhow::Result<()> {
        self.write(&self.progress_name(), FORMAT.encode_pretty(progress).as_bytes(), present)
    }

    fn progress_name(&self) -> String {
        format!("{}+steps.json", file_prefix(&self.zone))
    }

    fn make(&self) -> io::Result<()> {
        if self.is_named {
            StateDir::new(&self.path).make_for(self.state.owner())
        } else {
            self.state.make_within(DEFAULT_FOLDER)
        }
    }

    /// The router must be able to read what root writes: as it reads the present keys, or else as the owner of their
    /// folder or of the state folder.
    fn write(&self, name: &str, contents: &[u8], present: &Schedule) -> anyhow::Result<()> {
        let folder = StateDir::new(&self.path);
        let model = present.keys().first().map(|key| with_ending(&self.path.join(&key.stem), ".private"));
        let owner = model.and_then(|path| Owner::of_file(&path)).or_else(|| folder.owner());
        folder.write_for(owner.or_else(|| self.state.owner()), name, contents).map_err(unwritten)
    }
}

/// `None` if there is no such file, or this user may not look for it.
pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> anyhow::Result<Option<T>> {
    if path.symlink_metadata().is_err() {
        return Ok(None);
    }
    FORMAT.read(path).map_err(|error| match error.fault {
        Fault::Damaged(_) => anyhow!("{error}; restore it, or remove it"),
        Fault::Unreadable(_) | Fault::Newer { .. } => error.into(),
    })
}

/// Without the advice on `state_dir`, which may not be the folder.
fn unwritten(WriteError { path, cause }: WriteError) -> anyhow::Error {
    anyhow!("cannot write {}: {cause}", path.display())
}

fn stems_in(folder: &Path) -> io::Result<BTreeSet<(String, String)>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(BTreeSet::new()),
        entries => entries?,
    };
    let mut stems = BTreeSet::new();
    for (count, entry) in entries.enumerate() {
        if count == MAX_ENTRIES {
            return Err(io::Error::other(format!("it passes the limit of {MAX_ENTRIES} files")));
        }
        let name = entry?.file_name();
        stems.extend(name.to_str().and_then(without_ending).map(|stem| (stem.to_ascii_lowercase(), stem.to_owned())));
    }
    Ok(stems)
}

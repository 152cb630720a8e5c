//! Finds, reads and writes the files of one zone in a folder that may hold those of many.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use hickory_proto::rr::Name;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use super::key_file::{KeyFile, file_prefix, with_ending, without_ending};
use super::schedule::{Progress, Schedule};
use crate::config::{Config, MAX_ZONES, Zone};
use crate::input::read_source;
use crate::state::ownership::lock_within;
use crate::state::{StateDir, WriteError};

/// In the state folder.
const DEFAULT_FOLDER: &str = "keys";

/// Room for a few keys of every zone.
const MAX_ENTRIES: usize = 20 * MAX_ZONES;
/// Of one zone, with the retired: decades of monthly rolls.
const MAX_KEYS: usize = 500;

/// Another command holds the lock for a few writes.
const LOCK_PATIENCE: Duration = Duration::from_secs(5);

/// Of the files in JSON. It rises when an older release could no longer read them.
const VERSION: u32 = 1;
const MAX_JSON_BYTES: u64 = 1 << 20;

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

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    contents: T,
}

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
        let made =
            if self.is_named { StateDir::new(&self.path).make() } else { self.state.make_within(DEFAULT_FOLDER) };
        let folder = made.and_then(|()| File::open(&self.path));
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
        self.write(&self.progress_name(), &to_json(progress), present)
    }

    fn progress_name(&self) -> String {
        format!("{}+steps.json", file_prefix(&self.zone))
    }

    /// A router may read the present keys by their group, so a new file is given their owners and mode.
    fn write(&self, name: &str, contents: &[u8], present: &Schedule) -> anyhow::Result<()> {
        let model = present.keys().first().map(|key| with_ending(&self.path.join(&key.stem), ".private"));
        let model = model.and_then(|path| fs::metadata(path).ok());
        StateDir::new(&self.path).write(name, contents).map_err(unwritten)?;
        if let Some(model) = model.filter(|model| model.mode() & 0o077 == 0o040 || model.uid() != 0) {
            let path = self.path.join(name);
            // Only root can give a file away, and whoever else wrote it can read it.
            if chown(&path, Some(model.uid()), Some(model.gid())).is_ok() {
                let _ = fs::set_permissions(&path, std::os::unix::fs::PermissionsExt::from_mode(model.mode() & 0o640));
            }
        }
        Ok(())
    }
}

/// `None` if there is no such file.
pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> anyhow::Result<Option<T>> {
    if path.symlink_metadata().is_err() {
        return Ok(None);
    }
    let source = read_source(path, MAX_JSON_BYTES)?;
    let damaged = || format!("{} is damaged; restore it, or remove it", path.display());
    let Versioned::<IgnoredAny> { version, .. } = serde_json::from_str(&source.text).with_context(damaged)?;
    ensure!(version == VERSION, "{} has format {version}, and this release reads {VERSION}", path.display());
    Ok(Some(serde_json::from_str::<Versioned<T>>(&source.text).with_context(damaged)?.contents))
}

pub(super) fn to_json(contents: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec_pretty(&Versioned { version: VERSION, contents }).expect("its maps have strings as keys")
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

//! Finds the zones in folders whose files are named by their origins.

use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};
use std::{fs, io};

use foldhash::{HashMap, HashSet};

use super::file;
use super::record::RecordType;
use crate::config::{Config, Dnssec, MAX_ZONES, NamedFile, Zone, parse_origin};
use crate::input::{Diagnostic, Diagnostics};

/// Room for a backup, a journal and keys beside each zone.
const MAX_ENTRIES: usize = 10 * MAX_ZONES;

/// What editors, package managers and name servers leave beside a zone file, and the usual endings of included parts.
const SKIPPED_ENDINGS: [&str; 29] = [
    "bak",
    "backup",
    "old",
    "orig",
    "rej",
    "swp",
    "tmp",
    "disabled",
    "rpmnew",
    "rpmsave",
    "jnl",
    "jbk",
    "signed",
    "key",
    "private",
    "state",
    "conf",
    "toml",
    "txt",
    "inc",
    "include",
    "dpkg-old",
    "dpkg-dist",
    "dpkg-new",
    "dpkg-tmp",
    "rpmorig",
    "ucf-dist",
    "ucf-new",
    "ucf-old",
];
const SKIPPED_NAMES: [&str; 5] = ["readme", "readme.md", "license", "makefile", "thumbs.db"];

/// The zones that the config lists, then those in its folders.
pub(super) fn all_zones(config: &Config, diagnostics: &mut Diagnostics) -> Vec<Zone> {
    let mut zones = config.zones.clone();
    if config.zone_dirs.is_empty() {
        return zones;
    }
    let listed: HashSet<_> = zones.iter().map(|zone| identity(&zone.file.path)).collect();
    let mut found = Vec::new();
    for folder in &config.zone_dirs {
        found.extend(zones_in(folder, &listed, diagnostics));
        if zones.len() + found.len() > MAX_ZONES {
            let error = Diagnostic::error(format!("this folder passes the limit of {MAX_ZONES} zones in all"));
            diagnostics.push(error.at(&folder.span));
            return zones;
        }
    }
    let included: HashSet<_> = zones.iter().chain(&found).flat_map(included_by).collect();
    found.retain(|zone| included.is_empty() || !included.contains(&identity(&zone.file.path)) || has_soa(zone));

    let mut files: HashMap<_, _> = zones.iter().map(|zone| (zone.name.clone(), zone.file.path.clone())).collect();
    for zone in found {
        match files.entry(zone.name.clone()) {
            Entry::Vacant(free) => {
                free.insert(zone.file.path.clone());
                zones.push(zone);
            }
            Entry::Occupied(first) => {
                let (first, second) = (first.get().display(), zone.file.path.display());
                let error = Diagnostic::error(format!("the zone {} is in both {first} and {second}", zone.name));
                diagnostics.push(error.at(&zone.file.span).help("remove one of them"));
            }
        }
    }
    zones
}

/// In the order of their file names, without the files that are `listed` under a name of the config's choice.
fn zones_in(folder: &NamedFile, listed: &HashSet<PathBuf>, diagnostics: &mut Diagnostics) -> Vec<Zone> {
    let paths = match entries(&folder.path) {
        Ok(paths) => paths,
        Err(cause) => {
            let error = Diagnostic::error(format!("cannot read the folder {}: {cause}", folder.path.display()));
            diagnostics.push(error.at(&folder.span));
            return Vec::new();
        }
    };
    let (mut zones, mut has_listed) = (Vec::new(), false);
    for path in paths {
        let file_name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        if !listed.is_empty() && listed.contains(&identity(&path)) {
            has_listed = true;
            continue;
        }
        // A pipe would block. A broken link stays, so that its zone does not vanish without an error.
        let is_special = fs::metadata(&path).is_ok_and(|metadata| !metadata.is_file());
        match origin_in(&file_name).filter(|_| !is_special).map(parse_origin) {
            None => {}
            Some(Ok(name)) => {
                let file = NamedFile { path, span: folder.span.clone() };
                zones.push(Zone { name, file, dnssec: Dnssec::default() });
            }
            Some(Err(help)) => {
                let warning = Diagnostic::warning("this file is skipped: its name is not that of a zone");
                diagnostics.push(warning.in_file(&path).help(help));
            }
        }
    }
    if zones.is_empty() && !has_listed {
        let warning = Diagnostic::warning(format!("{} holds no zone file", folder.path.display()));
        diagnostics.push(warning.at(&folder.span).help("name each file like example.com.zone"));
    }
    zones
}

fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder)?.take(MAX_ENTRIES + 1);
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    if paths.len() > MAX_ENTRIES {
        return Err(io::Error::other(format!("it passes the limit of {MAX_ENTRIES} files")));
    }
    paths.sort_unstable();
    Ok(paths)
}

/// The part of a lower-case file name that is the origin; `None` for a file that is not meant as a zone.
fn origin_in(file_name: &str) -> Option<&str> {
    let is_skipped = file_name.starts_with(['.', '#', '~'])
        || file_name.starts_with("dsset-")
        || file_name.ends_with('~')
        || file_name.ends_with(".zone.new")
        || SKIPPED_NAMES.contains(&file_name)
        || file_name.rsplit_once('.').is_some_and(|(_, ending)| SKIPPED_ENDINGS.contains(&ending));
    let marked = file_name.strip_suffix(".zone").or(file_name.strip_suffix(".db")).or(file_name.strip_prefix("db."));
    (!is_skipped).then(|| marked.unwrap_or(file_name))
}

fn included_by(zone: &Zone) -> Vec<PathBuf> {
    let included: Vec<_> = file::included_files(&zone.file.path, &zone.name).iter().map(|it| identity(it)).collect();
    // Files that include each other must stay, to be reported.
    if !included.is_empty() && included.contains(&identity(&zone.file.path)) { Vec::new() } else { included }
}

/// One zone may be made by including the whole of another, which is still a zone.
fn has_soa(zone: &Zone) -> bool {
    let records = file::read_file(&zone.file, &zone.name, &mut Diagnostics::default());
    records.iter().any(|record| record.record_type == RecordType::SOA)
}

/// One spelling for all paths to a folder's entry. A link is an entry of its own, as it gives a file a second origin.
fn identity(path: &Path) -> PathBuf {
    let resolve = || Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
    resolve().unwrap_or_else(|| path.to_owned())
}

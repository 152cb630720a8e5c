//! Finds the zones in gdnsd's folder, and converts each.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::classes::Classes;
use super::options::Options;
use super::zone_file;
use crate::config::{MAX_ZONES, parse_origin};
use crate::import::draft::Draft;
use crate::import::notes::{Note, Notes};
use crate::import::{ZONE_DIR, ZoneFile};
use crate::input::Diagnostic;

pub fn convert(
    folder: &Path,
    options: &Options,
    classes: &mut Classes,
    notes: &mut Notes,
) -> Result<Vec<ZoneFile>, Diagnostic> {
    let paths = files(folder).map_err(|cause| {
        let error = Diagnostic::error(format!("cannot read the zones in {}: {cause}", folder.display()));
        error
            .help("name gdnsd's config folder, such as /etc/gdnsd; if its zones come from templates, render them first")
    })?;
    let (mut zones, mut origins) = (Vec::new(), BTreeSet::new());
    for path in paths {
        let zone = origin(&path).and_then(|origin| {
            if !origins.insert(origin.clone()) {
                return Err(Note::in_file(&path, format!("another file holds the zone {origin}")));
            }
            let text = zone_file::convert(&path, &origin, options, classes, notes)?;
            let name = if origin == "." { "@.".to_owned() } else { origin.replace('/', "@") };
            Ok(ZoneFile { path: Path::new(ZONE_DIR).join(name + "zone"), origin, text })
        });
        zones.extend(zone.map_err(|note| notes.push(note.so("the whole zone is left out"))));
    }
    Ok(zones)
}

/// Lists the zones whose files `zone_dir` would not know by name.
pub fn write_odd_ones(zones: &[ZoneFile], draft: &mut Draft) {
    for zone in zones.iter().filter(|it| it.origin == "." || it.origin.contains('/') || it.origin.starts_with("dsset-"))
    {
        draft.table("[[zone]]");
        draft.set_text("name", &zone.origin);
        draft.set_text("file", &zone.path.to_string_lossy());
    }
}

/// As gdnsd, it passes over hidden files and folders. A broken link stays, to be noted.
fn files(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        let (path, name) = entry.map(|entry| (entry.path(), entry.file_name()))?;
        if !name.as_encoded_bytes().starts_with(b".") && (path.is_file() || !path.exists()) {
            paths.push(path);
        }
        if paths.len() > MAX_ZONES {
            return Err(std::io::Error::other(format!("they pass the limit of {MAX_ZONES}")));
        }
    }
    paths.sort_unstable();
    Ok(paths)
}

/// A file's name is its zone's, with `@` for `/`.
fn origin(path: &Path) -> Result<String, Note> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = if name == "ROOT_ZONE" { String::new() } else { name.to_ascii_lowercase().replace('@', "/") };
    let origin = format!("{}.", name.strip_suffix('.').unwrap_or(&name));
    parse_origin(&origin).map(|_| origin).map_err(|error| Note::in_file(path, error))
}

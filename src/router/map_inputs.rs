//! What a map was made from, so that a reload can tell whether it needs another, and whether its files are whole.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use crate::config::{Class, Cluster, Config, MapFiles, Match, NamedFile, Rule};
use crate::input::{Diagnostic, Diagnostics};
use crate::system;

/// The state of each of the map's files at one moment; `None` for one that cannot be looked at.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Stamps(BTreeMap<PathBuf, Option<Stamp>>);

/// Of the file that the path leads to, so a rename or a turned link changes it as a write does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Stamp {
    identity: (u64, u64),
    length: u64,
    /// Unlike the time of modification, no copying tool can set it back.
    changed: (i64, i64),
}

/// The files just before a map is read from them.
#[derive(Debug, Clone, Default)]
pub(super) struct MapInputs {
    pub stamps: Stamps,
    endings: BTreeMap<PathBuf, Ending>,
}

#[derive(Debug, Clone, Copy)]
enum Ending {
    Empty,
    WithinRow,
    AfterRow,
}

impl Stamps {
    pub fn take(files: &MapFiles) -> Self {
        let all = files.geo.iter().chain(&files.asn).chain(tables(files));
        Self(all.map(|file| (file.path.clone(), Stamp::of(&file.path))).collect())
    }

    /// The files that `earlier` lacks, or has in another state.
    pub fn changed_since<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = &'a Path> {
        self.0.iter().filter(|&(path, stamp)| earlier.0.get(path) != Some(stamp)).map(|(path, _)| path.as_path())
    }

    /// A changed file that some process is known to have open for writing.
    pub fn being_written<'a>(&'a self, earlier: &'a Self) -> Option<&'a Path> {
        self.changed_since(earlier).find(|path| open_plain(path).is_some_and(|file| system::has_writer(&file)))
    }
}

impl MapInputs {
    pub fn survey(files: &MapFiles) -> Self {
        let endings = tables(files).filter_map(|file| Some((file.path.clone(), Ending::of(&file.path)?)));
        Self { stamps: Stamps::take(files), endings: endings.collect() }
    }

    /// A table that is cut off is mostly still valid, with `1` for `12.5`. It shows by ending unlike the one in force.
    pub fn refuse_cut_tables(&self, in_force: &Self, files: &MapFiles, diagnostics: &mut Diagnostics) {
        for file in tables(files) {
            let (problem, help) = match (in_force.endings.get(&file.path), self.endings.get(&file.path)) {
                (Some(Ending::WithinRow | Ending::AfterRow), Some(Ending::Empty)) => {
                    ("has become empty", "if it is meant to have no rows, leave a comment line in it")
                }
                (Some(Ending::AfterRow), Some(Ending::WithinRow)) => {
                    ("ends in the middle of a line", "if it is whole, end its last line with a line break")
                }
                _ => continue,
            };
            let message = format!("{} {problem}, and may be half written", file.path.display());
            diagnostics.push(Diagnostic::error(message).at(&file.span).help(help));
        }
    }
}

/// Whether two configs make the same map of the same files. Every field is named, so that a new one must be weighed.
pub(super) fn map_alike(one: &Config, other: &Config) -> bool {
    fn recipe(config: &Config) -> impl PartialEq {
        let selectors = |matches: &[Match]| Vec::from_iter(matches.iter().map(|it| it.selector.clone()));
        let paths = |files: &[NamedFile]| Vec::from_iter(files.iter().map(|file| file.path.clone()));
        let MapFiles { geo, asn, geofeeds, networks, latency, exact_choices, latency_expiry: _, watch: _ } =
            &config.map;
        let rules = config.rules.iter().map(|Rule { matches, prefer, only, classes }| {
            (selectors(matches), prefer.clone(), *only, classes.clone())
        });
        let classes = config.classes.iter().map(
            |Class { name, loss_penalty, clusters, load_per_query: _, pool: _, parent: _ }| {
                (name.clone(), *loss_penalty, clusters.clone())
            },
        );
        let clusters = config.clusters.iter().map(|cluster| {
            let Cluster {
                name,
                location,
                capacity,
                cost,
                prefer,
                capacity_per_weight: _,
                class_capacity: _,
                max_opened: _,
                servers: _,
                join: _,
                token_file: _,
            } = cluster;
            (name.clone(), *location, *capacity, *cost, selectors(prefer))
        });
        let files = [geo.as_slice(), asn.as_slice(), geofeeds, networks, latency].map(paths);
        let tables = (Vec::from_iter(rules), Vec::from_iter(classes), Vec::from_iter(clusters));
        (files, tables, *exact_choices, config.services.is_empty())
    }
    recipe(one) == recipe(other)
}

impl Stamp {
    fn of(path: &Path) -> Option<Self> {
        let it = fs::metadata(path).ok()?;
        Some(Self { identity: (it.dev(), it.ino()), length: it.len(), changed: (it.ctime(), it.ctime_nsec()) })
    }
}

impl Ending {
    fn of(path: &Path) -> Option<Self> {
        let file = open_plain(path)?;
        let mut end = [0; 2];
        let length = file.read_at(&mut end, file.metadata().ok()?.len().saturating_sub(2)).ok()?;
        Some(match end[..length] {
            [] => Self::Empty,
            // The second is UTF-16.
            [.., b'\n' | b'\r'] | [b'\n' | b'\r', 0] => Self::AfterRow,
            _ => Self::WithinRow,
        })
    }
}

fn tables(files: &MapFiles) -> impl Iterator<Item = &NamedFile> {
    files.geofeeds.iter().chain(&files.networks).chain(&files.latency)
}

/// Opening a pipe would wait for its writer, and take its data.
fn open_plain(path: &Path) -> Option<File> {
    path.is_file().then(|| File::open(path).ok())?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn map_depends_on_places_and_rules_but_not_on_servers_or_lines() {
        let config = "service.web.names = ['www.cdn.example']\nrule = [{ match = ['country:DE'], prefer = ['fra'] }]
            cluster.fra = { location = [50, 8], servers = ['127.0.0.1'] }";
        for (from, to, is_alike) in [
            ("127.0.0.1", "127.0.0.2", true),
            ("www", "img", true),
            ("rule", "\n\nrule", true),
            ("50", "51", false),
            ("DE", "FR", false),
            ("fra", "ams", false),
            ("rule", "map.latency = ['a.csv']\nrule", false),
        ] {
            let [old, new] = [config, &config.replace(from, to)].map(Config::from_toml);
            assert_eq!(map_alike(&old, &new), is_alike, "{to}");
        }
    }
}

//! Converts the setups of other DNS servers. It reads their files, and writes none.

mod draft;
pub mod gdnsd;
mod names;
mod notes;

use std::path::{Path, PathBuf};

use foldhash::HashMap;

pub use self::notes::Note;
use crate::config::{Config, NamedFile, Zone, parse_origin};
use crate::control::DrainTarget;
use crate::input::{Diagnostics, Source};
use crate::zone::{Catalog, read_records};

/// Where the parts of a converted setup go, within its folder.
pub const CONFIG_FILE: &str = "usher.toml";
pub const NOTES_FILE: &str = "import-notes.txt";
pub const ZONE_DIR: &str = "zones";
pub const STATE_DIR: &str = "state";

pub struct Converted {
    /// The text of [`CONFIG_FILE`].
    pub config: String,
    pub zones: Vec<ZoneFile>,
    /// Each with its reason.
    pub drains: Vec<(DrainTarget, String)>,
    /// All that was not carried over, or that works otherwise now.
    pub notes: Vec<Note>,
}

pub struct ZoneFile {
    /// In lower case, with its last dot.
    pub origin: String,
    /// Within the converted setup's folder.
    pub path: PathBuf,
    pub text: String,
}

impl Converted {
    /// Loads the config and the zones as if they were in `folder`. `None` comes with at least one error.
    pub fn check(&self, folder: &Path, diagnostics: &mut Diagnostics) -> Option<Config> {
        let source = Source::new(folder.join(CONFIG_FILE), &self.config);
        let config = Config::parse(&source, diagnostics)?;
        let texts: HashMap<_, _> = self.zones.iter().map(|zone| (folder.join(&zone.path), &zone.text)).collect();
        let listed = |zone: &ZoneFile| {
            let file = NamedFile { path: folder.join(&zone.path), span: source.span(0..0) };
            Some(Zone { name: parse_origin(&zone.origin).ok()?, file, dnssec: Default::default() })
        };
        let read = |zone: &Zone, diagnostics: &mut Diagnostics| {
            let source = Source::new(&zone.file.path, texts[&zone.file.path]);
            read_records(&source, &zone.name, &mut |path| Ok(Source::new(path, "")), diagnostics)
        };
        Catalog::build(&Vec::from_iter(self.zones.iter().filter_map(listed)), &config.services, read, diagnostics);
        (diagnostics.errors() == 0).then_some(config)
    }
}

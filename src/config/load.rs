//! Finds the config file and reads it.

use std::env;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::model::{Config, Contact};
use super::{read, sections};
use crate::input::{Diagnostic, Diagnostics, Source, read_source};

/// Room for 100,000 servers, each written as a table with every key.
const MAX_CONFIG_BYTES: u64 = 32 << 20;

const USUAL_PLACES: [&str; 3] = ["usher.toml", "config/usher.toml", "/etc/usher/usher.toml"];

#[derive(Debug, thiserror::Error)]
#[error("found no config at {}; name one with -c FILE, or write one with `usher init`", USUAL_PLACES.join(", "))]
pub struct NotFound;

/// The file that was `given`, else `$USHER_CONFIG`, else the first of the usual places that exists.
pub fn find(given: Option<PathBuf>) -> Result<PathBuf, NotFound> {
    // A file that may exist but cannot be looked at is taken, so that its error is shown and no other config is used.
    let may_exist =
        |path: &PathBuf| path.try_exists().unwrap_or_else(|e| e.kind() != std::io::ErrorKind::NotADirectory);
    given
        .or_else(|| env::var_os("USHER_CONFIG").filter(|path| !path.is_empty()).map(PathBuf::from))
        .or_else(|| USUAL_PLACES.into_iter().map(PathBuf::from).find(may_exist))
        .ok_or(NotFound)
}

impl Contact {
    /// From a config that may have mistakes elsewhere: a half-made edit must not keep an operator from draining.
    pub fn salvage(path: &Path) -> Option<Self> {
        read::excerpt(&read_source(path, MAX_CONFIG_BYTES).ok()?, sections::contact)
    }
}

impl Config {
    /// Reads the config at `path`, but none of the files that it names. `None` comes with at least one error.
    pub fn load(path: &Path, diagnostics: &mut Diagnostics) -> Option<Self> {
        let source = read_source(path, MAX_CONFIG_BYTES);
        let source = source.map_err(|error| diagnostics.push(Diagnostic::error(error.to_string()))).ok()?;
        Self::parse(&source, diagnostics)
    }

    /// Paths in `source` are taken as relative to its own.
    pub fn parse(source: &Arc<Source>, diagnostics: &mut Diagnostics) -> Option<Self> {
        let config = read::document(source, diagnostics, sections::config)?;
        sections::warn_of_stranded_clients(&config, diagnostics);
        sections::warn_of_mixed_units(&config, diagnostics);
        Some(config)
    }

    /// Panics with the errors, if there are any. Every config that a test uses is thus also a test of the schema.
    #[cfg(test)]
    pub fn from_toml(text: &str) -> Self {
        let mut diagnostics = Diagnostics::default();
        let config = Self::parse(&Source::new("usher.toml", text), &mut diagnostics);
        let config = config.unwrap_or_else(|| panic!("{diagnostics}"));
        super::tests::validate(text).unwrap_or_else(|error| panic!("the schema refuses a valid config: {error}"));
        config
    }
}

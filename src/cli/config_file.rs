//! The `-c` option, and the showing of what is wrong with the files.

use std::path::{Path, PathBuf};

use super::output::{self, counted};
use crate::config;
use crate::input::{Diagnostics, without_secrets};

#[derive(Debug, Clone, clap::Args)]
pub struct ConfigFile {
    /// The config [default: $USHER_CONFIG, ./usher.toml, ./config/usher.toml, /etc/usher/usher.toml]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl ConfigFile {
    pub fn find(&self) -> anyhow::Result<PathBuf> {
        Ok(config::find(self.config.clone())?)
    }
}

/// Runs a loader of the config at `path`. Warnings go to stderr; errors come back, all in one.
pub fn load<T>(path: &Path, loader: impl FnOnce(&mut Diagnostics) -> Option<T>) -> anyhow::Result<T> {
    let (loaded, diagnostics) = run(path, loader)?;
    show_warnings(&diagnostics);
    Ok(loaded)
}

/// As [`load`], but warnings are only counted, so that they do not bury the answer to a question.
pub fn load_briefly<T>(path: &Path, loader: impl FnOnce(&mut Diagnostics) -> Option<T>) -> anyhow::Result<T> {
    let (loaded, diagnostics) = run(path, loader)?;
    if diagnostics.warnings() > 0 {
        let count = counted(diagnostics.warnings(), "warning");
        output::note_messages(&format!("note: the files have {count}; see `usher check -c {}`", path.display()));
    }
    Ok(loaded)
}

pub fn show_warnings(diagnostics: &Diagnostics) {
    if diagnostics.warnings() > 0 {
        output::note_messages(&diagnostics.to_string());
    }
}

pub fn refusal(path: &Path, diagnostics: Diagnostics) -> anyhow::Error {
    let summary = format!("cannot use {}: {}", path.display(), counted(diagnostics.errors(), "error"));
    anyhow::Error::new(diagnostics).context(without_secrets(&summary))
}

fn run<T>(path: &Path, loader: impl FnOnce(&mut Diagnostics) -> Option<T>) -> anyhow::Result<(T, Diagnostics)> {
    let mut diagnostics = Diagnostics::default();
    match loader(&mut diagnostics) {
        Some(loaded) => Ok((loaded, diagnostics)),
        None => Err(refusal(path, diagnostics)),
    }
}

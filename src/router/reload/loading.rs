//! Reads the files for a reload, and refuses those that are being written.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::fixed;
use crate::config::{Config, MapFiles};
use crate::input::{Diagnostic, Diagnostics};
use crate::map::Map;
use crate::router::courtesy::in_spare_time;
use crate::router::map_inputs::{MapInputs, Stamps, map_alike};
use crate::router::setup::{Setup, Tables};

/// Whoever asks for a reload has finished writing, so this need only catch another writer in mid-flow.
const BRIEF_REST: Duration = Duration::from_millis(250);

/// Five seconds, for a download that happens to be running.
const MOST_RESTS: usize = 20;

/// What is in force.
#[derive(Clone, Copy)]
pub(super) struct Running<'a> {
    pub tables: &'a Tables,
    pub inputs: &'a MapInputs,
}

pub(super) enum Unloaded {
    /// The diagnostics have the errors.
    Refused,
    /// This file of the map changed under the reader, so what was found means nothing.
    Overtaken(PathBuf),
}

impl Running<'_> {
    /// Reads the config and every file that it names.
    pub fn load_all(self, path: &Path, diagnostics: &mut Diagnostics) -> Result<Setup, Unloaded> {
        let config = Config::load(path, diagnostics).ok_or(Unloaded::Refused)?;
        fixed::refuse_changes(&self.tables.config, &config, path, diagnostics);
        if let Some(restless) = self.await_rest(&config.map) {
            diagnostics.push(still_changing(&restless));
            return Err(Unloaded::Refused);
        }
        let (map, inputs) = self.load_map(&config, diagnostics)?;
        let setup = in_spare_time(|| Setup::around(config, map, inputs, path, diagnostics));
        setup.filter(|_| diagnostics.errors() == 0).ok_or(Unloaded::Refused)
    }

    /// The map in force, if nothing that it depends on has changed. After an error the result must not be used.
    pub fn load_map(self, config: &Config, diagnostics: &mut Diagnostics) -> Result<(Arc<Map>, MapInputs), Unloaded> {
        let inputs = MapInputs::survey(&config.map);
        if inputs.stamps == self.inputs.stamps && map_alike(config, &self.tables.config) {
            return Ok((Arc::clone(&self.tables.map), inputs));
        }
        inputs.refuse_cut_tables(self.inputs, &config.map, diagnostics);
        let map = in_spare_time(|| Map::load(config, diagnostics));
        if let Some(path) = Stamps::take(&config.map).changed_since(&inputs.stamps).next() {
            return Err(Unloaded::Overtaken(path.to_owned()));
        }
        Ok((Arc::new(map), inputs))
    }

    /// Returns a file that does not come to rest.
    fn await_rest(self, files: &MapFiles) -> Option<PathBuf> {
        let (mut earlier, mut rests) = (self.inputs.stamps.clone(), 0);
        loop {
            let stamps = Stamps::take(files);
            let restless =
                stamps.changed_since(&earlier).next().or_else(|| stamps.being_written(&self.inputs.stamps))?;
            if rests == MOST_RESTS {
                return Some(restless.to_owned());
            }
            (earlier, rests) = (stamps, rests + 1);
            thread::sleep(BRIEF_REST);
        }
    }
}

pub(super) fn still_changing(path: &Path) -> Diagnostic {
    Diagnostic::error(format!("{} is still being written", path.display()))
        .help("let its writer finish and close it; best write a new file, and rename it over the old one")
}

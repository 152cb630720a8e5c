//! Reads the states that another program has left in a file for gdnsd's `extfile` monitor.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use foldhash::HashMap;

use super::value::Value;
use super::{find_state_file, syntax};
use crate::import::notes::{Note, Notes};
use crate::input::Diagnostics;

/// Which addresses a service type holds down, without a probe.
#[derive(Default)]
pub struct Verdicts {
    /// Whether each is down.
    listed: HashMap<IpAddr, bool>,
    are_others_down: bool,
}

impl Verdicts {
    pub fn for_all(is_down: bool) -> Self {
        Self { listed: HashMap::default(), are_others_down: is_down }
    }

    /// `settings` are those of the service type.
    pub fn read(settings: &Value, state_folders: &[PathBuf], notes: &mut Notes) -> Result<Self, Note> {
        let name = settings.require("file")?;
        let path = Path::new("extfile").join(name.text()?);
        let found = find_state_file(state_folders, &path);
        let found = found.ok_or_else(|| Note::at(&name.span, format!("there is no file {}", path.display())))?;
        let file = syntax::read(&found, notes).map_err(|error| {
            let mut errors = Diagnostics::default();
            errors.push(error);
            Note::at(&name.span, errors.first_error().unwrap_or_default())
        })?;
        let mut verdicts = Self::for_all(settings.get("def_down").map_or(Ok(false), Value::flag)?);
        for entry in file.hash()? {
            // The other keys are CNAMEs, which get a note where they are used.
            if let Ok(address) = entry.key.parse() {
                verdicts.listed.extend(notes.take(entry.value.is_down()).map(|is_down| (address, is_down)));
            }
        }
        let message = "usher does not watch this file: what it holds down now is drained, until you undrain it";
        notes.at(&name.span, message);
        Ok(verdicts)
    }

    pub fn is_down(&self, address: IpAddr) -> bool {
        self.listed.get(&address).copied().unwrap_or(self.are_others_down)
    }
}

//! How a reload ended, and the record of all so far.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::input::Diagnostics;
use crate::system::unix_time;

/// A reload that is in force.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Reloaded {
    pub duration_seconds: f64,
    /// False if nothing that the map depends on had changed.
    pub map_rebuilt: bool,
    pub warnings: usize,
    /// The warnings, as `usher check` shows them.
    pub messages: String,
}

/// A reload that changed nothing.
#[derive(Debug, Clone, thiserror::Error)]
pub enum ReloadError {
    /// `messages` are all errors and warnings, each with its place.
    #[error("{summary}")]
    Refused { summary: String, messages: String },
    #[error("it met a fault in usher itself; see the router's log")]
    Fault,
    #[error("the router is stopping")]
    Stopping,
}

/// Apart, so that a new geo file does not hide that the config was refused.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct ReloadStatus {
    /// Of all files, when asked.
    pub config: ReloadRecord,
    /// Of the map's files, when they changed.
    pub map: ReloadRecord,
}

/// Times are Unix seconds.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct ReloadRecord {
    pub succeeded: u64,
    pub failed: u64,
    pub last_attempt_time: Option<f64>,
    /// When these files were last put in force, by a reload or the start.
    pub last_success_time: f64,
    /// Why the files on disk are not in force; `None` if the last load succeeded.
    pub error: Option<String>,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Kind {
    Config,
    Map,
}

impl From<&Diagnostics> for ReloadError {
    fn from(diagnostics: &Diagnostics) -> Self {
        let first = diagnostics.first_error().unwrap_or_default();
        let summary = match diagnostics.errors() {
            0 | 1 => first,
            errors => format!("{first} (and {} more)", errors - 1),
        };
        Self::Refused { summary, messages: diagnostics.to_string() }
    }
}

impl ReloadStatus {
    pub(super) fn at_start() -> Self {
        let record = ReloadRecord { last_success_time: unix_time().as_secs_f64(), ..ReloadRecord::default() };
        Self { config: record.clone(), map: record }
    }

    pub fn named(&self) -> [(&'static str, &ReloadRecord); 2] {
        [("config", &self.config), ("map", &self.map)]
    }

    pub(super) fn note(&mut self, kind: Kind, result: &Result<Reloaded, ReloadError>) {
        let now = unix_time().as_secs_f64();
        let record = match kind {
            Kind::Config => &mut self.config,
            Kind::Map => &mut self.map,
        };
        record.last_attempt_time = Some(now);
        if let Err(error) = result {
            (record.failed, record.error) = (record.failed + 1, Some(error.to_string()));
        } else {
            (record.succeeded, record.error, record.last_success_time) = (record.succeeded + 1, None, now);
            // Either kind has read the map's files.
            (self.map.error, self.map.last_success_time) = (None, now);
        }
    }
}

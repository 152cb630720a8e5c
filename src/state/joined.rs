//! Keeps the servers that have joined, so that a restart does not empty their clusters.

use std::io;

use serde::{Deserialize, Serialize};

use super::folder::{StateDir, WriteError};
use crate::config::Announcement;
use crate::input::read_source;

const FILE: &str = "joined.json";
/// Rises when an older release could no longer read the file.
const VERSION: u32 = 1;
/// Room for a million servers.
const MAX_FILE_BYTES: u64 = 256 << 20;

#[derive(Debug, Serialize, Deserialize)]
pub struct JoinedServer {
    pub cluster: String,
    pub name: String,
    pub announcement: Announcement,
    /// Whether it has ever passed its check.
    pub has_passed: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot use {FILE} in state_dir: {0}")]
pub struct JoinedError(String);

#[derive(Serialize, Deserialize)]
struct Contents<T> {
    version: u32,
    servers: T,
}

impl StateDir {
    pub fn read_joined(&self) -> Result<Vec<JoinedServer>, JoinedError> {
        let path = self.path_of(FILE);
        if path.symlink_metadata().is_err() {
            return Ok(Vec::new());
        }
        let source = read_source(&path, MAX_FILE_BYTES).map_err(|error| JoinedError(error.to_string()))?;
        let damaged = |error: serde_json::Error| JoinedError(error.to_string());
        let Contents { version, servers } = serde_json::from_str(&source.text).map_err(damaged)?;
        if version != VERSION {
            return Err(JoinedError(format!("its format is version {version}, and this release reads {VERSION}")));
        }
        serde_json::from_value(servers).map_err(damaged)
    }

    pub fn write_joined(&self, servers: &[JoinedServer]) -> Result<(), WriteError> {
        let contents = serde_json::to_vec(&Contents { version: VERSION, servers });
        let failed = |error| WriteError { path: self.path_of(FILE), cause: io::Error::from(error) };
        self.write(FILE, &contents.map_err(failed)?)
    }
}

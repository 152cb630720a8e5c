//! Keeps the servers that have joined, so that a restart does not empty their clusters.

use serde::{Deserialize, Serialize};

use super::folder::{StateDir, WriteError};
use super::format::{Format, UnusableFile};
use crate::config::Announcement;

const FILE: &str = "joined.json";
/// Has room for a million servers.
const FORMAT: Format = Format { version: 1, max_bytes: 256 << 20 };

#[derive(Debug, Serialize, Deserialize)]
pub struct JoinedServer {
    pub cluster: String,
    pub name: String,
    pub announcement: Announcement,
    /// Whether it has ever passed its check.
    pub has_passed: bool,
}

#[derive(Serialize, Deserialize)]
struct Contents<T> {
    servers: T,
}

impl StateDir {
    pub fn read_joined(&self) -> Result<Vec<JoinedServer>, UnusableFile> {
        Ok(FORMAT.read(&self.path_of(FILE))?.map_or_else(Vec::new, |Contents { servers }| servers))
    }

    pub fn write_joined(&self, servers: &[JoinedServer]) -> Result<(), WriteError> {
        FORMAT.write(self, FILE, &Contents { servers })
    }
}

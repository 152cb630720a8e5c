//! The file that carries what the control loop has learned over a restart.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::folder::{StateDir, WriteError};
use super::format::{Format, UnusableFile};
use crate::control::Learned;

const FILE: &str = "demand.json";
/// Twice what 20 million units take.
const FORMAT: Format = Format { version: 1, max_bytes: 2 << 30 };

/// Demand follows the time of day, so older figures would mislead.
const MAX_AGE: Duration = Duration::from_hours(1);

#[derive(Serialize, Deserialize)]
struct Contents<T> {
    /// In Unix seconds.
    saved_at: u64,
    learned: T,
}

#[derive(Debug, thiserror::Error)]
pub enum UnusableDemand {
    #[error(transparent)]
    File(#[from] UnusableFile),
    #[error("{} is more than an hour old", .0.display())]
    Stale(PathBuf),
}

impl StateDir {
    /// `None` if nothing has been saved. `now` is the time since the Unix epoch.
    pub fn read_demand(&self, now: Duration) -> Result<Option<Learned>, UnusableDemand> {
        let path = self.path_of(FILE);
        let Some(Contents { saved_at, learned }) = FORMAT.read(&path)? else { return Ok(None) };
        if now.saturating_sub(Duration::from_secs(saved_at)) > MAX_AGE {
            return Err(UnusableDemand::Stale(path));
        }
        Ok(Some(learned))
    }

    pub fn write_demand(&self, learned: &Learned, now: Duration) -> Result<(), WriteError> {
        FORMAT.write(self, FILE, &Contents { saved_at: now.as_secs(), learned })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn demand_is_read_for_an_hour_and_after_the_clock_was_set_back() {
        let root = tempfile::tempdir().unwrap();
        let folder = StateDir::new(root.path());
        let read = |minutes| folder.read_demand(Duration::from_mins(minutes)).map(|learned| learned.is_some());
        assert!(!read(100).unwrap());
        folder.write_demand(&Learned::default(), Duration::from_mins(100)).unwrap();
        assert!(read(0).unwrap() && read(160).unwrap());
        assert!(matches!(read(161), Err(UnusableDemand::Stale(_))));
    }
}

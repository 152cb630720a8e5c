//! Decides when changed files have come to rest.
//!
//! The files are polled. That follows links and renames anywhere on their paths and works on network file systems,
//! as inotify would not.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::router::map_inputs::Stamps;

/// Longer than a download or a script commonly pauses between two writes.
const REST: Duration = Duration::from_secs(2);

/// A change that is still not loaded after this long is reported.
const PATIENCE: Duration = Duration::from_secs(60);

pub(super) struct Settling {
    /// The files as they were last loaded or refused.
    tried: Stamps,
    seen: Stamps,
    seen_since: Instant,
    waiting_since: Option<Instant>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Finding {
    Nothing,
    AtRest,
    Restless(PathBuf),
}

impl Settling {
    pub fn new(tried: Stamps, now: Instant) -> Self {
        Self { seen: tried.clone(), tried, seen_since: now, waiting_since: None }
    }

    pub fn look(&mut self, stamps: Stamps, now: Instant) -> Finding {
        if stamps != self.seen {
            (self.seen, self.seen_since) = (stamps, now);
        }
        let Some(changed) = self.seen.changed_since(&self.tried).next() else {
            self.waiting_since = None;
            return Finding::Nothing;
        };
        let written = self.seen.being_written(&self.tried);
        if written.is_none() && now - self.seen_since >= REST {
            return Finding::AtRest;
        }
        if now - *self.waiting_since.get_or_insert(now) < PATIENCE {
            return Finding::Nothing;
        }
        self.waiting_since = None;
        Finding::Restless(written.unwrap_or(changed).to_owned())
    }

    /// The files as last seen were refused, and need not be tried until they change.
    pub fn give_up(&mut self) {
        (self.tried, self.waiting_since) = (self.seen.clone(), None);
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};

    use super::*;
    use crate::config::Config;

    #[test]
    fn file_is_at_rest_once_it_is_closed_and_has_stayed_the_same() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("latency.csv");
        let files = Config::from_toml(&format!("map.latency = [{path:?}]")).map;
        let start = Instant::now();
        let mut settling = Settling::new(Stamps::take(&files), start);
        let mut look = |second| settling.look(Stamps::take(&files), start + Duration::from_secs(second));
        assert_eq!(look(10), Finding::Nothing);

        fs::write(&path, "a").unwrap();
        assert_eq!([look(11), look(12)], [Finding::Nothing, Finding::Nothing]);
        fs::write(&path, "ab").unwrap();
        assert_eq!([look(13), look(14)], [Finding::Nothing, Finding::Nothing]);

        let writer = File::options().append(true).open(&path).unwrap();
        assert_eq!([look(70), look(71)], [Finding::Nothing, Finding::Restless(path)]);
        drop(writer);
        // A child that another test is starting holds a copy of the descriptor for a moment.
        assert!((0..1_000_000).any(|_| look(72) == Finding::AtRest));

        settling.give_up();
        assert_eq!(settling.look(Stamps::take(&files), start + Duration::from_secs(999)), Finding::Nothing);
    }
}

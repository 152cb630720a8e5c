//! The times in a key's file, by which it comes and goes.

use std::time::{Duration, UNIX_EPOCH};

/// The end of the year 9999, after which a time has no spelling.
const LAST_TIME: u64 = 253_402_300_799;

/// As `dnssec-settime` has them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Timing {
    pub created: Option<u64>,
    pub publish: Option<u64>,
    pub activate: Option<u64>,
    pub inactive: Option<u64>,
    pub delete: Option<u64>,
    pub sync_publish: Option<u64>,
    pub sync_delete: Option<u64>,
}

impl Timing {
    /// With their names in the file.
    pub(super) fn fields(&mut self) -> [(&'static str, &mut Option<u64>); 7] {
        [
            ("Created", &mut self.created),
            ("Publish", &mut self.publish),
            ("Activate", &mut self.activate),
            ("Inactive", &mut self.inactive),
            ("Delete", &mut self.delete),
            ("SyncPublish", &mut self.sync_publish),
            ("SyncDelete", &mut self.sync_delete),
        ]
    }

    pub(super) fn times(mut self) -> impl Iterator<Item = u64> {
        self.fields().map(|(_, time)| *time).into_iter().flatten()
    }

    /// A key from before there were times has always been active. One with only `Created` is a spare.
    pub(super) fn active_from(&self) -> Option<u64> {
        self.activate.or((self.created.is_none() && self.publish.is_none()).then_some(0))
    }

    pub fn is_published(&self, now: u64) -> bool {
        (has_come(self.publish, now) || has_come(self.active_from(), now)) && !has_come(self.delete, now)
    }

    pub fn is_active(&self, now: u64) -> bool {
        has_come(self.active_from(), now) && !self.has_stopped(now)
    }

    pub(super) fn has_stopped(&self, now: u64) -> bool {
        has_come(self.inactive, now) || has_come(self.delete, now)
    }

    pub(super) fn is_for_parent(&self, now: u64) -> bool {
        self.is_active(now) && self.sync_publish.is_none_or(|time| time <= now) && !has_come(self.sync_delete, now)
    }
}

fn has_come(time: Option<u64>, now: u64) -> bool {
    time.is_some_and(|time| time <= now)
}

/// As in `2026-01-31T12:00:00Z`.
pub fn show_time(time: u64) -> String {
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(time.min(LAST_TIME))).to_string()
}

/// As in `20260131120000`.
pub(super) fn write_time(time: u64) -> String {
    show_time(time).replace(|character: char| !character.is_ascii_digit(), "")
}

pub(super) fn parse_time(text: &str) -> Option<u64> {
    if text.len() != 14 || !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let [month, day, hour, minute, second] = [4, 6, 8, 10, 12].map(|at| &text[at..at + 2]);
    let time = humantime::parse_rfc3339(&format!("{}-{month}-{day}T{hour}:{minute}:{second}Z", &text[..4])).ok()?;
    Some(time.duration_since(UNIX_EPOCH).ok()?.as_secs())
}

//! How the link fares: its connection, what is wrong, and its counts.

use std::collections::HashSet;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use async_nats::Client;

/// Whoever can publish to NATS could otherwise fill the log.
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);
/// More wordings than one outage has.
const MAX_LOGGED: usize = 32;
/// Cuts what a server says to a few lines.
const MAX_TROUBLE_CHARS: usize = 600;

/// Since the process started.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    /// Of messages, as NATS carries them.
    pub sent_bytes: u64,
    pub received_bytes: u64,
    /// Messages that could not be sent, lost a part, or found their listener behind.
    pub dropped: u64,
    pub malformed: u64,
}

/// Where a trouble lies. The first that has one explains the others.
#[derive(Clone, Copy)]
pub enum Layer {
    Connection,
    Permissions,
    Store,
}

#[derive(Default)]
pub struct Condition {
    /// `None` while there is no connection.
    pub client: ArcSwapOption<Client>,
    pub sent_bytes: AtomicU64,
    pub received_bytes: AtomicU64,
    pub dropped: AtomicU64,
    malformed: AtomicU64,
    notes: Mutex<Notes>,
}

#[derive(Default)]
struct Notes {
    troubles: [Option<Trouble>; 3],
    complained_at: Option<Instant>,
}

struct Trouble {
    text: String,
    since: Instant,
    /// A cause that is worded now one way and now another is still logged once for each.
    logged: HashSet<String>,
}

impl Condition {
    pub fn is_connected(&self) -> bool {
        self.client.load().is_some()
    }

    /// The client, or why there is none.
    pub fn connection(&self) -> Result<Arc<Client>, String> {
        self.client.load_full().ok_or_else(|| self.trouble().unwrap_or_else(|| "not connected to NATS".to_owned()))
    }

    pub fn counts(&self) -> Counts {
        Counts {
            sent_bytes: self.sent_bytes.load(Relaxed),
            received_bytes: self.received_bytes.load(Relaxed),
            dropped: self.dropped.load(Relaxed),
            malformed: self.malformed.load(Relaxed),
        }
    }

    pub fn trouble(&self) -> Option<String> {
        self.notes().troubles.iter().flatten().next().map(|trouble| trouble.text.clone())
    }

    pub fn troubled_since(&self, layer: Layer) -> Option<Instant> {
        self.notes().troubles[layer as usize].as_ref().map(|trouble| trouble.since)
    }

    pub fn report(&self, layer: Layer, text: &str) {
        let text: String = text.chars().filter(|it| !it.is_control()).take(MAX_TROUBLE_CHARS).collect();
        let mut notes = self.notes();
        let begun = || Trouble { text: String::new(), since: Instant::now(), logged: HashSet::new() };
        let trouble = notes.troubles[layer as usize].get_or_insert_with(begun);
        trouble.text.clone_from(&text);
        let is_news = trouble.logged.len() < MAX_LOGGED && trouble.logged.insert(text.clone());
        drop(notes);
        if is_news {
            tracing::warn!("{text}");
        }
    }

    /// Whether there was a trouble.
    pub fn clear(&self, layer: Layer) -> bool {
        self.notes().troubles[layer as usize].take().is_some()
    }

    pub fn count_malformed(&self, from: Option<&str>, why: &str) {
        let so_far = self.malformed.fetch_add(1, Relaxed) + 1;
        let mut notes = self.notes();
        if notes.complained_at.is_none_or(|last| last.elapsed() >= COMPLAINT_INTERVAL) {
            notes.complained_at = Some(Instant::now());
            drop(notes);
            tracing::warn!(from, why, so_far, "ignored a malformed message from the fleet");
        }
    }

    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

//! What nodes send each other, and on which topics. `docs/formats.md` says how a message may change.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::Receiver;

use super::fingerprint::Fingerprint;
use super::relayed::Relayed;
use crate::control::{Directive, Tally};
use crate::fleet::{Link, Received, Sender, decode, encode};
use crate::health::Ballot;
use crate::router::fleet_status::Role;

/// A process that has not been heard for this long is forgotten.
pub(super) const REMEMBERED: Duration = Duration::from_hours(1);

/// Bytes, with room for a pre-release and a build.
const MAX_VERSION: usize = 64;

pub(super) trait Message: Serialize + DeserializeOwned {
    const TOPIC: &'static str;

    /// With a number above that of all earlier ones from this process.
    fn numbered(&self) -> Bytes {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        encode(&(NEXT.fetch_add(1, Ordering::Relaxed), self))
    }

    /// With its number.
    fn read(body: &[u8]) -> postcard::Result<(u64, Self)> {
        let (number, fields) = postcard::take_from_bytes(body)?;
        Ok((number, decode(fields)?))
    }
}

/// Every node sends one each second, and when it has news.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Beat {
    pub is_last: bool,
    pub version: String,
    pub fingerprint: Fingerprint,
    pub role: Role,
    pub lag: Option<Duration>,
    pub answer_rate: f64,
    /// The digest of the leader's adjustments that it has.
    pub adjustments: Option<u64>,
    pub ballot: Ballot,
}

/// The leader sends one after each step.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Allocation {
    pub term: u64,
    pub fingerprint: Fingerprint,
    pub directive: Directive,
    /// The digest of what round trips have changed in the map that it was made for.
    pub adjustments: u64,
    /// Those changes, encoded. They are left out while all nodes have them.
    pub attached: Option<Bytes>,
}

impl Beat {
    pub fn first(fingerprint: Fingerprint) -> Self {
        let (version, ballot) = (env!("CARGO_PKG_VERSION").to_owned(), Ballot::default());
        Self {
            is_last: false,
            version,
            fingerprint,
            role: Role::Alone,
            lag: None,
            answer_rate: 0.0,
            adjustments: None,
            ballot,
        }
    }

    /// Whether it can be shown.
    pub fn is_sound(&self) -> bool {
        let is_version = self.version.len() <= MAX_VERSION && self.version.bytes().all(|byte| byte.is_ascii_graphic());
        is_version && (0.0..f64::INFINITY).contains(&self.answer_rate)
    }
}

impl Message for Beat {
    const TOPIC: &'static str = "beat";
}

impl Message for Allocation {
    const TOPIC: &'static str = "allocation";
}

impl Message for Tally {
    const TOPIC: &'static str = "tally";
}

impl Message for Relayed {
    const TOPIC: &'static str = "reports";
}

/// One topic's messages, without any that a later one has overtaken.
pub(super) struct Listener {
    link: Arc<Link>,
    queue: Receiver<Received>,
    latest: BTreeMap<Sender, (u64, Instant)>,
    outdated: Arc<AtomicU64>,
}

impl Listener {
    pub fn new(link: &Arc<Link>, topic: &'static str, outdated: &Arc<AtomicU64>) -> Self {
        let (link, outdated) = (Arc::clone(link), Arc::clone(outdated));
        Self { queue: link.listen(topic), link, latest: BTreeMap::new(), outdated }
    }

    /// `None` once the link is closed.
    pub async fn next<M: Message>(&mut self) -> Option<(Received, M)> {
        loop {
            let received = self.queue.recv().await?;
            let read = M::read(&received.body).map_err(|error| self.link.reject(&received, &error.to_string()));
            let Ok((number, message)) = read else { continue };
            match self.latest.get(&received.from) {
                Some(&(latest, _)) if number <= latest => {
                    self.outdated.fetch_add(1, Ordering::Relaxed);
                    continue;
                }
                Some(_) => {}
                None => self.latest.retain(|_, (_, at)| at.elapsed() < REMEMBERED),
            }
            self.latest.insert(received.from.clone(), (number, Instant::now()));
            return Some((received, message));
        }
    }
}

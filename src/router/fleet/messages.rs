//! What nodes send each other, and on which topics. A later release may add fields, but only at the end of a message.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::Receiver;

use super::fingerprint::Fingerprint;
use crate::control::{Directive, Tally};
use crate::fleet::{Link, Received, Sender, encode};
use crate::health::Ballot;
use crate::router::fleet_status::Role;
use crate::router::latency::PostedRoundTrip;
use crate::router::report::LoadReport;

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
    pub attached: Option<Vec<u8>>,
}

/// What agents have told one node.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Relayed {
    pub reports: Vec<LoadReport>,
    pub round_trips: Vec<PostedRoundTrip>,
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
            let Some((number, message)) = self.link.decode::<(u64, M)>(&received) else { continue };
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::map::Adjustments;

    /// `layout` spells a message out in plain values, as released nodes send it.
    #[track_caller]
    fn read<M: Serialize + DeserializeOwned>(layout: impl Serialize) -> M {
        let message = postcard::from_bytes(&encode(&layout)).unwrap();
        assert_eq!(encode(&message), encode(&layout));
        message
    }

    #[test]
    fn messages_keep_their_layout() {
        let (fingerprint, hosted) = ([1_u64, 2, 3, 4], (1_u16, 2_u16, Some(212_u32)));
        let ballot = (5_u64, 2_u64, vec![[6_u8; 8]], vec![[7_u8; 8]]);
        let beat: Beat = read((false, "0.1.0", fingerprint, 2_u8, Some((1_u64, 5_u32)), 9.5, Some(8_u64), ballot));
        assert_eq!((beat.role, beat.answer_rate, beat.fingerprint.map), (Role::Holding, 9.5, 2));
        assert!(beat.is_sound() && beat.ballot.reaches_any());

        let regions = vec![("fra", 30_f32)];
        let (serials, wishes) = (vec![(hosted, 30_f32)], vec![(hosted, 20_f32)]);
        assert!(read::<Tally>((3_u64, 2_f32, regions, vec![(4_u64, 30_u32)], serials, wishes)).is_sound());

        let unusual = vec![(false, vec![(1_u16, 0.5_f32)])];
        let clusters = vec![(vec![30.0], 1.0, 2.0, Some(40.0))];
        let directive =
            (vec![0_u8, 254], unusual, vec![(hosted, 4_u8)], vec![(hosted, vec!["fra-2"])], clusters, vec![hosted]);
        let allocation: Allocation = read((9_u64, fingerprint, directive, 8_u64, Some(vec![0_u8; 3])));
        assert_eq!((allocation.term, allocation.adjustments), (9, 8));

        let block = (0_u8, [198_u8, 51, 100, 0], 24_u8);
        let rankings = vec![(7_u32, 1_u32, vec![(1_u16, 200_u32, 0_f32)], vec![vec![(1_u16, 200_u32, 0_u8)]])];
        read::<Adjustments>((rankings, vec![(block, Some(7_u32))], vec![(7_u32, vec![block])]));

        let report = ("fra", Some("fra-2"), Some(1.5), Some(vec![("web", 0.5)]), Some(2.0), Some(false), Some("why"));
        let relayed: Relayed = read((vec![report], vec![("198.51.100.0/24", "fra", 12.5, Some(0.0), Some(3.0))]));
        assert_eq!((relayed.reports[0].load, relayed.round_trips[0].rtt_ms), (Some(1.5), 12.5));
    }
}

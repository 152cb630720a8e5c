//! A node's part in one step. It runs on the allocating thread, so it is handed all that it needs.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use super::fingerprint::Fingerprint;
use super::messages::{Allocation, Message};
use super::orders::{Duty, Issued};
use crate::config::{Config, Family, ServerId};
use crate::control::{Company, Contribution, Control, Decided, Directive, News, Round};
use crate::fleet::{decode, encode};
use crate::map::Map;
use crate::router::fleet_status::Role;
use crate::router::learner::Learning;

/// A leader takes up new round trips only every so many intervals, as each new map goes to all nodes.
const INTERVALS_PER_MAP: u32 = 5;

/// Adjustments of so few bytes go with every allocation, which spares a new node the wait for them.
const ALWAYS_ATTACHED: usize = 256;

pub struct Briefing {
    pub(super) news: News,
    pub(super) fingerprint: Fingerprint,
    pub(super) duty: Duty,
    /// The digest of the adjustments that each other node has.
    pub(super) held: Vec<Option<u64>>,
}

pub struct Debriefing {
    pub(super) role: Role,
    pub(super) fingerprint: Fingerprint,
    /// When the allocation came that the step followed.
    pub(super) obeyed: Option<Instant>,
    pub(super) answer_rate: f64,
    pub(super) unseen_share: f64,
    pub(super) tally: Option<Bytes>,
    pub(super) allocation: Option<(Allocation, Bytes)>,
}

/// It lasts for one generation.
#[derive(Default)]
pub struct Participant {
    shared: Option<SharedMap>,
}

/// The map that the fleet's allocation is for.
struct SharedMap {
    map: Arc<Map>,
    encoded: Bytes,
    digest: u64,
    since: Instant,
}

impl Participant {
    /// `config` is the one that `control` has.
    pub fn step(
        &mut self,
        control: &mut Control,
        (config, learning): (&Config, &Learning),
        Briefing { news, fingerprint, duty, held }: Briefing,
        healthy: impl Fn(ServerId, Family) -> bool,
        now: Duration,
    ) -> (Round, Debriefing) {
        let own = Arc::clone(&learning.latest.load().map);
        let (role, map, obeyed) = match &duty {
            Duty::Lead { .. } => (Role::Leader, self.share(own, config), None),
            Duty::Obey { issued, role } => match self.read(issued, config, learning) {
                Some((map, decided)) => (*role, map, Some((decided, issued.at))),
                None => {
                    tracing::warn!(leader = &*issued.from.node, "an allocation does not fit this node's files");
                    (Role::Alone, own, None)
                }
            },
            Duty::Alone => (Role::Alone, own, None),
        };
        control.follow(&map);
        let (decided, obeyed) = obeyed.unzip();
        let company = Company { news, numbering: fingerprint.numbering, obeyed: decided };
        let (round, Contribution { tally, answer_rate, unseen_share }) = control.step_in(company, healthy, now);

        let allocation = match (duty, &self.shared) {
            (Duty::Lead { term }, Some(shared)) => {
                let (directive, adjustments) = (Directive::new(&round), shared.digest);
                let is_wanted =
                    shared.encoded.len() <= ALWAYS_ATTACHED || held.iter().any(|&it| it != Some(adjustments));
                let attached = is_wanted.then(|| shared.encoded.clone());
                let allocation = Allocation { term, fingerprint, directive, adjustments, attached };
                let bytes = allocation.numbered();
                Some((Allocation { attached: Some(shared.encoded.clone()), ..allocation }, bytes))
            }
            _ => None,
        };
        let tally = tally.as_ref().map(Message::numbered);
        (round, Debriefing { role, fingerprint, obeyed, answer_rate, unseen_share, tally, allocation })
    }

    /// The map to lead with, of which `own` is the latest.
    fn share(&mut self, own: Arc<Map>, config: &Config) -> Arc<Map> {
        let period = config.allocation.interval * INTERVALS_PER_MAP;
        self.shared.take_if(|shared| !Arc::ptr_eq(&shared.map, &own) && shared.since.elapsed() >= period);
        let shared = self.shared.get_or_insert_with(|| {
            let encoded = encode(&own.adjustments());
            SharedMap { map: own, digest: xxh3_64(&encoded), encoded, since: Instant::now() }
        });
        Arc::clone(&shared.map)
    }

    fn read(&mut self, issued: &Issued, config: &Config, learning: &Learning) -> Option<(Arc<Map>, Decided)> {
        let digest = issued.allocation.adjustments;
        if self.shared.as_ref().is_none_or(|shared| shared.digest != digest) {
            let adjustments = decode(&issued.adjustments).ok()?;
            let map = Arc::new(learning.latest.load().map.adjusted(&adjustments, config.clusters.len())?);
            learning.adopt(&map);
            let encoded = issued.adjustments.clone();
            self.shared = Some(SharedMap { map, encoded, digest, since: Instant::now() });
        }
        let map = &self.shared.as_ref()?.map;
        Some((Arc::clone(map), issued.allocation.directive.read(config, map)?))
    }
}

impl Debriefing {
    /// Whether the next step should wait for the leader's.
    pub fn is_following(&self) -> bool {
        self.role == Role::Follower
    }
}

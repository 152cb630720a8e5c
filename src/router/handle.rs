//! What the rest of the process may ask of a router, and tell it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, RwLock};
use std::time::{Instant, SystemTime};

use arc_swap::ArcSwap;

use super::acme::Desk;
use super::control_loop::Switch;
use super::counters::QueryCounters;
use super::draining::{self, Keeper};
use super::explanation::{self, ExplainError, Explanation};
use super::fleet::Fleet;
use super::keying::Keying;
use super::latency::{LatencyCounts, PingTargets};
use super::overview::Chronicle;
use super::query_log::QueryLog;
use super::question::Question;
use super::redirection::RedirectCounts;
use super::reload::Reloads;
use super::sharing::Joins;
use super::snapshot::{Generation, Snapshot};
use super::status::{self, Status};
use super::upgrades::Upgrades;
use crate::config::{Config, UnknownName};
use crate::state::Keyring;
use crate::system::unix_time;
use crate::tls::Identity;
use crate::transport;

/// A router that may still be starting.
#[derive(Clone)]
pub struct Handle {
    pub keyring: Arc<ArcSwap<Keyring>>,
    /// For the HTTP listener; `None` is plain HTTP.
    pub identity: Option<Identity>,
    pub(super) live: Arc<OnceLock<Arc<Live>>>,
}

/// A router that answers. All that it holds outlives a reload.
pub struct Live {
    pub reloads: Reloads,
    pub upgrades: Upgrades,
    pub queries: QueryCounters,
    pub redirects: RedirectCounts,
    pub query_log: QueryLog,
    pub listeners: Arc<transport::Counters>,
    pub started_at: SystemTime,
    pub(super) started: Instant,
    pub(super) config_path: PathBuf,
    pub(super) dns_addresses: Vec<SocketAddr>,
    pub(super) snapshots: Arc<ArcSwap<Snapshot>>,
    pub(super) failed_steps: Arc<AtomicU64>,
    pub(super) intake: Arc<RwLock<()>>,
    pub(super) keeper: Arc<Keeper>,
    pub(super) acme: Arc<Desk>,
    pub(super) keying: Arc<Keying>,
    /// `None` outside a fleet.
    pub(super) joins: Option<Arc<Joins>>,
    pub(super) switch: Switch,
    pub(super) chronicle: Chronicle,
}

impl Handle {
    /// `None` until the first probe round and allocation are done.
    pub fn live(&self) -> Option<&Arc<Live>> {
        self.live.get()
    }
}

impl Live {
    pub fn status(&self) -> Status {
        let snapshot = self.snapshots.load_full();
        let Generation { tables, health, fleet, .. } = &*snapshot.generation;
        Status {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            process_id: std::process::id(),
            config: self.config_path.to_string_lossy().into_owned(),
            uptime_seconds: self.started.elapsed().as_secs_f64(),
            dns_listen: self.dns_addresses.clone(),
            load_unit: tables.config.load_unit.into(),
            tables: status::TableSizes::new(tables),
            queries: status::Queries::new(&self.queries),
            probes: health.counts().into(),
            allocation: status::Allocation::new(&snapshot, self.failed_steps.load(Ordering::Relaxed)),
            reloads: self.reloads.status(),
            upgrades: self.upgrades.status(),
            drains: draining::list_all(&snapshot.roster.config, &snapshot.drains, unix_time()),
            fleet: fleet.as_deref().map(Fleet::status),
            dnssec: self.keying.status(),
            clusters: status::clusters(&snapshot),
        }
    }

    pub fn explain(&self, question: &Question) -> Result<Explanation, ExplainError> {
        let snapshot = self.snapshots.load_full();
        let Generation { tables, learning, .. } = &*snapshot.generation;
        let explanation = explanation::explain(tables, &snapshot.round, &snapshot.drains, Some(&snapshot), question)?;
        let located = explanation.resolver.filter(|_| explanation.network.of_resolver).unwrap_or(explanation.client);
        Ok(Explanation { round_trips: learning.covering(&tables.config, located), ..explanation })
    }

    pub fn ping_targets(&self, cluster: &str, limit: usize) -> Result<PingTargets, UnknownName> {
        PingTargets::new(&self.snapshots.load_full(), cluster, limit)
    }

    /// One more of what each listener's thread answers with, for callers that bring their own queries.
    #[cfg(feature = "unstable")]
    pub fn responder(&self) -> impl transport::Respond + use<> {
        let (snapshots, counters) = (Arc::clone(&self.snapshots), self.queries.add_worker());
        let log = self.query_log.add_worker();
        super::responder::Responder { snapshots, counters, lane: 0, random: fastrand::Rng::new(), log }
    }

    /// The config in force.
    pub fn config(&self) -> Arc<Config> {
        Arc::clone(&self.snapshots.load().generation.tables.config)
    }

    pub fn latency_counts(&self) -> LatencyCounts {
        self.snapshots.load().generation.learning.counts()
    }
}

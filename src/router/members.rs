//! The servers that have joined: admits them, probes them, and lets them go.

use std::collections::{BTreeMap, HashSet};
use std::mem;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::roster::{Roster, Watches};
use crate::config::{Announcement, ClusterId, Config, Family, Origin, Server, Unfit, UnknownName};
use crate::health::{Health, Watch};
use crate::state::{JoinedServer, StateDir, WriteError};

pub(super) struct Members {
    /// As it is in the file.
    config: Arc<Config>,
    configured_addresses: HashSet<IpAddr>,
    register: Mutex<Register>,
}

#[derive(Debug, thiserror::Error)]
pub enum JoinError {
    #[error(transparent)]
    Unknown(#[from] UnknownName),
    #[error(transparent)]
    Unfit(#[from] Unfit),
    #[error("{0} belongs to a server in the router's config, which only an edit of the config can change")]
    Configured(String),
    #[error("joined server \"{0}\" has this address in the same pool, until it leaves or expires")]
    Taken(String),
    #[error("the cluster has {0} joined servers, which is its max_joined")]
    Full(usize),
}

struct Register {
    /// By cluster and name.
    clusters: Vec<BTreeMap<String, Member>>,
    /// `None` after a change.
    roster: Option<Arc<Roster>>,
    is_saved: bool,
    /// Clusters and names of the last config's servers that this one does not allow, so that each is logged once.
    turned_away: HashSet<(String, String)>,
}

#[derive(Clone)]
struct Member {
    server: Server,
    expires: Instant,
    watches: Watches,
}

impl Members {
    pub fn new(config: Arc<Config>) -> Self {
        let clusters = config.clusters.iter().map(|_| BTreeMap::new()).collect();
        Self {
            configured_addresses: config.servers.iter().flat_map(Server::addresses).collect(),
            register: Mutex::new(Register { clusters, roster: None, is_saved: true, turned_away: HashSet::new() }),
            config,
        }
    }

    /// Takes back the servers of the last run that the config still allows. Each has a whole expiry to be heard from.
    pub fn restore(config: Arc<Config>, health: &Health, now: Instant) -> Self {
        let members = Self::new(config);
        let saved = StateDir::new(&members.config.state_dir).read_joined().unwrap_or_else(|error| {
            tracing::warn!(error = ?error.to_string(), "joined servers are out until they next announce themselves");
            Vec::new()
        });
        members.admit_all(&saved, health, now);
        members
    }

    /// Comes to hold those of another process's servers that the config allows, each with a whole expiry.
    pub fn inherit(&self, servers: &[JoinedServer], health: &Health, now: Instant) {
        self.keep_only(servers);
        // The other process may not have saved its last change.
        if self.config.clusters.iter().any(|cluster| cluster.join.is_some()) {
            self.register().note_change();
        }
        self.admit_all(servers, health, now);
    }

    /// Comes to hold those of the fleet's servers that the config allows. The fleet decides when each has expired.
    pub fn mirror(&self, servers: &[JoinedServer], health: &Health, now: Instant) {
        for (cluster, server) in self.keep_only(servers) {
            tracing::info!(cluster, server, "server is no longer in the fleet");
        }
        self.admit_all(servers, health, now);
    }

    pub fn list(&self) -> Vec<JoinedServer> {
        let joined = |Member { server, .. }: &Member| JoinedServer {
            cluster: self.config.clusters[server.cluster.index()].name.clone(),
            name: server.name.clone(),
            announcement: server.into(),
            has_passed: server.origin == Origin::Joined,
        };
        self.register().clusters.iter().flat_map(BTreeMap::values).map(joined).collect()
    }

    pub fn watches(&self) -> Vec<Arc<Watch>> {
        let register = self.register();
        register.clusters.iter().flat_map(BTreeMap::values).flat_map(|it| it.watches.clone()).flatten().collect()
    }

    /// Comes to hold those servers of `previous` that this config allows, with their verdicts and their expiries.
    pub fn follow(&self, previous: &Self, health: &Health, now: Instant) {
        let (former, was_saved) = {
            let register = previous.register();
            (register.clusters.clone(), register.is_saved)
        };
        let mut register = self.register();
        let mut has_changed = !was_saved;
        for (members, cluster) in register.clusters.iter_mut().zip(&self.config.clusters) {
            let former = previous.config.cluster_named(&cluster.name).ok().map(|id| &former[id.index()]);
            let has_left = |name: &String, _: &mut _| former.is_none_or(|former| !former.contains_key(name));
            has_changed |= members.extract_if(.., has_left).count() > 0;
        }
        if has_changed {
            register.note_change();
        }
        drop(register);

        for member in former.iter().flat_map(BTreeMap::values) {
            let Server { cluster, name, origin, .. } = &member.server;
            let cluster = &previous.config.clusters[cluster.index()].name;
            let server = self.vet(cluster, name, &(&member.server).into());
            let server = server.map(|it| if *origin == Origin::Joined { Server { origin: *origin, ..it } } else { it });
            let Err(error) = server.and_then(|server| self.admit(server, Some(member), health, now)) else { continue };
            if self.register().turned_away.insert((cluster.clone(), name.clone())) {
                tracing::warn!(cluster, server = name, %error, "a server that had joined is no longer allowed");
                self.register().note_change();
            }
        }
    }

    /// Joins or keeps alive. Returns for how long.
    pub fn announce(
        &self,
        cluster: &str,
        name: &str,
        announcement: &Announcement,
        health: &Health,
        now: Instant,
    ) -> Result<Duration, JoinError> {
        self.admit(self.vet(cluster, name, announcement)?, None, health, now)
    }

    /// A server that is gone already is no error, so that the request can be repeated.
    pub fn leave(&self, cluster: &str, name: &str) -> Result<(), JoinError> {
        let id = self.refuse_configured(cluster, name)?;
        let mut register = self.register();
        if register.clusters[id.index()].remove(name).is_some() {
            tracing::info!(cluster, server = name, "server left");
            register.note_change();
        }
        Ok(())
    }

    pub fn contains(&self, cluster: ClusterId, name: &str) -> bool {
        self.register().clusters[cluster.index()].contains_key(name)
    }

    /// Whether a server came, went or changed since the last roster.
    pub fn has_changed(&self) -> bool {
        self.register().roster.is_none()
    }

    /// The same roster as last time, unless something has changed.
    pub fn roster(&self, now: Instant) -> Arc<Roster> {
        let mut register = self.register();
        let (mut has_changed, is_alone) = (false, self.config.fleet.is_none());
        for (members, cluster) in register.clusters.iter_mut().zip(&self.config.clusters) {
            for (server, _) in members.extract_if(.., |_, member| is_alone && member.expires <= now) {
                tracing::warn!(cluster = cluster.name, server, "joined server fell silent and is removed");
                has_changed = true;
            }
            for member in members.values_mut().filter(|member| member.server.origin == Origin::Joining) {
                if member.watches.iter().flatten().any(|watch| watch.is_healthy()) {
                    (member.server.origin, has_changed) = (Origin::Joined, true);
                }
            }
        }
        if has_changed {
            register.note_change();
        }
        let Register { clusters, roster, .. } = &mut *register;
        let joined = clusters.iter().flat_map(BTreeMap::values).map(|it| (it.server.clone(), it.watches.clone()));
        Arc::clone(roster.get_or_insert_with(|| Arc::new(Roster::new(&self.config, joined))))
    }

    /// Writes only after a change. Requests do not wait for the disk: a join that a crash loses is announced again.
    pub fn save(&self) -> Result<(), WriteError> {
        if mem::replace(&mut self.register().is_saved, true) {
            return Ok(());
        }
        let saved = StateDir::new(&self.config.state_dir).write_joined(&self.list());
        saved.inspect_err(|_| self.register().is_saved = false)
    }

    /// Returns the clusters and names of the others.
    fn keep_only(&self, servers: &[JoinedServer]) -> Vec<(&str, String)> {
        let names: HashSet<_> = servers.iter().map(|server| (&server.cluster, &server.name)).collect();
        let (mut register, mut gone) = (self.register(), Vec::new());
        for (members, cluster) in register.clusters.iter_mut().zip(&self.config.clusters) {
            let others = members.extract_if(.., |name, _| !names.contains(&(&cluster.name, name)));
            gone.extend(others.map(|(name, _)| (cluster.name.as_str(), name)));
        }
        if !gone.is_empty() {
            register.note_change();
        }
        gone
    }

    fn admit_all(&self, servers: &[JoinedServer], health: &Health, now: Instant) {
        for JoinedServer { cluster, name, announcement, has_passed } in servers {
            let server = self.vet(cluster, name, announcement);
            let server = server.map(|it| if *has_passed { Server { origin: Origin::Joined, ..it } } else { it });
            if let Err(error) = server.and_then(|server| self.admit(server, None, health, now))
                && self.register().turned_away.insert((cluster.clone(), name.clone()))
            {
                tracing::warn!(cluster, server = name, %error, "a server that had joined is no longer allowed");
            }
        }
    }

    fn vet(&self, cluster: &str, name: &str, announcement: &Announcement) -> Result<Server, JoinError> {
        let server = self.config.applicant(self.refuse_configured(cluster, name)?, name, announcement)?;
        let taken = server.addresses().find(|address| self.configured_addresses.contains(address));
        taken.map_or(Ok(server), |address| Err(JoinError::Configured(address.to_string())))
    }

    fn refuse_configured(&self, cluster: &str, name: &str) -> Result<ClusterId, JoinError> {
        let id = self.config.cluster_named(cluster)?;
        let mut servers = self.config.clusters[id.index()].servers.iter();
        if servers.any(|server| self.config.servers[server.index()].name == name) {
            return Err(JoinError::Configured(format!("the name \"{name}\"")));
        }
        Ok(id)
    }

    /// `former` is the same server under the last config.
    fn admit(
        &self,
        mut server: Server,
        former: Option<&Member>,
        health: &Health,
        now: Instant,
    ) -> Result<Duration, JoinError> {
        let cluster = &self.config.clusters[server.cluster.index()];
        let join = cluster.join.as_ref().ok_or_else(|| Unfit::Closed(cluster.name.clone()))?;
        let expires = former.map_or(now + join.expiry, |former| former.expires.min(now + join.expiry));
        let mut register = self.register();
        let members = &mut register.clusters[server.cluster.index()];

        let mut watches = None;
        if let Some(known) = members.get_mut(&server.name).filter(|it| it.server.addresses().eq(server.addresses())) {
            server.origin = known.server.origin;
            if known.server == server {
                known.expires = expires;
                return Ok(join.expiry);
            }
            watches = Some(known.watches.clone());
        }
        let others = || members.values().map(|member| &member.server).filter(|other| other.name != server.name);
        let shares_address = |other: &Server| other.addresses().any(|taken| server.addresses().any(|it| it == taken));
        if let Some(other) = others().find(|other| other.pool == server.pool && shares_address(other)) {
            return Err(JoinError::Taken(other.name.clone()));
        }
        if others().count() >= join.max_servers {
            return Err(JoinError::Full(join.max_servers));
        }

        let watch = |family: Family| {
            let previous = former.and_then(|former| former.watches[family as usize].as_deref());
            health.watch(previous, server.check?, server.address(family)?, &cluster.name, &server.name)
        };
        let watches = watches.unwrap_or_else(|| Family::BOTH.map(|family| watch(family).map(Arc::new)));
        let addresses: Vec<_> = server.addresses().collect();
        if former.is_none() {
            tracing::info!(cluster = cluster.name, server = server.name, ?addresses, server.weight, "server joined");
        }
        members.insert(server.name.clone(), Member { server, expires, watches });
        register.note_change();
        Ok(join.expiry)
    }

    fn register(&self) -> MutexGuard<'_, Register> {
        self.register.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Register {
    fn note_change(&mut self) {
        (self.roster, self.is_saved) = (None, false);
    }
}

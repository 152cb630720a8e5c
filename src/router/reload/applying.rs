//! The steps of one reload: load, probe what is new, inherit, switch. Nothing in force is touched before the switch.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use arc_swap::ArcSwap;
use tokio::runtime;

use super::loading::{Running, Unloaded};
use crate::answer::CookieSecrets;
use crate::health::Health;
use crate::input::{Diagnostic, Diagnostics};
use crate::router::control_loop::{Retired, Switch};
use crate::router::keying::Keying;
use crate::router::learner::Learning;
use crate::router::map_inputs::MapInputs;
use crate::router::setup::{Setup, Tables};
use crate::router::sharing::Shared;
use crate::router::snapshot::Generation;
use crate::state::{Keyring, Secrets, StateDir};
use crate::tls::Identity;

pub(in crate::router) struct Reloader {
    pub path: PathBuf,
    /// The one in force, and the files that its map was made from.
    pub generation: Arc<Generation>,
    pub inputs: MapInputs,
    pub credentials: Credentials,
    pub keying: Arc<Keying>,
    /// `None` outside a fleet.
    pub shared: Option<Shared>,
    /// What the learner works on. It waits while this is locked.
    pub learning: Arc<Mutex<Arc<Learning>>>,
    pub switch: Switch,
    /// For the probes.
    pub runtime: runtime::Handle,
}

/// Shared with the listeners, which outlive a reload.
pub(in crate::router) struct Credentials {
    pub keyring: Arc<ArcSwap<Keyring>>,
    pub dns: Option<Identity>,
    pub http: Option<Identity>,
}

/// Why an attempt changed nothing.
pub(super) enum Failure {
    Unloaded(Unloaded),
    /// A panic, or the end of the control loop.
    Fault,
}

impl Reloader {
    fn running(&self) -> Running<'_> {
        Running { tables: &self.generation.tables, inputs: &self.inputs }
    }

    pub(super) fn reload_all(&mut self, diagnostics: &mut Diagnostics) -> Result<Retired, Failure> {
        let Setup { tables, inputs, probes, secrets, keys, identity, http_identity, path: _, access: _ } =
            self.running().load_all(&self.path, diagnostics).map_err(Failure::Unloaded)?;
        let mut refuse = |message: String| {
            diagnostics.push(Diagnostic::error(message));
            Failure::Unloaded(Unloaded::Refused)
        };
        let state = StateDir::new(&tables.config.state_dir);
        let Secrets { keyring, cookies } =
            secrets.clone().complete(&state).map_err(|error| refuse(error.to_string()))?;
        let keys = self.keying.complete(keys, self.shared.is_some());
        let keys = keys.map_err(|error| refuse(format!("{error:#}")))?;
        let health = {
            let _entered = self.runtime.enter();
            probes.start(Some(&self.generation.health), Arc::clone(&self.generation.wake))
        };
        let health = Arc::new(health.map_err(|error| refuse(error.to_string()))?);
        self.keying.admit(&keys);
        let retired = self.put_in_force(tables, inputs, cookies, health)?;
        self.keying.replace(&self.generation.tables, keys);

        self.credentials.keyring.store(Arc::new(keyring));
        let identities = [(&self.credentials.dns, &identity), (&self.credentials.http, &http_identity)];
        for (shown, renewed) in identities.into_iter().filter_map(|(old, new)| old.as_ref().zip(new.as_ref())) {
            shown.renew(renewed);
        }
        http_identity.inspect(|identity| state.note_certificate(identity));
        if let Some(Shared { joins, agreement }) = &self.shared {
            joins.note_reload();
            agreement.note_reload(secrets);
        }
        Ok(retired)
    }

    /// Puts the secrets in force that the fleet has agreed on, and reads none of the operator's files.
    pub(super) fn renew_secrets(&mut self) -> Result<Retired, Failure> {
        let Some(Shared { agreement, .. }) = &self.shared else { return Ok(Retired::new()) };
        let secrets = agreement.secrets().inspect_err(|error| tracing::error!(%error, "cannot read the secrets"));
        let Secrets { keyring, cookies } = secrets.map_err(|_| Failure::Fault)?;
        self.credentials.keyring.store(Arc::new(keyring));
        let Generation { tables, authority, health, .. } = &*self.generation;
        if cookies == authority.cookie_secrets {
            return Ok(Retired::new());
        }
        self.put_in_force(tables.clone(), self.inputs.clone(), cookies, Arc::clone(health))
    }

    /// Reads nothing but the map's files: the operator may be in the middle of editing the others.
    pub(super) fn reload_map(&mut self, diagnostics: &mut Diagnostics) -> Result<Retired, Failure> {
        let Generation { tables, authority, health, .. } = &*self.generation;
        let (map, inputs) = self.running().load_map(&tables.config, diagnostics).map_err(Failure::Unloaded)?;
        if diagnostics.errors() > 0 {
            return Err(Failure::Unloaded(Unloaded::Refused));
        }
        self.put_in_force(
            Tables { map, ..tables.clone() },
            inputs,
            authority.cookie_secrets.clone(),
            Arc::clone(health),
        )
    }

    fn put_in_force(
        &mut self,
        tables: Tables,
        inputs: MapInputs,
        cookies: CookieSecrets,
        health: Arc<Health>,
    ) -> Result<Retired, Failure> {
        let members = self.generation.members_for(&tables, &health);
        if !Arc::ptr_eq(&health, &self.generation.health) {
            self.runtime.block_on(health.first_round());
        }
        let mut learning = self.learning.lock().unwrap_or_else(PoisonError::into_inner);
        let next = Arc::new(self.generation.successor(tables, cookies, health, members));
        let retired = self.switch.to(Arc::clone(&next)).ok_or(Failure::Fault)?;
        next.learning.take_backlog(&self.generation.learning);
        *learning = Arc::clone(&next.learning);
        (self.generation, self.inputs) = (next, inputs);
        Ok(retired)
    }
}

//! Carries out an order to drain or to undrain. Each blocks, for a preview, the disk and the control thread.

use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::keeper::{Change, ChangeError};
use super::listing::{DrainStatus, list, list_all};
use super::preview::DrainPreview;
use crate::config::UnknownName;
use crate::control::{DrainTarget, Drains, InvalidDrain, Progress, Terms};
use crate::router::handle::Live;
use crate::router::snapshot::Snapshot;
use crate::system::unix_time;

#[derive(Debug)]
pub struct DrainOrder {
    pub target: DrainTarget,
    pub terms: Terms,
    /// Goes ahead over the preview's objections.
    pub is_forced: bool,
    pub is_dry_run: bool,
    /// For this node of a fleet alone.
    pub is_local: bool,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct DrainOutcome {
    /// Why it is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// It is on the disk, in the fleet's store unless it is local, and in force. False for a dry run and a refusal.
    pub applied: bool,
    pub drain: DrainStatus,
    pub preview: DrainPreview,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Undrained {
    /// `None` if the target was not drained.
    pub removed: Option<DrainStatus>,
    /// The drains that are left in the same cluster.
    pub remaining: Vec<DrainStatus>,
}

#[derive(Debug, thiserror::Error)]
pub enum DrainError {
    #[error(transparent)]
    Unknown(#[from] UnknownName),
    #[error(transparent)]
    Invalid(#[from] InvalidDrain),
    #[error(transparent)]
    Change(#[from] ChangeError),
    #[error("the drains are unchanged, as the preview failed: {0:#}")]
    Preview(anyhow::Error),
    #[error("the drain is in force, but its preview failed: {0:#}")]
    LatePreview(anyhow::Error),
    #[error("the change is stored, but answers do not follow it yet; see the router's log")]
    NotInForce,
}

/// A valid order, and the state of things that it is judged against.
struct Proposal<'a> {
    snapshot: Arc<Snapshot>,
    former: Drains,
    /// As the config spells it.
    target: DrainTarget,
    order: &'a DrainOrder,
}

impl Live {
    pub fn drains(&self) -> Vec<DrainStatus> {
        let snapshot = self.snapshots.load();
        list_all(&snapshot.roster.config, &snapshot.drains, unix_time())
    }

    pub fn drain(&self, order: &DrainOrder) -> Result<DrainOutcome, DrainError> {
        if order.is_dry_run {
            let proposal = Proposal::new(self.snapshots.load_full(), &self.keeper.current.load(), order)?;
            return proposal.unapplied(proposal.preview().map_err(DrainError::Preview)?);
        }
        // A mistake in the order is told before any trouble with the fleet.
        order.target.find_in(&self.snapshots.load().roster.config)?;
        let change = self.begin_change(order.is_local)?;
        let proposal = Proposal::new(self.snapshots.load_full(), &change.drains(), order)?;
        let target = &proposal.target;
        // A forced drain may be an emergency, so its preview comes afterwards.
        let mut checked = (!order.is_forced).then(|| proposal.preview()).transpose().map_err(DrainError::Preview)?;
        if let Some(preview) = checked.take_if(|preview| !preview.objections.is_empty()) {
            tracing::warn!(drain = %target, objections = preview.objections.join("; "), "drain refused");
            return proposal.unapplied(preview);
        }

        let mut drain = proposal.ordered_now()?;
        let drains = change.make(target, Some(&order.terms), order.is_local).inspect_err(log_failure)?;
        if let Some(made) = drains.get(target, unix_time()) {
            drain = DrainStatus::new(&proposal.snapshot.roster.config, target, made, unix_time());
        }
        tracing::info!(
            drain = %target,
            reason = drain.reason,
            ramp_seconds = drain.ramp_end_time.map(|_| order.terms.ramp.as_secs_f64()),
            expires_in_seconds = order.terms.expires_in.as_ref().map(Duration::as_secs_f64),
            forced = order.is_forced,
            local = drain.local.then_some(true),
            "drained"
        );
        self.put_in_force()?;
        let preview = checked.map_or_else(|| proposal.preview(), Ok).map_err(DrainError::LatePreview)?;
        if !preview.objections.is_empty() {
            tracing::warn!(drain = %target, objections = preview.objections.join("; "), "drained by force");
        }
        Ok(DrainOutcome { error: None, applied: true, drain, preview })
    }

    /// A target that is not drained is no error, so that the request can be repeated.
    pub fn undrain(&self, target: &DrainTarget, is_local: bool) -> Result<Undrained, DrainError> {
        let change = self.begin_change(is_local)?;
        let (snapshot, mut drains, now) = (self.snapshots.load_full(), change.drains(), unix_time());
        let (config, is_shared) = (&snapshot.roster.config, change.is_shared(is_local));
        let find = |target: &DrainTarget| drains.listed(now).find(|(it, _)| *it == target).map(|(_, drain)| drain);
        let target = if find(target).is_some() { target.clone() } else { target.find_in(config)? };
        let removed = if is_shared { find(&target) } else { drains.get(&target, now) };
        let removed = removed.map(|drain| DrainStatus::new(config, &target, drain, now));
        // Other nodes may have drained it locally.
        if removed.is_some() || is_shared {
            drains = change.make(&target, None, is_local).inspect_err(log_failure)?;
        }
        if removed.is_some() {
            tracing::info!(drain = %target, local = is_local.then_some(true), "undrained");
            self.put_in_force()?;
        }
        let mut remaining = list(config, &drains, now);
        remaining.retain(|drain| drain.cluster == target.cluster());
        Ok(Undrained { removed, remaining })
    }

    /// False while `state_dir` lacks two whole copies of the drains in force.
    pub fn are_drains_stored(&self) -> bool {
        self.keeper.is_sound()
    }

    fn begin_change(&self, is_local: bool) -> Result<Change<'_>, ChangeError> {
        let begin = || {
            let mut change = self.keeper.change()?;
            if change.is_shared(is_local) {
                change.refresh()?;
            }
            Ok(change)
        };
        begin().inspect_err(log_failure)
    }

    fn put_in_force(&self) -> Result<(), DrainError> {
        self.switch.publish().then_some(()).ok_or(DrainError::NotInForce)
    }
}

impl<'a> Proposal<'a> {
    fn new(snapshot: Arc<Snapshot>, drains: &Drains, order: &'a DrainOrder) -> Result<Self, DrainError> {
        let target = order.target.find_in(&snapshot.roster.config)?;
        let proposal = Self { snapshot, former: drains.clone(), target, order };
        proposal.ordered_now()?;
        Ok(proposal)
    }

    /// The drain as it would be.
    fn ordered_now(&self) -> Result<DrainStatus, InvalidDrain> {
        let (mut drains, now) = (self.former.clone(), unix_time());
        drains.put(self.target.clone(), &self.order.terms, now)?;
        let drain = drains.get(&self.target, now).ok_or(InvalidDrain::Expiry)?;
        Ok(DrainStatus::new(&self.snapshot.roster.config, &self.target, drain, now))
    }

    /// Other ramps count as ended, so that two cannot each rely on the other's cluster.
    fn preview(&self) -> anyhow::Result<DrainPreview> {
        let now = unix_time();
        let others = self.former.in_force(now);
        let others = others.filter(|&(it, drain)| *it != self.target || drain.progress(now) == Progress::WHOLE);
        DrainPreview::new(&self.snapshot, others.map(|(other, _)| other.clone()).collect(), &self.target)
    }

    fn unapplied(&self, preview: DrainPreview) -> Result<DrainOutcome, DrainError> {
        let objection = preview.objections.first().filter(|_| !self.order.is_forced);
        let error = objection.map(|objection| format!("{} is not drained: {objection}", self.target));
        Ok(DrainOutcome { error, applied: false, drain: self.ordered_now()?, preview })
    }
}

fn log_failure(error: &ChangeError) {
    match error {
        ChangeError::Invalid(_) => {}
        ChangeError::Store(_) => tracing::error!(%error, "a change of the drains cannot be stored, and is refused"),
        ChangeError::Share(_) | ChangeError::SharedOnly(_) => {
            tracing::error!(%error, "a change of the drains is not acknowledged");
        }
    }
}

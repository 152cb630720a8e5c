//! Owns the threads of a router that answers, and ends them in order.

use std::sync::Arc;

use tokio::sync::mpsc::UnboundedReceiver;

use super::control_loop::ControlLoop;
use super::draining::Tending;
use super::fleet::Membership;
use super::handle::Live;
use super::learner::Learner;
use super::legacy::Testator;
use super::overview::Chronicling;
use super::query_log::Logging;
use super::reload::Reloading;
use super::sharing::Sharing;
use super::upgrades::UpgradeRequest;
use super::vitals::Vitals;
use crate::fleet::Link;
use crate::transport::{EncryptedServing, Serving};

/// A router that answers. Dropping it stops it.
pub struct Router {
    /// Whoever runs the process carries them out, or closes this.
    pub upgrade_requests: UnboundedReceiver<UpgradeRequest>,
    pub(super) _chronicling: Chronicling,
    pub(super) reloading: Reloading,
    pub(super) sharing: Option<Sharing>,
    pub(super) tending: Tending,
    // Answers end before the loop that feeds them.
    pub(super) serving: Serving,
    pub(super) encrypted: Option<EncryptedServing>,
    pub(super) logging: Logging,
    pub(super) control: ControlLoop,
    pub(super) learner: Learner,
    pub(super) testator: Testator,
    pub(super) live: Arc<Live>,
    /// `None` outside a fleet, as is `link`.
    pub(super) membership: Option<Membership>,
    pub(super) link: Option<Arc<Link>>,
}

impl Router {
    pub fn live(&self) -> &Arc<Live> {
        &self.live
    }

    pub fn testator(&self) -> Testator {
        self.testator.clone()
    }

    pub fn vitals(&self) -> Vitals {
        let others = self.encrypted.iter().map(|encrypted| &encrypted.pulse).chain([&self.control.pulse]);
        let pulses = self.serving.pulses().iter().chain(others).cloned().collect();
        Vitals { pulses, switch: self.control.switch(), snapshots: Arc::clone(&self.control.snapshots) }
    }

    /// Leaves the sockets to another process. Probes and allocation go on, for the connections that are still open.
    /// It blocks for up to a tenth of a second, and in a fleet for up to a second more.
    pub fn retire(&mut self) {
        self.encrypted.iter().for_each(EncryptedServing::retire);
        self.serving.retire();
        self.membership.iter().for_each(|membership| membership.fleet.leave());
    }

    /// Whether it has retired, and its last connection has ended.
    pub fn is_finished(&self) -> bool {
        self.serving.is_finished() && self.encrypted.as_ref().is_none_or(EncryptedServing::is_finished)
    }

    /// Finishes the queries in hand and closes the sockets. It blocks for about a tenth of a second.
    pub fn shutdown(self) {
        drop(self.reloading);
        drop(self.encrypted);
        self.serving.shutdown();
        drop(self.logging);
        drop(self.sharing);
        drop(self.tending);
        self.membership.inspect(|membership| membership.fleet.leave());
        drop(self.control);
        drop(self.learner);
        self.link.inspect(|link| link.close());
    }
}

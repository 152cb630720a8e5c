//! The drains as the API sends them.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::control::{Drain, DrainTarget, Drained, Drains, Progress, Reach};

/// Times are Unix seconds.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct DrainStatus {
    pub target: DrainTarget,
    pub cluster: String,
    pub server: Option<String>,
    pub class: Option<String>,
    pub state: DrainState,
    /// It was drained or lifted on this node of a fleet alone.
    pub local: bool,
    /// From 0 to 1.
    pub progress: f64,
    pub reason: Option<String>,
    pub start_time: f64,
    /// `None` unless it is on a ramp.
    pub ramp_end_time: Option<f64>,
    pub expiry_time: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum DrainState {
    /// The router has nothing of that name now. The drain applies again if it comes back.
    Absent,
    Draining,
    Drained,
    /// The fleet has this drain, and this node alone has lifted it.
    Lifted,
}

impl DrainState {
    pub const NAMED: [(Self, &str); 4] =
        [(Self::Absent, "absent"), (Self::Draining, "draining"), (Self::Drained, "drained"), (Self::Lifted, "lifted")];
}

impl DrainStatus {
    pub(super) fn new(config: &Config, target: &DrainTarget, drain: &Drain, now: Duration) -> Self {
        let is_lifted = drain.reach() == Reach::Elsewhere;
        let progress = if is_lifted { Progress::NONE } else { drain.progress(now) };
        let state = match Drained::default().add(config, target, Progress::NONE) {
            _ if is_lifted => DrainState::Lifted,
            Err(_) => DrainState::Absent,
            Ok(()) if progress < Progress::WHOLE => DrainState::Draining,
            Ok(()) => DrainState::Drained,
        };
        Self {
            target: target.clone(),
            cluster: target.cluster().to_owned(),
            server: target.server().map(str::to_owned),
            class: target.class().map(str::to_owned),
            state,
            local: drain.reach() != Reach::All,
            progress: progress.share(),
            reason: drain.reason().map(str::to_owned),
            start_time: drain.since().as_secs_f64(),
            ramp_end_time: drain.ramp_end().filter(|&end| end > now).map(|end| end.as_secs_f64()),
            expiry_time: drain.expiry().map(|expiry| expiry.as_secs_f64()),
        }
    }
}

pub(in crate::router) fn list(config: &Config, drains: &Drains, now: Duration) -> Vec<DrainStatus> {
    drains.in_force(now).map(|(target, drain)| DrainStatus::new(config, target, drain, now)).collect()
}

/// With those that this node alone has lifted.
pub(in crate::router) fn list_all(config: &Config, drains: &Drains, now: Duration) -> Vec<DrainStatus> {
    drains.listed(now).map(|(target, drain)| DrainStatus::new(config, target, drain, now)).collect()
}

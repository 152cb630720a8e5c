//! A report as an agent sends it, and its checks.

use std::collections::BTreeMap;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::{ClusterId, Config, MAX_CAPACITY, UnknownName};
use crate::control::{Report, STALE_AFTER};

/// More is a fault of the reporter, such as a counter that wrapped.
const MAX_LOAD: f64 = MAX_CAPACITY;

/// A line of a table or a log.
const MAX_REASON_CHARACTERS: usize = 200;

#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LoadReport {
    pub cluster: String,
    /// `None` is the whole cluster.
    pub server: Option<String>,
    pub load: Option<f64>,
    pub classes: Option<BTreeMap<String, f64>>,
    /// How long ago the middle of the measurement was.
    pub age_seconds: Option<f64>,
    pub healthy: Option<bool>,
    /// Why it is not healthy.
    pub reason: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum ReportError {
    #[error("a load must be a number from 0 to {MAX_LOAD:e}")]
    Load,
    #[error("age_seconds must not be negative")]
    Age,
    #[error(transparent)]
    Unknown(#[from] UnknownName),
}

impl LoadReport {
    pub fn is_empty(&self) -> bool {
        !self.has_load() && self.healthy.is_none()
    }

    /// With no server in it. `None` if there is no load, or one too old to say anything about now; the rest of such a
    /// report still counts.
    pub(super) fn measurement(&self, config: &Config, cluster: ClusterId) -> Result<Option<Report>, ReportError> {
        // `abs` turns -0 into 0.
        let checked = |load: f64| (0.0..=MAX_LOAD).contains(&load).then(|| load.abs()).ok_or(ReportError::Load);
        let load = self.load.map(checked).transpose()?;
        let classes =
            self.classes.iter().flatten().map(|(name, &load)| Ok((config.class_named(name)?, checked(load)?)));
        let classes = classes.collect::<Result<_, ReportError>>()?;
        let age = self.age_seconds.unwrap_or(0.0).min(STALE_AFTER.as_secs_f64());
        let age = Duration::try_from_secs_f64(age).map_err(|_| ReportError::Age)?;
        Ok((self.has_load() && age < STALE_AFTER).then_some(Report { cluster, server: None, load, classes, age }))
    }

    /// Short and on one line, as it goes to logs and terminals.
    pub(super) fn printable_reason(&self) -> String {
        let reason = self.reason.as_deref().map(str::trim).filter(|reason| !reason.is_empty());
        let characters = reason.unwrap_or("no reason given").chars().take(MAX_REASON_CHARACTERS);
        characters.map(|character| if character.is_control() { ' ' } else { character }).collect()
    }

    fn has_load(&self) -> bool {
        self.load.is_some() || self.classes.as_ref().is_some_and(|classes| !classes.is_empty())
    }
}

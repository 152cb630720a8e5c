//! Whether a report still counts.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::control::STALE_AFTER;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Freshness {
    Fresh,
    Stale,
    Never,
}

impl Freshness {
    pub const NAMED: [(Self, &str); 3] = [(Self::Fresh, "fresh"), (Self::Stale, "stale"), (Self::Never, "never")];

    pub(super) fn of(age_seconds: Option<f64>) -> Self {
        age_seconds.map_or(Self::Never, |age| if age < STALE_AFTER.as_secs_f64() { Self::Fresh } else { Self::Stale })
    }
}

//! The routes that list, order and lift drains.

use std::time::Duration;

use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, Request};
use axum::http::StatusCode;
use axum::response::Response;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use super::api::{Ready, off_runtime};
use super::body::{parse_optional, read_body};
use super::error::Refusal;
use super::orders::{on_own_thread, status_of_write};
use crate::control::{DrainTarget, InvalidDrain, Terms};
use crate::router::{ChangeError, DrainError, DrainOrder, DrainStatus, StoreError};

/// Each may hold two plans in memory. With two, an order in an emergency need not wait for a dry run.
static ORDERS_IN_HAND: Semaphore = Semaphore::const_new(2);

/// The body of a `PUT`, which may be left out.
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DrainBody {
    pub reason: Option<String>,
    pub ramp_seconds: Option<f64>,
    pub expires_in_seconds: Option<f64>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct DrainList {
    drains: Vec<DrainStatus>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct DrainParameters {
    #[serde(default)]
    force: bool,
    #[serde(default)]
    dry_run: bool,
    /// For this node of a fleet alone.
    #[serde(default)]
    local: bool,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct UndrainParameters {
    /// For this node of a fleet alone.
    #[serde(default)]
    local: bool,
}

pub(super) async fn list(Ready(live): Ready) -> Response {
    off_runtime(move || Json(DrainList { drains: live.drains() })).await
}

pub(super) async fn drain(
    Ready(live): Ready,
    path: Result<Path<String>, PathRejection>,
    parameters: Result<Query<DrainParameters>, QueryRejection>,
    request: Request,
) -> Result<Response, Refusal> {
    let Query(parameters) = parameters.map_err(|rejection| Refusal::bad_request(rejection.body_text()))?;
    let (target, body) = (target(path)?, read_body(request).await?);
    let body: DrainBody = parse_optional(&body, "drain", r#"{"reason": "new switches", "ramp_seconds": 300}"#)?;
    let terms = body.into_terms().map_err(|error| refuse(error.into()))?;
    let DrainParameters { force: is_forced, dry_run: is_dry_run, local: is_local } = parameters;
    let order = DrainOrder { target, terms, is_forced, is_dry_run, is_local };
    Ok(on_own_thread(&ORDERS_IN_HAND, move || {
        let outcome = live.drain(&order).map_err(refuse)?;
        Ok::<_, Refusal>((if outcome.error.is_some() { StatusCode::CONFLICT } else { StatusCode::OK }, Json(outcome)))
    })
    .await)
}

pub(super) async fn undrain(
    Ready(live): Ready,
    path: Result<Path<String>, PathRejection>,
    parameters: Result<Query<UndrainParameters>, QueryRejection>,
) -> Result<Response, Refusal> {
    let Query(parameters) = parameters.map_err(|rejection| Refusal::bad_request(rejection.body_text()))?;
    let target = target(path)?;
    Ok(on_own_thread(&ORDERS_IN_HAND, move || live.undrain(&target, parameters.local).map(Json).map_err(refuse)).await)
}

impl DrainBody {
    fn into_terms(self) -> Result<Terms, InvalidDrain> {
        let time = |seconds: Option<f64>| seconds.map(Duration::try_from_secs_f64).transpose();
        Ok(Terms {
            reason: self.reason,
            ramp: time(self.ramp_seconds).map_err(|_| InvalidDrain::Ramp)?.unwrap_or_default(),
            expires_in: time(self.expires_in_seconds).map_err(|_| InvalidDrain::Expiry)?,
        })
    }
}

fn target(path: Result<Path<String>, PathRejection>) -> Result<DrainTarget, Refusal> {
    let Path(text) = path.map_err(|rejection| Refusal::bad_request(rejection.body_text()))?;
    text.parse().map_err(Refusal::bad_request)
}

fn refuse(error: DrainError) -> Refusal {
    let status = match &error {
        DrainError::Unknown(_) | DrainError::Invalid(_) | DrainError::Change(ChangeError::Invalid(_)) => {
            StatusCode::UNPROCESSABLE_ENTITY
        }
        DrainError::Change(ChangeError::Share(_)) => StatusCode::SERVICE_UNAVAILABLE,
        DrainError::Change(ChangeError::Store(StoreError::Write(error)) | ChangeError::SharedOnly(error)) => {
            status_of_write(error)
        }
        DrainError::Change(_) | DrainError::Preview(_) | DrainError::LatePreview(_) | DrainError::NotInForce => {
            StatusCode::INTERNAL_SERVER_ERROR
        }
    };
    Refusal::new(status, error)
}

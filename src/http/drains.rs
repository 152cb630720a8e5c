//! The routes that list, order and lift drains.

use std::io::ErrorKind;
use std::thread;
use std::time::Duration;

use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, Request};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::{Semaphore, oneshot};

use super::api::{Ready, failed, off_runtime, parse_object, read_body};
use super::error::Refusal;
use crate::control::{DrainTarget, InvalidDrain, Terms};
use crate::router::{DrainError, DrainOrder, DrainStatus, StoreError};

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
}

/// There are none, and `dry_run` must not be taken for one.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct UndrainParameters {}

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
    let body = match body.trim_ascii() {
        [] => DrainBody::default(),
        body => parse_object(body, "drain", r#"{"reason": "new switches", "ramp_seconds": 300}"#)?,
    };
    let terms = body.into_terms().map_err(|error| refuse(error.into()))?;
    let order = DrainOrder { target, terms, is_forced: parameters.force, is_dry_run: parameters.dry_run };
    Ok(on_own_thread(move || {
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
    parameters.map_err(|rejection| Refusal::bad_request(rejection.body_text()))?;
    let target = target(path)?;
    Ok(on_own_thread(move || live.undrain(&target).map(Json).map_err(refuse)).await)
}

/// On the runtime's few threads, orders that wait for a disk would hold up every scrape, and scrapes every order.
async fn on_own_thread<R: IntoResponse>(order: impl FnOnce() -> R + Send + 'static) -> Response {
    let (turn, (reply, response)) = (ORDERS_IN_HAND.acquire().await, oneshot::channel());
    let carry_out = move || {
        let _turn = turn;
        let _ = reply.send(order().into_response());
    };
    if let Err(error) = thread::Builder::new().name("usher-order".to_owned()).spawn(carry_out) {
        tracing::error!(%error, "cannot start a thread for a drain");
    }
    response.await.unwrap_or_else(|_| failed())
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
    let is_full = |kind| matches!(kind, ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge);
    let status = match &error {
        DrainError::Unknown(_) | DrainError::Invalid(_) => StatusCode::UNPROCESSABLE_ENTITY,
        DrainError::Store(StoreError::Write(error)) if is_full(error.kind()) => StatusCode::INSUFFICIENT_STORAGE,
        DrainError::Store(_) | DrainError::Preview(_) | DrainError::LatePreview(_) | DrainError::NotInForce => {
            StatusCode::INTERNAL_SERVER_ERROR
        }
    };
    Refusal::new(status, error)
}

//! The route that asks for an upgrade, and the refusal of changes during one.

use std::time::Duration;

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde::Deserialize;

use super::api::Ready;
use super::error::{ErrorBody, Refusal, closing, put_off};
use crate::router::{Handle, UpgradeError, Upgrades};

pub(super) const PATH: &str = "/api/v1/upgrade";

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct UpgradeParameters {
    timeout_seconds: Option<f64>,
}

pub(super) async fn upgrade(
    Ready(live): Ready,
    parameters: Result<Query<UpgradeParameters>, QueryRejection>,
) -> Result<Response, Refusal> {
    let Query(parameters) = parameters.map_err(|rejection| Refusal::bad_request(rejection.body_text()))?;
    let most = Upgrades::MAX_TIMEOUT.as_secs_f64();
    let timeout = match parameters.timeout_seconds {
        None => Upgrades::DEFAULT_TIMEOUT,
        Some(seconds) if seconds > 0.0 && seconds <= most => Duration::from_secs_f64(seconds),
        Some(_) => return Err(Refusal::bad_request(format!("timeout_seconds must be above 0 and at most {most}"))),
    };
    match live.upgrades.request(timeout).await {
        // The connection leads to the process that is ending.
        Ok(upgraded) => Ok(closing(Json(upgraded).into_response())),
        Err(UpgradeError::Failed { summary, messages }) => {
            let error = format!("the upgrade failed, and the running router stays: {summary}");
            let messages = Some(messages).filter(|messages| !messages.is_empty());
            Ok((StatusCode::UNPROCESSABLE_ENTITY, Json(ErrorBody { error, messages })).into_response())
        }
        Err(error) => Err(Refusal::new(StatusCode::CONFLICT, error)),
    }
}

/// Goes by the method, so that no route can be added whose changes a handover would lose.
pub(super) async fn admit_changes(State(router): State<Handle>, request: Request, next: Next) -> Response {
    let is_change = !request.method().is_safe() && request.uri().path() != PATH;
    let Some(live) = router.live().filter(|_| is_change) else { return next.run(request).await };
    match live.upgrades.admit_change() {
        Some(_admitted) => next.run(request).await,
        None => put_off(),
    }
}

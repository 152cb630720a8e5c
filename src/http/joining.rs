//! The routes by which a server joins a cluster and leaves it.

use axum::Json;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, Request};
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::Serialize;

use super::access::Caller;
use super::api::Ready;
use super::body::{parse_object, read_body};
use super::error::Refusal;
use crate::config::Unfit;
use crate::router::JoinError;

type ClusterAndServer = Result<Path<(String, String)>, PathRejection>;

#[derive(Serialize, JsonSchema)]
pub(super) struct Lease {
    expires_in_seconds: u64,
}

pub(super) async fn announce(
    caller: Caller,
    Ready(live): Ready,
    path: ClusterAndServer,
    request: Request,
) -> Result<Json<Lease>, Refusal> {
    let (cluster, name) = permitted(&caller, path)?;
    let announcement = parse_object(&read_body(request).await?, "server", r#"{"ipv4": "192.0.2.7"}"#)?;
    let expiry = live.announce(&cluster, &name, &announcement).map_err(refuse)?;
    Ok(Json(Lease { expires_in_seconds: expiry.as_secs() }))
}

pub(super) async fn leave(caller: Caller, Ready(live): Ready, path: ClusterAndServer) -> Result<StatusCode, Refusal> {
    let (cluster, name) = permitted(&caller, path)?;
    live.leave(&cluster, &name).map_err(refuse)?;
    Ok(StatusCode::NO_CONTENT)
}

fn permitted(caller: &Caller, path: ClusterAndServer) -> Result<(String, String), Refusal> {
    let Path((cluster, name)) = path.map_err(|rejection| Refusal::bad_request(rejection.body_text()))?;
    caller.may_speak_for(&cluster)?;
    Ok((cluster, name))
}

fn refuse(error: JoinError) -> Refusal {
    let status = match error {
        JoinError::Unknown(_) | JoinError::Unfit(Unfit::Invalid(_)) => StatusCode::UNPROCESSABLE_ENTITY,
        JoinError::Unfit(Unfit::Closed(_) | Unfit::Outside(..)) => StatusCode::FORBIDDEN,
        JoinError::Configured(_) | JoinError::Taken(_) | JoinError::Full(_) => StatusCode::CONFLICT,
    };
    Refusal::new(status, error)
}

//! The routes that list, add and remove the tokens of ACME's dns-01 challenges.

use std::time::Duration;

use axum::Json;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, Request};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use super::access::AcmeClient;
use super::api::{Ready, parse};
use super::body::{parse_optional, read_body};
use super::error::{Refusal, put_off};
use super::orders::{on_own_thread, status_of_write};
use crate::router::{AcmeError, AcmeRefusal, ChallengeName, ChallengeToken, Posted};

/// Changes would only contend for one file or one value in NATS. They take no turn from the drains.
static CHANGES_IN_HAND: Semaphore = Semaphore::const_new(1);

/// Long enough for a client to add the tokens of a hundred names before the CA looks at the first.
const DEFAULT_LIFETIME: Duration = Duration::from_mins(10);

type DomainAndToken = Result<Path<(String, String)>, PathRejection>;

/// The body of a `PUT`, which may be left out.
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AcmeBody {
    /// From 1 to 86,400; 600 if left out.
    pub expires_in_seconds: Option<f64>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct AcmeList {
    pub tokens: Vec<Posted>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct AcmeRemoval {
    /// False if there was no such token.
    pub removed: bool,
}

pub(super) async fn list(_: AcmeClient, Ready(live): Ready) -> Json<AcmeList> {
    Json(AcmeList { tokens: live.acme_tokens() })
}

pub(super) async fn add(
    _: AcmeClient,
    Ready(live): Ready,
    path: DomainAndToken,
    request: Request,
) -> Result<Response, Refusal> {
    let (name, token) = challenge(path)?;
    let body: AcmeBody = parse_optional(&read_body(request).await?, "token", r#"{"expires_in_seconds": 600}"#)?;
    // What is no time at all is refused like any other that is out of range.
    let lifetime = body.expires_in_seconds.map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or_default());
    let add = move || reply(live.add_acme_token(name, token, lifetime.unwrap_or(DEFAULT_LIFETIME)));
    Ok(on_own_thread(&CHANGES_IN_HAND, add).await)
}

pub(super) async fn remove(_: AcmeClient, Ready(live): Ready, path: DomainAndToken) -> Result<Response, Refusal> {
    let (name, token) = challenge(path)?;
    let remove = move || reply(live.remove_acme_token(&name, &token).map(|it| AcmeRemoval { removed: it.is_some() }));
    Ok(on_own_thread(&CHANGES_IN_HAND, remove).await)
}

fn challenge(path: DomainAndToken) -> Result<(ChallengeName, ChallengeToken), Refusal> {
    let Path((domain, token)) = path.map_err(|rejection| Refusal::bad_request(rejection.body_text()))?;
    Ok((parse("domain", &domain)?, parse("token", &token)?))
}

fn reply(result: Result<impl Serialize, AcmeError>) -> Response {
    let error = match result {
        Ok(body) => return Json(body).into_response(),
        Err(error) => error,
    };
    let status = match &error {
        AcmeError::Refused(AcmeRefusal::NameFull(_) | AcmeRefusal::Full) => StatusCode::CONFLICT,
        AcmeError::Refused(_) => StatusCode::UNPROCESSABLE_ENTITY,
        AcmeError::Share(_) => StatusCode::SERVICE_UNAVAILABLE,
        AcmeError::Store(error) if error.is_due_to_upgrade() => return put_off(),
        AcmeError::Store(error) => status_of_write(error),
    };
    Refusal::new(status, error).into_response()
}

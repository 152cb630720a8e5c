//! The handlers that take round trips and name addresses to ping.

use axum::Json;
use axum::body::HttpBody;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, Request};
use axum::http::StatusCode;
use axum::response::Response;
use schemars::JsonSchema;
use serde::Deserialize;

use super::access::Caller;
use super::api::{Ready, off_runtime};
use super::body::{parse_list, read_body_within};
use super::error::Refusal;
use super::uploads::Uploads;
use crate::router::{LatencyError, PostedRoundTrip};

/// Of measurements in a request, and of targets in a reply.
const MAX_ITEMS: usize = 10_000;

/// Room for that many measurements with the longest prefixes and names, indented.
const MAX_BODY_BYTES: usize = 4 << 20;

/// Room for more measurements than the router lets wait. A full body on every connection would take 32 GiB.
static UPLOADS: Uploads = Uploads::new(128 << 20);

/// What an agent pings in a minute or two.
const DEFAULT_TARGETS: usize = 1_000;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct TargetParameters {
    limit: Option<usize>,
}

pub(super) async fn measure(caller: Caller, Ready(live): Ready, request: Request) -> Result<Response, Refusal> {
    let announced = request.body().size_hint().upper().and_then(|bytes| usize::try_from(bytes).ok());
    let upload = UPLOADS.begin(caller.holder(), announced.map_or(MAX_BODY_BYTES, |bytes| bytes.min(MAX_BODY_BYTES)));
    let upload = upload.ok_or_else(|| Refusal::new(StatusCode::TOO_MANY_REQUESTS, LatencyError::Busy))?;
    let body = read_body_within(request, MAX_BODY_BYTES).await?;
    let take = move || {
        let (_upload, posted) = (upload, parse(&body)?);
        posted.iter().try_for_each(|it| caller.may_speak_for(&it.cluster))?;
        live.measure(&posted).map(|()| StatusCode::NO_CONTENT).map_err(|error| match error {
            LatencyError::Invalid { .. } => Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, error),
            LatencyError::Busy => Refusal::new(StatusCode::TOO_MANY_REQUESTS, error),
        })
    };
    Ok(off_runtime(take).await)
}

pub(super) async fn ping_targets(
    caller: Caller,
    Ready(live): Ready,
    cluster: Result<Path<String>, PathRejection>,
    parameters: Result<Query<TargetParameters>, QueryRejection>,
) -> Result<Response, Refusal> {
    let Path(cluster) = cluster.map_err(|rejection| Refusal::bad_request(rejection.body_text()))?;
    caller.may_speak_for(&cluster)?;
    let Query(parameters) = parameters.map_err(|rejection| Refusal::bad_request(rejection.body_text()))?;
    let limit = parameters.limit.unwrap_or(DEFAULT_TARGETS).min(MAX_ITEMS);
    let unknown = |error| Refusal::new(StatusCode::NOT_FOUND, error);
    Ok(off_runtime(move || live.ping_targets(&cluster, limit).map(Json).map_err(unknown)).await)
}

fn parse(body: &[u8]) -> Result<Vec<PostedRoundTrip>, Refusal> {
    let example = r#"[{"prefix": "198.51.100.0/24", "cluster": "fra", "rtt_ms": 12.5}]"#;
    let posted = parse_list(body, "measurement", example)?;
    if posted.len() > MAX_ITEMS {
        let message = format!("a request may hold at most {MAX_ITEMS} measurements");
        return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, message));
    }
    Ok(posted)
}

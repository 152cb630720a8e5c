//! The handlers that the page polls.

use axum::Json;
use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::http::StatusCode;
use axum::response::Response;

use super::api::{Ready, off_runtime};
use super::error::Refusal;

pub(super) async fn overview(Ready(live): Ready) -> Response {
    off_runtime(move || Json(live.overview())).await
}

pub(super) async fn cluster(
    Ready(live): Ready,
    path: Result<Path<String>, PathRejection>,
) -> Result<Response, Refusal> {
    let Path(name) = path.map_err(|rejection| Refusal::bad_request(rejection.body_text()))?;
    let refuse = |error| Refusal::new(StatusCode::NOT_FOUND, error);
    Ok(off_runtime(move || live.cluster(&name).map(Json).map_err(refuse)).await)
}

//! The handlers for load balancers and Prometheus, which need no token.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::Response;

use super::error::Refusal;
use super::{api, metrics};
use crate::router::Handle;

pub(super) async fn readiness(State(router): State<Handle>) -> (StatusCode, &'static str) {
    match router.live() {
        Some(_) => (StatusCode::OK, "ready\n"),
        None => (StatusCode::SERVICE_UNAVAILABLE, "starting\n"),
    }
}

pub(super) async fn scrape(State(router): State<Handle>) -> Response {
    api::off_runtime(move || match metrics::render(router.live().map(AsRef::as_ref)) {
        Ok(text) => Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text)),
        Err(error) => Err(Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error)),
    })
    .await
}

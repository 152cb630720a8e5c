//! Says which path leads where, and which paths are guarded.

use std::sync::Arc;

use axum::Router;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::Response;
use axum::routing::{get, post, put};

use super::access::{Access, guard};
use super::error::Refusal;
use super::{api, drains, joining, latency, metrics, upgrading};
use crate::router::Handle;

const INDEX: &str = concat!(
    "usher ",
    env!("CARGO_PKG_VERSION"),
    "

GET  /healthz                          the process is alive
GET  /readyz                           it answers DNS queries
GET  /metrics                          for Prometheus
GET  /api/v1/status                    clusters, servers and their health
GET  /api/v1/explain?name=&client=     why a client gets its answer
GET  /api/v1/demand                    demand, health and round trips, for a plan
GET  /api/v1/drains                    what is drained, and why
PUT  /api/v1/drains/CLUSTER[/SERVER]   drains it; with DELETE, undrains it
POST /api/v1/reload                    reads the config and its files again
POST /api/v1/upgrade                   hands over to the binary now at the router's path
POST /api/v1/reports                   the load of a cluster or a server
POST /api/v1/latency                   round trips between prefixes and clusters
GET  /api/v1/ping-targets/CLUSTER      addresses that are worth measuring
PUT  /api/v1/servers/CLUSTER/NAME      a server joins, or stays; with DELETE, it leaves
"
);

pub(super) fn routes(router: Handle, is_loopback: bool) -> Router {
    let access = Access { keyring: Arc::clone(&router.keyring), is_loopback };
    let guarded = Router::new()
        .route("/", get(INDEX))
        .route("/api/v1/status", get(api::status))
        .route("/api/v1/demand", get(api::demand))
        .route("/api/v1/explain", get(api::explain))
        .route("/api/v1/drains", get(drains::list))
        .route("/api/v1/drains/{*target}", put(drains::drain).delete(drains::undrain))
        .route("/api/v1/reload", post(api::reload))
        .route(upgrading::PATH, post(upgrading::upgrade))
        .route_layer(from_fn_with_state(access, guard));
    // Each of these handlers takes a `Caller`, and asks it about every cluster that the request names.
    let for_agents = Router::new()
        .route("/api/v1/reports", post(api::report))
        .route("/api/v1/latency", post(latency::measure))
        .route("/api/v1/ping-targets/{cluster}", get(latency::ping_targets))
        .route("/api/v1/servers/{cluster}/{name}", put(joining::announce).delete(joining::leave));
    Router::new()
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(scrape))
        .merge(guarded)
        .merge(for_agents)
        .fallback(async || Refusal::new(StatusCode::NOT_FOUND, "no such path; GET / lists them"))
        .method_not_allowed_fallback(async || {
            Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "wrong method for this path")
        })
        .layer(from_fn_with_state(router.clone(), upgrading::admit_changes))
        .layer(DefaultBodyLimit::max(api::MAX_BODY_BYTES))
        .layer(map_response(add_common_headers))
        .with_state(router)
}

async fn readiness(State(router): State<Handle>) -> (StatusCode, &'static str) {
    match router.live() {
        Some(_) => (StatusCode::OK, "ready\n"),
        None => (StatusCode::SERVICE_UNAVAILABLE, "starting\n"),
    }
}

async fn scrape(State(router): State<Handle>) -> Response {
    api::off_runtime(move || match metrics::render(router.live().map(AsRef::as_ref)) {
        Ok(text) => Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text)),
        Err(error) => Err(Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error)),
    })
    .await
}

/// Replies quote requests and probed servers, so no browser may take one for a page. All are stale in seconds.
async fn add_common_headers(mut response: Response) -> Response {
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

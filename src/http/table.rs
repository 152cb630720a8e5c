//! Every route but the page's. The listener, the list at `/api` and the OpenAPI description are all made from this.
//!
//! To add a route: add it here, derive `JsonSchema` for what it takes and sends, give it a row in `docs/api.md` and a
//! request in `tests/router/generated.rs`, and run `scripts/generate`.

use axum::http::{Method, StatusCode};

use super::route::Audience::{Acme, Agent, Anyone, Operator, Scraper};
use super::route::Route;
use super::{acme, api, drains, joining, latency, overview, service, upgrading};
use crate::config::Announcement;
use crate::plan::Observed;
use crate::router::status::Status;
use crate::router::{
    ClusterDetail, DrainOutcome, Explanation, LoadReport, Overview, PingTargets, Posted, PostedRoundTrip, Reloaded,
    Undrained, Upgraded,
};

const OK: StatusCode = StatusCode::OK;

pub(super) fn table() -> Vec<Route> {
    vec![
        Route::new(Method::GET, "/api", Operator, index).named("listRoutes", "the routes").text(OK),
        Route::new(Method::GET, "/healthz", Anyone, "ok\n").named("getHealth", "the process is alive").text(OK),
        Route::new(Method::GET, "/readyz", Anyone, service::readiness)
            .named("getReadiness", "it answers DNS queries")
            .text(OK)
            .text(StatusCode::SERVICE_UNAVAILABLE),
        Route::new(Method::GET, "/metrics", Scraper, service::scrape).named("getMetrics", "for Prometheus").text(OK),
        Route::new(Method::GET, "/api/v1/status", Operator, api::status)
            .named("getStatus", "clusters, servers and their health")
            .json::<Status>(OK),
        Route::new(Method::GET, "/api/v1/overview", Operator, overview::overview)
            .named("getOverview", "clusters, demand, spills, hot serials and events")
            .json::<Overview>(OK),
        Route::new(Method::GET, "/api/v1/clusters/{cluster}", Operator, overview::cluster)
            .named("getCluster", "one cluster, with its last 15 minutes")
            .json::<ClusterDetail>(OK),
        Route::new(Method::GET, "/api/v1/explain", Operator, api::explain)
            .named("explain", "why a client gets its answer: ?name=&client=")
            .query::<api::ExplainParameters>()
            .json::<Explanation>(OK),
        Route::new(Method::GET, "/api/v1/demand", Operator, api::demand)
            .named("getDemand", "demand, health and round trips, for a plan")
            .json::<Observed>(OK),
        Route::new(Method::GET, "/api/v1/drains", Operator, drains::list)
            .named("listDrains", "what is drained, and why")
            .json::<drains::DrainList>(OK),
        Route::new(Method::PUT, "/api/v1/drains/{*target}", Operator, drains::drain)
            .named("drain", "drains CLUSTER, CLUSTER/SERVER or CLUSTER:CLASS")
            .query::<drains::DrainParameters>()
            .optional_body::<drains::DrainBody>()
            .json::<DrainOutcome>(OK)
            .json::<DrainOutcome>(StatusCode::CONFLICT),
        Route::new(Method::DELETE, "/api/v1/drains/{*target}", Operator, drains::undrain)
            .named("undrain", "lifts a drain")
            .query::<drains::UndrainParameters>()
            .json::<Undrained>(OK),
        Route::new(Method::POST, "/api/v1/reload", Operator, api::reload)
            .named("reload", "reads the config and its files again")
            .json::<Reloaded>(OK),
        Route::new(Method::POST, upgrading::PATH, Operator, upgrading::upgrade)
            .named("upgrade", "hands over to the binary now at the router's path")
            .query::<upgrading::UpgradeParameters>()
            .json::<Upgraded>(OK),
        Route::new(Method::POST, "/api/v1/reports", Agent, api::report)
            .named("reportLoad", "the load of a cluster or a server")
            .body::<LoadReport>()
            .no_content(),
        Route::new(Method::POST, "/api/v1/latency", Agent, latency::measure)
            .named("reportRoundTrips", "round trips between prefixes and clusters")
            .body::<Vec<PostedRoundTrip>>()
            .no_content(),
        Route::new(Method::GET, "/api/v1/ping-targets/{cluster}", Agent, latency::ping_targets)
            .named("getPingTargets", "addresses that are worth measuring")
            .query::<latency::TargetParameters>()
            .json::<PingTargets>(OK),
        Route::new(Method::PUT, "/api/v1/servers/{cluster}/{name}", Agent, joining::announce)
            .named("join", "a server joins, or stays")
            .body::<Announcement>()
            .json::<joining::Lease>(OK),
        Route::new(Method::DELETE, "/api/v1/servers/{cluster}/{name}", Agent, joining::leave)
            .named("leave", "a joined server leaves")
            .no_content(),
        Route::new(Method::GET, "/api/v1/acme", Acme, acme::list)
            .named("listAcmeTokens", "the tokens of dns-01 challenges")
            .json::<acme::AcmeList>(OK),
        Route::new(Method::PUT, "/api/v1/acme/{domain}/{token}", Acme, acme::add)
            .named("addAcmeToken", "serves a token until it expires")
            .optional_body::<acme::AcmeBody>()
            .json::<Posted>(OK),
        Route::new(Method::DELETE, "/api/v1/acme/{domain}/{token}", Acme, acme::remove)
            .named("removeAcmeToken", "stops serving a token")
            .json::<acme::AcmeRemoval>(OK),
    ]
}

async fn index() -> String {
    let line = |route: &Route| format!("{:6} {:33} {}\n", route.method.as_str(), route.template(), route.summary);
    format!("usher {}\n\n{}", env!("CARGO_PKG_VERSION"), table().iter().map(line).collect::<String>())
}

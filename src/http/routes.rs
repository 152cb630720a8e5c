//! Puts the table of routes behind its guards.

use axum::Router;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::Response;

use super::access::{Access, guard, guard_scrape};
use super::error::Refusal;
use super::route::Audience;
use super::table::table;
use super::{page, upgrading};
use crate::router::Handle;

pub(super) fn routes(router: Handle, is_loopback: bool) -> Router {
    let access = Access { router: router.clone(), is_loopback };
    let routes_for = |audience| {
        let routes = table().into_iter().filter(|route| route.audience == audience);
        routes.fold(Router::new(), |all, route| all.route(route.path, route.handler))
    };
    routes_for(Audience::Anyone)
        .merge(routes_for(Audience::Scraper).route_layer(from_fn_with_state(access.clone(), guard_scrape)))
        .merge(routes_for(Audience::Operator).route_layer(from_fn_with_state(access, guard)))
        .merge(routes_for(Audience::Agent))
        .merge(routes_for(Audience::Acme))
        .merge(page::routes(is_loopback))
        .fallback(async || Refusal::new(StatusCode::NOT_FOUND, "no such path; GET /api lists them"))
        .method_not_allowed_fallback(async || {
            Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "wrong method for this path")
        })
        .layer(from_fn_with_state(router.clone(), upgrading::admit_changes))
        .layer(map_response(add_common_headers))
        .with_state(router)
}

/// Replies quote requests and probed servers, so no browser may take one for a page. All are stale in seconds.
async fn add_common_headers(mut response: Response) -> Response {
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

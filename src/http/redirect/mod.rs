//! The redirect listener: sends a request for a steered name on to an edge, or lists the edges for a player.

mod listeners;
mod visit;

use std::net::SocketAddr;

use axum::Json;
use axum::extract::{ConnectInfo, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};

pub(super) use self::listeners::{Listeners, Thread};
#[cfg(feature = "unstable")]
pub use self::visit::read as read_visit;
use super::error::Refusal;
use crate::router::{Handle, Live, RedirectResult};

/// Not `application/json`, which a client also accepts when the object itself is JSON.
const CHOICES_TYPE: &str = "application/vnd.usher.choices+json";

const METHODS: &str = "GET, HEAD, OPTIONS";

/// The longest that any browser keeps a preflight, in seconds.
const PREFLIGHT_LIFETIME: &str = "86400";

fn routes(router: Handle) -> axum::Router {
    axum::Router::new().fallback(respond).with_state(router)
}

async fn respond(State(router): State<Handle>, ConnectInfo(peer): ConnectInfo<SocketAddr>, request: Parts) -> Response {
    let mut response = match router.live() {
        None => Refusal::starting().into_response(),
        Some(live) => {
            let (result, response) = decide(live, peer, &request).unwrap_or_else(|refusal| {
                let result = match refusal.status {
                    StatusCode::NOT_FOUND => RedirectResult::UnknownHost,
                    StatusCode::SERVICE_UNAVAILABLE => RedirectResult::Unavailable,
                    _ => RedirectResult::Invalid,
                };
                (result, ([(header::ALLOW, METHODS)], refusal).into_response())
            });
            live.redirects.add(result);
            response
        }
    };
    let headers = response.headers_mut();
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    // A list of choices quotes the request, so no browser may take it for a page.
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    // A browser checks each hop of a player's fetch, and nothing here is secret or depends on credentials.
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    response
}

fn decide(live: &Live, peer: SocketAddr, request: &Parts) -> Result<(RedirectResult, Response), Refusal> {
    if request.method == Method::OPTIONS {
        let headers = [
            (header::ACCESS_CONTROL_ALLOW_METHODS, METHODS),
            (header::ACCESS_CONTROL_ALLOW_HEADERS, "*, authorization"),
            (header::ACCESS_CONTROL_MAX_AGE, PREFLIGHT_LIFETIME),
        ];
        return Ok((RedirectResult::Preflight, (StatusCode::NO_CONTENT, headers).into_response()));
    }
    if request.method != Method::GET && request.method != Method::HEAD {
        return Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "only GET and HEAD are redirected"));
    }
    let visit = visit::read(request, peer.ip(), &live.config().redirect.proxies)?;
    let found = live.redirect(&visit).ok_or_else(visit::unknown_host)?;
    let Some(first) = found.choices.first() else {
        return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "no edge can serve this client"));
    };
    // Private, as a shared cache would send all its clients to one client's edge.
    let caching = [(header::CACHE_CONTROL, format!("private, max-age={}", found.ttl)), (header::VARY, "accept".into())];
    if wants_choices(&request.headers) {
        let response = (caching, [(header::CONTENT_TYPE, CHOICES_TYPE)], Json(found));
        return Ok((RedirectResult::Listed, response.into_response()));
    }
    let location = HeaderValue::from_bytes(first.url.as_bytes()).map_err(Refusal::bad_request)?;
    Ok((RedirectResult::Redirected, (StatusCode::FOUND, caching, [(header::LOCATION, location)]).into_response()))
}

fn wants_choices(headers: &HeaderMap) -> bool {
    let lines = headers.get_all(header::ACCEPT).iter().filter_map(|line| line.to_str().ok());
    let mut types = lines.flat_map(|line| line.split([',', ';']));
    types.any(|accepted| accepted.trim().eq_ignore_ascii_case(CHOICES_TYPE))
}

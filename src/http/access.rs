//! Decides who may read and who may write.

use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;

use super::error::Refusal;
use super::origin::{refuse_other_origin, refuse_unknown_host};
use crate::router::Handle;
use crate::state::{Holder, Keyring};

#[derive(Clone)]
pub(super) struct Access {
    pub router: Handle,
    /// Only this machine can reach the listener, so reading needs no token.
    pub is_loopback: bool,
}

/// Who sent a request to one of the agents' routes. These need a token for every method, on loopback too.
pub(super) struct Caller(Holder);

/// Has shown the ACME token or the admin's, which the ACME routes need for every method, on loopback too.
pub(super) struct AcmeClient;

/// For the operator's routes. Goes by the method, so that a route cannot be added without its guard.
pub(super) async fn guard(State(access): State<Access>, request: Request, next: Next) -> Result<Response, Refusal> {
    access.judge(|keyring, hosts| admit(keyring, access.is_loopback, hosts, request.method(), request.headers()))?;
    Ok(next.run(request).await)
}

/// For the metrics. What a loopback listener shows is for this machine alone, and so not for another site's page. Any
/// other listener shows them to all who reach it, as Prometheus knows it by names that the config cannot foresee.
pub(super) async fn guard_scrape(
    State(access): State<Access>,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    access.judge(|keyring, hosts| match identify(keyring, request.headers()) {
        Ok(Holder::Admin) => Ok(()),
        _ if access.is_loopback => refuse_unknown_host(request.headers(), hosts),
        _ => Ok(()),
    })?;
    Ok(next.run(request).await)
}

impl Access {
    /// `rule` is given the tokens, and the config's `hosts`.
    fn judge(&self, rule: impl FnOnce(&Keyring, &[String]) -> Result<(), Refusal>) -> Result<(), Refusal> {
        let config = self.router.live().map(|live| live.config());
        let hosts = config.as_ref().map_or(&[][..], |config| &config.http.hosts);
        match rule(&self.router.keyring.load(), hosts) {
            // Its `hosts` may yet allow the request.
            Err(refusal) if config.is_none() && refusal.status == StatusCode::FORBIDDEN => Err(Refusal::starting()),
            verdict => verdict,
        }
    }
}

fn admit(
    keyring: &Keyring,
    is_loopback: bool,
    hosts: &[String],
    method: &Method,
    headers: &HeaderMap,
) -> Result<(), Refusal> {
    refuse_other_origin(method, headers, hosts)?;
    match identify(keyring, headers) {
        Ok(Holder::Admin) => Ok(()),
        Ok(Holder::Cluster(own)) => Err(forbid(own, "this needs the admin token")),
        Ok(Holder::Acme) => Err(forbid_acme()),
        Err(_) if is_loopback && matches!(*method, Method::GET | Method::HEAD) => refuse_unknown_host(headers, hosts),
        Err(refusal) => Err(refusal),
    }
}

impl Caller {
    pub fn holder(&self) -> &Holder {
        &self.0
    }

    /// Call it before the name is looked up, so that a refusal tells nothing of other clusters.
    pub fn may_speak_for(&self, cluster: &str) -> Result<(), Refusal> {
        match &self.0 {
            Holder::Cluster(own) if **own != *cluster => Err(forbid(own, "it cannot speak for another")),
            Holder::Cluster(_) | Holder::Admin => Ok(()),
            Holder::Acme => Err(forbid_acme()),
        }
    }
}

impl FromRequestParts<Handle> for Caller {
    type Rejection = Refusal;

    async fn from_request_parts(request: &mut Parts, router: &Handle) -> Result<Self, Refusal> {
        match identify(&router.keyring.load(), &request.headers)? {
            Holder::Acme => Err(forbid_acme()),
            holder => Ok(Self(holder.clone())),
        }
    }
}

impl FromRequestParts<Handle> for AcmeClient {
    type Rejection = Refusal;

    async fn from_request_parts(request: &mut Parts, router: &Handle) -> Result<Self, Refusal> {
        match identify(&router.keyring.load(), &request.headers)? {
            Holder::Acme | Holder::Admin => Ok(Self),
            Holder::Cluster(own) => Err(forbid(own, "this needs the one that `usher acme token` prints")),
        }
    }
}

fn identify<'a>(keyring: &'a Keyring, headers: &HeaderMap) -> Result<&'a Holder, Refusal> {
    let refuse = |message| Refusal::new(StatusCode::UNAUTHORIZED, message);
    let offered = bearer(headers).ok_or_else(|| refuse("this needs the header \"Authorization: Bearer TOKEN\""))?;
    keyring.holder(offered).ok_or_else(|| refuse("the token is wrong"))
}

fn forbid(own: &str, reason: &str) -> Refusal {
    Refusal::new(StatusCode::FORBIDDEN, format!("the token is that of cluster \"{own}\"; {reason}"))
}

fn forbid_acme() -> Refusal {
    Refusal::new(StatusCode::FORBIDDEN, "the token is that of ACME clients; it serves for /api/v1/acme alone")
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("Bearer").then(|| token.trim())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::Source;
    use crate::state::Token;

    fn admits(is_loopback: bool, method: Method, authorization: Option<&str>) -> bool {
        let mut keyring = Keyring::default();
        for (token, holder) in [("sesame", Holder::Admin), ("barley", Holder::Cluster("fra".into()))] {
            keyring.insert(&Token::parse(&Source::new("token", token)).unwrap(), holder);
        }
        let headers = authorization.map(|value| (header::AUTHORIZATION, value.parse().unwrap())).into_iter().collect();
        admit(&keyring, is_loopback, &[], &method, &headers).is_ok()
    }

    #[test]
    fn reads_are_open_only_on_loopback() {
        assert!(admits(true, Method::GET, None));
        assert!(!admits(false, Method::GET, None));
        assert!(admits(false, Method::GET, Some("Bearer sesame")));
    }

    #[test]
    fn writes_always_need_the_token() {
        assert!(admits(true, Method::POST, Some("bearer  sesame")));
        for wrong in [None, Some("Bearer "), Some("Bearer sesam"), Some("Basic sesame"), Some("sesame")] {
            assert!(!admits(true, Method::POST, wrong), "{wrong:?}");
        }
    }

    #[test]
    fn token_of_a_cluster_opens_none_of_the_operators_routes() {
        for method in [Method::GET, Method::POST, Method::PUT, Method::DELETE] {
            assert!(!admits(false, method, Some("Bearer barley")));
        }
    }
}

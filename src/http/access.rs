//! Decides who may read and who may write.

use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;

use super::error::Refusal;
use crate::state::Token;

#[derive(Debug, Clone)]
pub(super) struct Access {
    pub token: Token,
    /// Only this machine can reach the listener, so reading needs no token.
    pub is_loopback: bool,
}

/// Goes by the method, so that a route cannot be added without its guard.
pub(super) async fn guard(State(access): State<Access>, request: Request, next: Next) -> Result<Response, Refusal> {
    access.admit(request.method(), request.headers())?;
    Ok(next.run(request).await)
}

impl Access {
    fn admit(&self, method: &Method, headers: &HeaderMap) -> Result<(), Refusal> {
        if self.is_loopback && matches!(*method, Method::GET | Method::HEAD) {
            return Ok(());
        }
        let message = match bearer(headers) {
            Some(offered) if self.token.matches(offered.as_bytes()) => return Ok(()),
            Some(_) => "the token is wrong",
            None => "this needs the header \"Authorization: Bearer TOKEN\"",
        };
        Err(Refusal::new(StatusCode::UNAUTHORIZED, message))
    }
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("Bearer").then(|| token.trim())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::Source;

    fn admits(is_loopback: bool, method: Method, authorization: Option<&str>) -> bool {
        let access = Access { token: Token::parse(&Source::new("token", "sesame")).unwrap(), is_loopback };
        let headers = authorization.map(|value| (header::AUTHORIZATION, value.parse().unwrap())).into_iter().collect();
        access.admit(&method, &headers).is_ok()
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
}

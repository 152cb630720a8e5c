//! Tells the router's own page from other sites' pages in the same browser.
//!
//! Scripts cannot set `Host`, `Origin` or a header that begins with `Sec-`. Other clients send at most the first.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, Method, StatusCode, header};

use super::error::Refusal;

/// usher's commands send it, which no page can. So they reach a router by any name.
pub const COMMAND_HEADER: &str = "sec-usher-command";

/// `hosts` are those of the config.
pub(super) fn refuse_other_origin(method: &Method, headers: &HeaderMap, hosts: &[String]) -> Result<(), Refusal> {
    let is_own = match (text(headers, "sec-fetch-site"), text(headers, header::ORIGIN.as_str())) {
        // The browser's word holds even where a proxy rewrites `Host`. It gives it only to HTTPS and loopback.
        (Some("same-origin" | "none"), _) | (None, None) => true,
        // The page that has a link cannot see where it leads.
        (Some(_), _) => method.is_safe() && text(headers, "sec-fetch-dest") == Some("document"),
        (None, Some(origin)) => origin.split_once("://").is_some_and(|(_, authority)| {
            text(headers, header::HOST.as_str()).is_some_and(|host| host.eq_ignore_ascii_case(authority))
                || name_of(authority).is_some_and(|name| hosts.contains(&name))
        }),
    };
    let message = "pages of other origins may not use this API; behind a proxy, add its name to hosts in [http]";
    is_own.then_some(()).ok_or_else(|| Refusal::new(StatusCode::FORBIDDEN, message))
}

/// Whoever owns a name can point it at loopback, and their page then has the router's origin.
pub(super) fn refuse_unknown_host(headers: &HeaderMap, hosts: &[String]) -> Result<(), Refusal> {
    let Some(host) = text(headers, header::HOST.as_str()) else { return Ok(()) };
    let is_known = |name: String| {
        let is_address = name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        is_address || name.rsplit('.').next() == Some("localhost") || hosts.contains(&name)
    };
    if headers.contains_key(COMMAND_HEADER) || name_of(host).is_some_and(is_known) {
        return Ok(());
    }
    let message = format!("send the admin token, or add this name to hosts in [http]: {host:?}");
    Err(Refusal::new(StatusCode::FORBIDDEN, message))
}

/// A value that is not ASCII is there, and equals no name.
fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// Without the port, and spelt as in the config.
fn name_of(authority: &str) -> Option<String> {
    let authority: Authority = authority.parse().ok().filter(|_| !authority.contains('@'))?;
    Some(authority.host().trim_end_matches('.').to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(lines: &str) -> HeaderMap {
        let pairs = lines.split(", ").filter_map(|line| line.split_once(": "));
        pairs.map(|(name, value)| (name.parse().unwrap(), value.as_bytes().try_into().unwrap())).collect()
    }

    #[test]
    fn host_is_known_if_nobody_else_can_own_it() {
        let is_known = |lines: &str| refuse_unknown_host(&headers(lines), &["ops.example".to_owned()]).is_ok();
        for host in ["127.0.0.1:9353", "[::1]:9353", "192.0.2.1", "LocalHost:80", "a.localhost", "Ops.Example.:8443"] {
            assert!(is_known(&format!("host: {host}")), "{host}");
        }
        let others =
            ["a.example", "localhost.example", "127.0.0.1.example", "a.ops.example", "xlocalhost", "a@localhost"];
        for host in others.into_iter().chain(["", "é", "a b"]) {
            assert!(!is_known(&format!("host: {host}")), "{host}");
        }
        assert!(is_known("") && is_known("host: a.example, sec-usher-command: 1"));
    }

    #[test]
    fn origin_is_own_by_the_browsers_word_the_host_or_the_config() {
        for (method, lines, is_own) in [
            (Method::PUT, "", true),
            (Method::PUT, "origin: http://127.0.0.1:9353", true),
            (Method::PUT, "origin: http://ops.example:8080", true),
            (Method::PUT, "origin: https://proxy.example, sec-fetch-site: same-origin", true),
            (Method::GET, "sec-fetch-site: cross-site, sec-fetch-dest: document", true),
            (Method::POST, "sec-fetch-site: cross-site, sec-fetch-dest: document", false),
            (Method::GET, "sec-fetch-site: cross-site, sec-fetch-dest: script", false),
            (Method::GET, "origin: http://ops.example, sec-fetch-site: same-site", false),
            (Method::GET, "origin: http://127.0.0.1:8000", false),
            (Method::GET, "origin: http://a.example:9353", false),
            (Method::GET, "origin: null", false),
        ] {
            let headers = headers(&format!("host: 127.0.0.1:9353, {lines}"));
            assert_eq!(refuse_other_origin(&method, &headers, &["ops.example".to_owned()]).is_ok(), is_own, "{lines}");
        }
    }
}

//! Reads the host, the path and the client from a request.

use std::net::{IpAddr, SocketAddr};
use std::str;

use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};

use crate::config::Prefix;
use crate::http::error::Refusal;
use crate::router::{QueryName, RequestTarget, Visit};

/// More proxies than any real chain has. Each is compared with every listed block.
const MAX_HOPS: usize = 16;

pub fn read(request: &Parts, peer: IpAddr, proxies: &[Prefix]) -> Result<Visit, Refusal> {
    let (path, peer) = (request.uri.path(), peer.to_canonical());
    let target = request.uri.query().map_or_else(|| path.to_owned(), |query| format!("{path}?{query}"));
    let status =
        if target.len() > RequestTarget::MAX_BYTES { StatusCode::URI_TOO_LONG } else { StatusCode::BAD_REQUEST };
    let target = target.parse().map_err(|error| Refusal::new(status, error))?;
    Ok(Visit { host: host(request)?, target, peer, client: client(&request.headers, peer, proxies) })
}

pub(super) fn unknown_host() -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, "this host is not a steered name")
}

/// A target in absolute form names the host in place of the header (RFC 9112 §3.2.2).
fn host(request: &Parts) -> Result<QueryName, Refusal> {
    let mut lines = request.headers.get_all(header::HOST).iter();
    let authority = match (request.uri.authority(), lines.next(), lines.next()) {
        (Some(authority), _, None) => authority.as_str(),
        (None, Some(line), None) => line.to_str().map_err(|_| unknown_host())?,
        _ => return Err(Refusal::bad_request("expected one Host header")),
    };
    let (name, port) = authority.split_once(':').unwrap_or((authority, ""));
    // A wildcard matches any label, and the name may become a part of the URL's path.
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    let is_port = port.bytes().all(|byte| byte.is_ascii_digit());
    name.parse().ok().filter(|_| is_plain && is_port).ok_or_else(unknown_host)
}

/// Each proxy adds its peer at the end, so all that stands before the last unlisted address is the client's own word.
fn client(headers: &HeaderMap, peer: IpAddr, proxies: &[Prefix]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let hops = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b','));
    let mut client = peer;
    for hop in hops.take(MAX_HOPS).map_while(address) {
        if !proxies.iter().any(|block| block.contains(client)) {
            break;
        }
        client = hop;
    }
    client
}

/// Some proxies add the port.
fn address(hop: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(hop).ok()?.trim();
    let address = text.parse().or_else(|_| text.parse::<SocketAddr>().map(|socket| socket.ip()));
    Some(address.ok()?.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn client_is_the_last_address_that_is_no_listed_proxy() {
        let proxies = ["10.0.0.0/8".parse().unwrap()];
        for (peer, lines, expected) in [
            ("192.0.2.1", &["192.0.2.2"][..], "192.0.2.1"),
            ("10.0.0.1", &[], "10.0.0.1"),
            ("10.0.0.1", &["192.0.2.3, 192.0.2.2, 10.0.0.2"], "192.0.2.2"),
            ("10.0.0.1", &["192.0.2.3", "[2001:db8::1]:443"], "2001:db8::1"),
            ("10.0.0.1", &["192.0.2.3, unknown"], "10.0.0.1"),
            ("10.0.0.1", &["::ffff:192.0.2.2"], "192.0.2.2"),
        ] {
            let mut headers = HeaderMap::new();
            for line in lines {
                headers.append("x-forwarded-for", line.parse().unwrap());
            }
            assert_eq!(client(&headers, peer.parse().unwrap(), &proxies).to_string(), expected, "{lines:?}");
        }
    }
}

//! The first line is a request's target, and the others are its headers. Nothing in them can change an edge's host.

use std::net::IpAddr;

use axum::http::{Request, Uri};
use usher::unstable::read_visit;

pub fn check(bytes: &[u8]) {
    let mut lines = bytes.split(|&byte| byte == b'\n');
    let mut request = Request::get(lines.next().unwrap_or_default());
    for line in lines {
        let mut halves = line.splitn(2, |&byte| byte == b':');
        request = request.header(halves.next().unwrap_or_default(), halves.next().unwrap_or_default());
    }
    let Ok((request, ())) = request.body(()).map(Request::into_parts) else { return };

    let (proxy, stranger) = (IpAddr::from([192, 0, 2, 1]), IpAddr::from([203, 0, 113, 1]));
    let proxies = ["192.0.2.0/24".parse().unwrap()];
    let _ = read_visit(&request, proxy, &proxies);
    let Ok(visit) = read_visit(&request, stranger, &proxies) else { return };
    assert_eq!(visit.client, stranger, "only a proxy may name the client");
    let url: Uri = format!("http://edge.example/{}{}", visit.host, visit.target.as_str()).parse().unwrap();
    assert_eq!(url.host(), Some("edge.example"));
    assert!(!visit.host.to_string().contains(['/', '?', '#', '%', '@', '\\']) && !url.path().starts_with("/../"));
}

use std::fs;

use socket2::{Domain, Protocol, Socket, Type};
use tempfile::NamedTempFile;

use super::*;

fn ca_file(bytes: impl AsRef<[u8]>) -> (NamedTempFile, String) {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    let setting = format!("ca_file = {:?}", file.path());
    (file, setting)
}

#[tokio::test]
async fn icmp_reaches_loopback_or_says_what_permission_it_needs() {
    let can_open = |kind| Socket::new(Domain::IPV4, kind, Some(Protocol::ICMPV4)).is_ok();
    let probes = prepare(&format!("kind = \"icmp\"\n{ONCE}"), r#"{ name = "a", ipv4 = "127.0.0.1", ipv6 = "::1" }"#);
    let started = probes.start(None, Arc::new(|| ()));
    if can_open(Type::DGRAM) || can_open(Type::RAW) {
        let health = started.unwrap();
        health.first_round().await;
        assert_eq!([Family::V4, Family::V6].map(|family| health.state(ServerId(0), family).last_error), [None, None]);
    } else {
        assert_fails(started.err().map(|error| error.to_string()), "net.ipv4.ping_group_range");
    }
}

#[tokio::test]
async fn tcp_passes_while_the_port_is_open() {
    let mut edge = Edge::http("").await;
    assert_eq!(probe("tcp", &edge, "").await, None);
    edge.kill().await;
    assert_fails(probe("tcp", &edge, "").await, "refused");
}

#[tokio::test]
async fn request_carries_the_path_and_the_host_or_else_the_address() {
    let edge = Edge::http(OK).await;
    assert_eq!(probe("http", &edge, "path = \"//up?deep=1\"\nhost = \"www.example\"").await, None);
    assert!(edge.last_request().starts_with("GET //up?deep=1 HTTP/1.1\r\nHost: www.example\r\n"));
    assert_eq!(probe("http", &edge, "").await, None);
    assert!(edge.last_request().starts_with(&format!("GET / HTTP/1.1\r\nHost: 127.0.0.1:{}\r\n", edge.port)));
}

#[tokio::test]
async fn redirect_is_judged_by_its_status_and_not_followed() {
    let target = Edge::http(OK).await;
    let edge = Edge::http(&format!("HTTP/1.1 302 Found\r\nLocation: http://127.0.0.1:{}/\r\n\r\n", target.port)).await;
    assert_fails(probe("http", &edge, "").await, "HTTP status 302");
    assert_eq!(probe("http", &edge, "status = [200, 302]").await, None);
    assert_eq!(target.last_request(), "");
}

#[tokio::test]
async fn text_is_found_across_chunks_and_in_a_body_that_ends_by_closing() {
    let chunked = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n7\r\nall rea\r\n2\r\ndy\r\n0\r\n\r\n";
    for response in [chunked, "HTTP/1.0 200 OK\r\n\r\nall ready"] {
        let edge = Edge::http(response).await.closing();
        assert_eq!(probe("http", &edge, "body = \"ready\"").await, None);
        assert_fails(probe("http", &edge, "body = \"steady\"").await, "the body lacks \"steady\"");
    }
}

#[tokio::test]
async fn only_the_first_64_kib_of_a_body_are_searched() {
    let response = |padding| format!("HTTP/1.1 200 OK\r\n\r\n{}ready", ".".repeat(padding));
    let edge = Edge::http(&response(65_531)).await;
    assert_eq!(probe("http", &edge, "body = \"ready\"").await, None);
    edge.respond_with(&response(65_532));
    assert_fails(probe("http", &edge, "body = \"ready\"").await, "first 64 KiB");
}

#[tokio::test]
async fn broken_responses_fail_without_waiting_for_the_timeout() {
    let endless_header = format!("HTTP/1.1 200 OK\r\nPadding: {}", "a".repeat(200_000));
    for (response, expected) in [
        ("", "no HTTP response"),
        ("SSH-2.0-OpenSSH\r\n", "no HTTP response"),
        (&endless_header, "too large"),
        ("HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\ncut", "cannot read the body"),
    ] {
        let edge = Edge::http(response).await.closing();
        assert_fails(probe("http", &edge, "body = \"ready\"").await, expected);
    }
}

#[tokio::test]
async fn certificate_must_be_for_the_sni_else_the_host_else_the_address() {
    let (edge, authority) = Edge::https(OK, "edge.example").await;
    let (_file, ca) = ca_file(authority);
    for names in ["host = \"edge.example:8443\"", "host = \"www.example\"\nsni = \"edge.example\""] {
        assert_eq!(probe("https", &edge, &format!("{ca}\n{names}\nbody = \"ok\"")).await, None);
        assert_eq!(edge.last_sni().as_deref(), Some("edge.example"));
    }
    assert!(edge.last_request().contains("Host: www.example\r\n"));
    assert_fails(probe("https", &edge, &ca).await, "not valid for name");

    let (edge, authority) = Edge::https(OK, "127.0.0.1").await;
    let (_file, ca) = ca_file(authority);
    assert_eq!(probe("https", &edge, &ca).await, None);
}

#[tokio::test]
async fn unknown_authority_passes_only_with_verify_off() {
    let (edge, _) = Edge::https(OK, "127.0.0.1").await;
    let (_file, other) = ca_file(Edge::https(OK, "127.0.0.1").await.1);
    assert_fails(probe("https", &edge, &other).await, "invalid peer certificate");
    assert_eq!(probe("https", &edge, "verify = false").await, None);
}

#[tokio::test]
async fn self_signed_certificate_passes_if_it_is_in_the_ca_file_in_date_and_for_the_name() {
    let (edge, certificate) = Edge::self_signed(OK, "127.0.0.1", 4000).await;
    let (_file, ca) = ca_file(certificate);
    assert_eq!(probe("https", &edge, &ca).await, None);
    assert_fails(probe("https", &edge, &format!("{ca}\nsni = \"edge.example\"")).await, "not valid for name");

    let (stranger, _) = Edge::self_signed(OK, "127.0.0.1", 4000).await;
    assert_fails(probe("https", &stranger, &ca).await, "UnknownIssuer");

    let (expired, certificate) = Edge::self_signed(OK, "127.0.0.1", 2000).await;
    let (_file, ca) = ca_file(certificate);
    assert_fails(probe("https", &expired, &ca).await, "expired");
}

#[tokio::test]
async fn hung_probe_does_not_hold_up_the_next_when_the_timeout_is_longer_than_the_interval() {
    let silent = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = silent.local_addr().unwrap().port();
    let check = format!("kind = 'http'\nport = {port}\ninterval = '10ms'\ntimeout = '1h'\nfall = 3");
    let health = prepare(&check, LOCAL).start(None, Arc::new(|| ())).unwrap();
    let mut held = Vec::new();
    for _ in 0..3 {
        held.push(tokio::time::timeout(std::time::Duration::from_secs(30), silent.accept()).await.unwrap().unwrap());
    }
    assert_eq!(health.counts().failed, 0);
}

#[tokio::test]
async fn ca_file_saved_on_windows_is_read() {
    let (edge, authority) = Edge::https(OK, "127.0.0.1").await;
    let text = format!("\u{feff}{}", authority.replace('\n', "\r\n"));
    for bytes in [text.clone().into_bytes(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        let (_file, ca) = ca_file(bytes);
        assert_eq!(probe("https", &edge, &ca).await, None);
    }
}

#[test]
fn bad_ca_file_is_an_error_at_the_line_that_names_it() {
    for (text, expected) in [
        (None, "cannot read"),
        (Some(""), "holds no certificate"),
        (Some("-----BEGIN CERTIFICATE-----\nAAAA\n"), "certificate 1 is cut off"),
        (Some("-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n"), "not valid X.509"),
    ] {
        let (file, ca) = ca_file(text.unwrap_or_default());
        let _kept = text.and(Some(file));
        let mut diagnostics = Diagnostics::default();
        Probes::prepare(&config(&format!("kind = \"https\"\n{ca}"), LOCAL), &mut diagnostics);
        let report = diagnostics.to_string();
        assert!(report.contains(expected) && report.contains("usher.toml:3"), "{report}");
    }
}

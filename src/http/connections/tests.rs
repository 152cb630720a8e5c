//! The limits that hold on the API's listener and on those for redirects. Time is virtual where it matters.

use std::net::Ipv4Addr;
use std::sync::Arc;

use axum::Router;
use rustls::ServerConfig;
use rustls::server::ResolvesServerCertUsingSni;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::net::TcpStream;
use tokio::time::Instant;

use super::*;

const REQUEST: &[u8] = b"GET / HTTP/1.1\r\n\r\n";

/// For how many seconds a connection is kept while `client` uses it. The client's end stays open.
async fn lifetime(tls: Option<TlsAcceptor>, client: impl AsyncFnOnce(&mut DuplexStream)) -> u64 {
    let ((mut near, far), (_phase, phases), start) = (duplex(1024), watch::channel(Phase::Accepting), Instant::now());
    let routes = Router::new().fallback(async || "a".repeat(4096));
    let served = greet(far, (Ipv4Addr::LOCALHOST, 1).into(), tls, routes, phases).map(|()| start.elapsed().as_secs());
    tokio::join!(timeout(Duration::from_secs(600), served), client(&mut near)).0.expect("the connection to be closed")
}

#[tokio::test(start_paused = true)]
async fn silent_or_trickling_client_is_closed_after_ten_seconds() {
    assert_eq!(lifetime(None, async |_| {}).await, 10);
    let trickle = async |stream: &mut DuplexStream| {
        stream.write_all(b"GET / HTTP/1.1\r\nA: ").await.unwrap();
        while stream.write_all(b"a").await.is_ok() {
            sleep(Duration::from_secs(1)).await;
        }
    };
    assert_eq!(lifetime(None, trickle).await, 10);

    let config = ServerConfig::builder_with_provider(crate::tls::provider()).with_safe_default_protocol_versions();
    let config = config.unwrap().with_no_client_auth().with_cert_resolver(Arc::new(ResolvesServerCertUsingSni::new()));
    assert_eq!(lifetime(Some(Arc::new(config).into()), async |_| {}).await, 10);
}

#[tokio::test(start_paused = true)]
async fn client_that_never_reads_is_closed_within_two_minutes() {
    assert!(lifetime(None, async |stream| stream.write_all(REQUEST).await.unwrap()).await <= 120);
}

#[tokio::test(start_paused = true)]
async fn headers_past_their_limit_are_refused() {
    for (kib, status) in [(60, b"HTTP/1.1 200"), (70, b"HTTP/1.1 431")] {
        let send = async |stream: &mut DuplexStream| {
            let _ =
                stream.write_all(format!("GET / HTTP/1.1\r\nA: {}\r\n\r\n", "a".repeat(kib << 10)).as_bytes()).await;
            let mut reply = [0; 12];
            stream.read_exact(&mut reply).await.unwrap();
            assert_eq!(&reply, status);
        };
        lifetime(None, send).await;
    }
}

#[tokio::test]
async fn past_the_limit_only_the_oldest_connection_is_closed() {
    let is_served = async |stream: &mut TcpStream| {
        stream.write_all(REQUEST).await.is_ok() && stream.read(&mut [0; 1024]).await.is_ok_and(|length| length > 0)
    };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let (_phase, phases) = watch::channel(Phase::Accepting);
    let address = listener.local_addr().unwrap();
    tokio::spawn(accept(listener, Terms { limit: 2, tls: None, pauses: true }, Router::new(), phases));
    let mut streams = Vec::new();
    for _ in 0..3 {
        let mut stream = TcpStream::connect(address).await.unwrap();
        assert!(is_served(&mut stream).await);
        streams.push(stream);
    }
    for (stream, expected) in streams.iter_mut().zip([false, true, true]) {
        assert_eq!(is_served(stream).await, expected);
    }
}

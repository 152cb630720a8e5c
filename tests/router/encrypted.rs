//! DNS over TLS, HTTPS and QUIC, asked by hickory's client.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, LazyLock};

use futures_util::StreamExt;
use hickory_proto::op::{DnsRequest, DnsRequestOptions, DnsResponse};
use hickory_proto::rr::rdata::opt::EdnsOption;
use hickory_server::net::DnsHandle;
use hickory_server::net::h2::HttpsClientStream;
use hickory_server::net::quic::QuicClientStream;
use hickory_server::net::runtime::TokioRuntimeProvider;
use hickory_server::net::tls::{default_provider, tls_exchange};
use hickory_server::net::xfer::DnsExchange;
use hyper::Request;
use rustls::crypto::CryptoProvider;
use rustls::crypto::ring::kx_group;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, HandshakeKind, RootCertStore, StreamOwned};
use tokio_rustls::TlsConnector;

use crate::support::{
    Folder, Lineage, PATIENCE, Question, Router, encrypted_address, encrypted_folder, exchange_tcp, wait_until,
};

const NAME: &str = "ns1.cdn.example";
const PROTOCOLS: [&str; 3] = ["TLS", "HTTPS", "QUIC"];

#[tokio::test]
async fn each_transport_answers_many_queries_on_one_connection_and_counts_them() {
    let router = Router::start(encrypted_folder(""));
    // Together these are more than HTTP/2's window and QUIC's first allowance of streams.
    let question = Question::a(NAME).option(EdnsOption::Unknown(65001, vec![0; 600]));
    for protocol in PROTOCOLS {
        let client = connect(&router, protocol).await;
        for _ in 0..120 {
            let reply = ask(&client, &question).await;
            assert_eq!(reply.answers[0].data.to_string(), "127.0.0.1");
            assert!(reply.as_buffer().len() < 100, "padded unasked");
        }
        let transport = protocol.to_lowercase();
        assert_eq!(router.metrics().sum("usher_dns_replies_total", &[("transport", &transport)]), 120.0);
    }
    assert_eq!(router.metrics().sum("usher_dns_encrypted_accepted_total", &[]), 3.0);
    router.stop();
}

#[tokio::test]
async fn padding_fills_a_block_only_when_encrypted() {
    let router = Router::start(encrypted_folder(""));
    let question = Question::a(NAME).option(EdnsOption::Unknown(12, vec![0; 9]));
    for protocol in PROTOCOLS {
        assert_eq!(ask(&connect(&router, protocol).await, &question).await.as_buffer().len(), 468);
    }
    assert!(exchange_tcp(router.dns, &question.0.to_vec().unwrap(), PATIENCE).unwrap().len() < 100);
}

#[tokio::test]
async fn each_transport_answers_on_its_port_after_an_upgrade() {
    let router = Lineage::of(Router::start(encrypted_folder("")));
    let question = Question::a(NAME);
    let mut earlier = Vec::new();
    for protocol in PROTOCOLS {
        let client = connect(&router, protocol).await;
        ask(&client, &question).await;
        earlier.push(client);
    }
    router.upgrade();
    for protocol in PROTOCOLS {
        assert_eq!(ask(&connect(&router, protocol).await, &question).await.answers.len(), 1);
    }
    assert_eq!(router.metrics().sum("usher_dns_replies_total", &[]), 3.0);
    wait_until("the old process to end, though it has clients", || router.living().len() == 1);
}

#[test]
fn malformed_query_gets_the_same_bytes_as_over_tcp() {
    let router = Router::start(encrypted_folder(""));
    let query = [Question::a(NAME).edns(1232).0.to_vec().unwrap(), vec![0xff]].concat();
    let expected = exchange_tcp(router.dns, &query, PATIENCE).unwrap();
    assert_eq!(expected[3] & 0xf, 1, "FORMERR");

    let connection = ClientConnection::new(Arc::new(trust(&router, "dot")), NAME.try_into().unwrap()).unwrap();
    let mut stream = StreamOwned::new(connection, open(&router, "TLS"));
    stream.write_all(&[&[0, query.len() as u8], &query[..]].concat()).unwrap();
    let mut reply = vec![0; 2 + expected.len()];
    stream.read_exact(&mut reply).unwrap();
    assert_eq!(reply[2..], expected);
}

#[test]
fn handshake_takes_the_key_share_that_clients_send_first() {
    let router = Router::start(encrypted_folder(""));
    let mut provider = default_provider();
    provider.kx_groups = vec![kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1];
    let mut connection =
        ClientConnection::new(Arc::new(trust_with(provider, &router, "dot")), NAME.try_into().unwrap());
    let connection = connection.as_mut().unwrap();
    connection.complete_io(&mut open(&router, "TLS")).unwrap();
    assert_eq!(connection.handshake_kind(), Some(HandshakeKind::Full), "no retry for another group");
}

#[tokio::test]
async fn https_requests_get_the_status_that_they_deserve() {
    let router = Router::start(encrypted_folder(""));
    let stream = tokio::net::TcpStream::connect(encrypted_address(&router, "HTTPS")).await.unwrap();
    let stream = TlsConnector::from(Arc::new(trust(&router, "h2"))).connect(NAME.try_into().unwrap(), stream);
    let (mut client, connection) = h2::client::handshake(stream.await.unwrap()).await.unwrap();
    tokio::spawn(connection);
    for (method, path, status) in [
        ("GET", "/", 404),
        ("PUT", "/dns-query", 405),
        ("POST", "/dns-query", 415),
        ("GET", "/dns-query?dns=AAAA", 400),
        ("GET", "/dns-query?dns=!", 400),
        // The example of RFC 8484 §4.1.1.
        ("GET", "/dns-query?dns=AAABAAABAAAAAAAAA3d3dwdleGFtcGxlA2NvbQAAAQAB", 200),
    ] {
        let request = Request::builder().method(method).uri(format!("https://{NAME}{path}")).body(()).unwrap();
        let (response, _) = client.send_request(request, true).unwrap();
        assert_eq!(response.await.unwrap().status(), status, "{method} {path}");
    }
}

#[tokio::test]
async fn silent_connections_give_way_within_the_limit() {
    let router = Router::start(encrypted_folder("max_connections = 8\nidle_timeout = '1h'"));
    let _silent: Vec<_> = (0..50).flat_map(|_| [open(&router, "TLS"), open(&router, "HTTPS")]).collect();
    wait_until("evictions", || router.metrics().sum("usher_dns_encrypted_closed_total", &[]) == 92.0);
    assert_eq!(router.metrics().sum("usher_dns_encrypted_connections", &[]), 8.0);
    assert_eq!(Question::a(NAME).udp(router.dns).addresses().len(), 1);
    for protocol in PROTOCOLS {
        assert_eq!(ask(&connect(&router, protocol).await, &Question::a(NAME)).await.answers.len(), 1);
    }
}

#[test]
fn stalled_and_garbled_handshakes_are_closed_without_a_log_line() {
    let router = Router::start(encrypted_folder("idle_timeout = '100ms'"));
    for protocol in ["TLS", "HTTPS"] {
        open(&router, protocol).write_all(b"GET / HTTP/1.0\r\n\r\n").unwrap();
        assert_eq!(open(&router, protocol).read(&mut [0]).unwrap(), 0);
    }
    wait_until("timeouts", || router.metrics().sum("usher_dns_encrypted_closed_total", &[("reason", "idle")]) >= 2.0);
    let log = router.process.log().to_lowercase();
    assert!(!log.contains("handshake") && !log.contains("alert"), "{log}");
}

#[test]
fn flood_of_handshakes_leaves_plain_dns_answering_and_the_log_silent() {
    const HANDSHAKES: usize = 100;
    let router = Router::start(encrypted_folder(""));
    let log = router.process.log();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    std::thread::scope(|scope| {
        let floods = PROTOCOLS.map(|protocol| {
            let (router, runtime) = (&router, &runtime);
            scope.spawn(move || (0..HANDSHAKES).for_each(|_| drop(runtime.block_on(connect(router, protocol)))))
        });
        while floods.iter().any(|flood| !flood.is_finished()) {
            assert_eq!(Question::a(NAME).udp(router.dns).addresses().len(), 1);
            assert_eq!(Question::a(NAME).tcp(router.dns).addresses().len(), 1);
            // Paces the queries, so that closed connections do not use up the local ports.
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
    });
    assert!(router.metrics().sum("usher_dns_encrypted_accepted_total", &[]) >= (3 * HANDSHAKES) as f64);
    assert_eq!(router.process.log(), log);
}

#[test]
fn encrypted_thread_gives_way_to_the_others() {
    let router = Router::start(encrypted_folder(""));
    let niceness = |name: &str| -> i32 {
        let threads = fs::read_dir(format!("/proc/{}/task", router.process.id())).unwrap();
        let mut lines = threads.filter_map(|thread| fs::read_to_string(thread.unwrap().path().join("stat")).ok());
        // The 19th field, by proc_pid_stat(5).
        lines.find(|line| line.contains(name)).unwrap().split(' ').nth(18).unwrap().parse().unwrap()
    };
    assert_eq!(niceness("(usher-encrypted)"), (niceness("(usher)") + 10).min(19));
}

#[test]
fn check_locates_faults_of_certificate_and_key() {
    let folder = encrypted_folder("");
    let (certificate, key) = (folder.read("cert.pem"), folder.read("key.pem"));
    let other_key = encrypted_folder("").read("key.pem");
    for (certificate, key, place, cause) in [
        (&key[..], &key[..], "'cert.pem'", "holds no certificate"),
        (&certificate[..100], &key, "'cert.pem'", "cut off"),
        (&certificate, &certificate, "'key.pem'", "no unencrypted private key"),
        (&certificate, &other_key, "'key.pem'", "is not the key of"),
    ] {
        folder.write("cert.pem", certificate);
        folder.write("key.pem", key);
        let error = folder.run(&["check"]).failure();
        assert!(error.contains("usher.toml:") && error.contains(place) && error.contains(cause), "{error}");
    }
    folder.write("key.pem", format!("\u{feff}{}", key.replace('\n', " \r\n")));
    folder.run(&["check"]).success();

    let error = Folder::with_config("[dns.encrypted]\nquic = ['127.0.0.1:0']").run(&["check"]).failure();
    assert!(error.contains("certificate_file"), "{error}");
}

fn open(router: &Router, protocol: &str) -> TcpStream {
    let stream = TcpStream::connect(encrypted_address(router, protocol)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

fn trust(router: &Router, application: &str) -> ClientConfig {
    trust_with(default_provider(), router, application)
}

fn trust_with(provider: CryptoProvider, router: &Router, application: &str) -> ClientConfig {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(router.folder.read("cert.pem").as_bytes()).unwrap()).unwrap();
    let builder = ClientConfig::builder_with_provider(provider.into()).with_safe_default_protocol_versions();
    let mut config = builder.unwrap().with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = vec![application.into()];
    config
}

async fn connect(router: &Router, protocol: &str) -> DnsExchange<TokioRuntimeProvider> {
    // The provider owns the tasks of a connection, and ends them when it goes.
    static RUNTIME: LazyLock<TokioRuntimeProvider> = LazyLock::new(TokioRuntimeProvider::new);
    let (address, runtime) = (encrypted_address(router, protocol), RUNTIME.clone());
    match protocol {
        "TLS" => {
            let name = NAME.try_into().unwrap();
            tls_exchange(address, name, trust(router, "dot"), PATIENCE, None, runtime).await.unwrap()
        }
        "HTTPS" => {
            let builder = HttpsClientStream::builder(Arc::new(trust(router, "h2")), runtime);
            builder.exchange(address, NAME.into(), "/dns-query".into()).await.unwrap()
        }
        _ => {
            let builder = QuicClientStream::builder().crypto_config(trust(router, "doq"));
            let stream = builder.bind_addr((address.ip(), 0).into()).build(address, NAME.into()).await.unwrap();
            let (exchange, background) = DnsExchange::from_stream(stream);
            tokio::spawn(background);
            exchange
        }
    }
}

async fn ask(client: &DnsExchange<TokioRuntimeProvider>, question: &Question) -> DnsResponse {
    client.send(DnsRequest::new(question.0.clone(), DnsRequestOptions::default())).next().await.unwrap().unwrap()
}

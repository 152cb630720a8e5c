//! Behind a proxy, a query is its real client's. The tests play the proxy, and write its headers themselves.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};

use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::rdata::opt::EdnsOption;

use crate::sites::{self, MAINZ, NAME, cluster_of};
use crate::support::{Folder, PATIENCE, Question, Reply, Router, exchange_udp, wait_until};

const IN_MAINZ: [u8; 4] = [198, 51, 100, 7];
const IN_BOSTON: [u8; 4] = [203, 0, 113, 7];
const LOCAL: &[u8] = b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0";
const ERRORS: &str = "usher_dns_proxy_header_errors_total";

#[test]
fn client_in_the_header_is_steered_unless_it_sends_a_subnet() {
    let router = start("127.0.0.0/8", "");
    for ask in [over_udp, over_tcp] {
        assert_eq!(cluster_of(&ask(&router, &header(IN_MAINZ), &Question::a(NAME))), "fra");
        assert_eq!(cluster_of(&ask(&router, &header(IN_BOSTON), &Question::a(NAME))), "nyc");
        assert_eq!(cluster_of(&ask(&router, &header(IN_BOSTON), &Question::a(NAME).subnet(MAINZ))), "fra");
        assert_eq!(cluster_of(&ask(&router, LOCAL, &Question::a(NAME))), "ams");
    }
}

#[test]
fn cookie_holds_only_for_the_client_that_got_it() {
    let router = start("127.0.0.1", "");
    let with_cookie = |cookie: Vec<u8>| Question::a(NAME).option(EdnsOption::Unknown(10, cookie));
    let first = over_udp(&router, &header(IN_MAINZ), &with_cookie(vec![1; 8]));
    let cookie = Vec::try_from(first.message.edns.unwrap().option(10.into()).unwrap()).unwrap();
    for client in [IN_MAINZ, IN_MAINZ, IN_BOSTON] {
        over_udp(&router, &header(client), &with_cookie(cookie.clone()));
    }
    let count = |state| router.metrics().sum("usher_dns_cookies_total", &[("state", state)]);
    assert_eq!((count("valid"), count("invalid")), (2.0, 1.0));
}

#[test]
fn datagrams_without_a_header_are_dropped_and_the_rest_of_their_batch_is_answered() {
    let router = start("127.0.0.1", "");
    let (bare, proxied) = (udp_socket(router.dns), udp_socket(router.dns));
    let query = Question::a(NAME).0.to_vec().unwrap();
    for _ in 0..20 {
        bare.send(&query).unwrap();
        bare.send(&header(IN_MAINZ)[..20]).unwrap();
        proxied.send(&[&header(IN_BOSTON)[..], &query].concat()).unwrap();
    }
    for _ in 0..20 {
        let mut reply = [0; 512];
        let length = proxied.recv(&mut reply).unwrap();
        assert_eq!(cluster_of(&decode(reply[..length].to_vec())), "nyc");
    }
    wait_until("the count of errors", || router.metrics().sum(ERRORS, &[]) == 40.0);
    bare.set_nonblocking(true).unwrap();
    assert_eq!(bare.recv(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn connection_without_a_header_is_closed() {
    let router = start("127.0.0.1", "tcp.idle_timeout = '1h'");
    let mut stream = connect(&router, &framed(&Question::a(NAME)));
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    assert_eq!(router.metrics().sum(ERRORS, &[]), 1.0);
}

#[test]
fn header_that_never_ends_is_timed_out() {
    let router = start("127.0.0.1", "tcp.idle_timeout = '100ms'");
    assert_eq!(connect(&router, &header(IN_MAINZ)[..20]).read(&mut [0]).unwrap(), 0);
    assert_eq!(router.metrics().sum("usher_dns_tcp_closed_total", &[("reason", "idle")]), 1.0);
}

#[test]
fn unlisted_peer_is_answered_as_itself_and_its_header_is_not_read() {
    let router = start("127.0.0.2", "tcp.idle_timeout = '2s'");
    assert_eq!(cluster_of(&Question::a(NAME).udp(router.dns)), "ams");
    assert_eq!(cluster_of(&Question::a(NAME).tcp(router.dns)), "ams");
    let reply = over_udp(&router, &header(IN_BOSTON), &Question::a(NAME));
    assert_eq!((reply.code(), reply.addresses()), (ResponseCode::NotImp, vec![]));
    let mut stream = connect(&router, &[header(IN_BOSTON), framed(&Question::a(NAME))].concat());
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}

#[test]
fn connection_limit_is_each_real_clients_own() {
    let router = start("127.0.0.1", "tcp.max_connections_per_client = 1\ntcp.idle_timeout = '1h'");
    let (mainz, boston) = (header(IN_MAINZ), header(IN_BOSTON));
    let [mut first, mut other] = [&mainz, &boston].map(|header| connect(&router, &header[..20]));
    wait_until("both connections", || router.metrics().sum("usher_dns_tcp_connections", &[]) == 2.0);
    first.write_all(&mainz[20..]).unwrap();
    other.write_all(&boston[20..]).unwrap();
    assert_eq!(cluster_of(&ask(&mut other)), "nyc");
    assert_eq!(cluster_of(&ask(&mut first)), "fra");

    let mut second = connect(&router, &mainz);
    assert_eq!(cluster_of(&ask(&mut second)), "fra");
    assert_eq!(first.read(&mut [0]).unwrap(), 0);
    assert_eq!(cluster_of(&ask(&mut other)), "nyc");
}

#[test]
fn proxy_given_by_name_is_a_located_error() {
    let errors = Folder::with_config("proxy_protocol_from = ['dnsdist.example']").run(&["check"]).failure();
    assert!(errors.contains("usher.toml:") && errors.contains("expected an address or a prefix"), "{errors}");
}

/// Loopback, and so the proxy itself, is in Amsterdam.
fn start(proxy: &str, settings: &str) -> Router {
    let folder = sites::folder(1_000_000);
    let keys = format!("[dns]\nproxy_protocol_from = ['{proxy}']\n{settings}\n");
    folder.write("usher.toml", folder.read("usher.toml").replace("[dns]\n", &keys));
    folder.write("networks.csv", folder.read("networks.csv") + "127.0.0.0/8,52.37,4.90\n");
    Router::start(folder)
}

/// With a TLV after the addresses.
fn header(client: [u8; 4]) -> Vec<u8> {
    [b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x12", &client[..], &[192, 0, 2, 53, 4, 0, 0, 53], b"\x01\0\x03dot"].concat()
}

fn over_udp(router: &Router, header: &[u8], question: &Question) -> Reply {
    decode(exchange_udp(router.dns, &[header, &question.0.to_vec().unwrap()].concat(), PATIENCE).unwrap())
}

fn over_tcp(router: &Router, header: &[u8], question: &Question) -> Reply {
    receive(&mut connect(router, &[header, &framed(question)].concat()))
}

fn udp_socket(server: SocketAddr) -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.connect(server).unwrap();
    socket
}

fn connect(router: &Router, first_bytes: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(router.dns).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(first_bytes).unwrap();
    stream
}

fn ask(stream: &mut TcpStream) -> Reply {
    stream.write_all(&framed(&Question::a(NAME))).unwrap();
    receive(stream)
}

fn framed(question: &Question) -> Vec<u8> {
    let query = question.0.to_vec().unwrap();
    [&(query.len() as u16).to_be_bytes()[..], &query].concat()
}

fn receive(stream: &mut TcpStream) -> Reply {
    let mut length = [0; 2];
    stream.read_exact(&mut length).unwrap();
    let mut reply = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut reply).unwrap();
    decode(reply)
}

fn decode(bytes: Vec<u8>) -> Reply {
    Reply { message: Message::from_vec(&bytes).unwrap(), bytes }
}

use std::io::Read;
use std::net::TcpStream;

use socket2::{Domain, Socket, Type};

use super::*;

#[test]
fn second_usher_cannot_take_the_same_port() {
    let (_serving, address) = serve("127.0.0.1:0", "threads = 2");
    let error = bind(&dns(&address.to_string(), "threads = 2")).unwrap_err().to_string();
    assert!(error.contains(&address.to_string()) && error.contains("stop the program that holds it"), "{error}");
}

#[test]
fn udp_port_is_not_shared_with_a_server_that_offers_to() {
    let mut listeners = bind(&dns("127.0.3.1:0", "")).unwrap();
    let address = listeners.addresses()[0];
    listeners.udp.clear();
    let other = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
    other.set_reuse_port(true).unwrap();
    other.bind(&address.into()).unwrap();
    drop(listeners);
    let error = bind(&dns(&address.to_string(), "threads = 2")).unwrap_err().to_string();
    assert!(error.contains("(UDP)") && error.contains("stop the program that holds it"), "{error}");
}

#[test]
fn each_udp_worker_and_all_of_tcp_get_one_responder() {
    let mut dns = dns("127.0.0.1:0", "threads = 3");
    dns.listen.push("[::1]:0".parse().unwrap());
    let mut made = 0;
    let responder = || {
        made += 1;
        Mirror
    };
    bind(&dns).unwrap().serve(responder).unwrap().shutdown();
    assert_eq!(made, 2 * 3 + 1);
}

#[tokio::test]
async fn shutdown_closes_connections_and_frees_the_port() {
    let (serving, address) = serve("127.0.3.2:0", "tcp.idle_timeout = \"1h\"");
    let mut stream = TcpStream::connect(address).unwrap();
    wait_for(&serving, |counts| counts.tcp_open == 1);
    serving.shutdown();
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    let (_serving, address) = serve(&address.to_string(), "");
    assert_eq!(udp_ask(address, b"again"), b"AGAIN");
}

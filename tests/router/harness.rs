//! The stand-ins that other tests rely on break as they say they do.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::path::Path;

use crate::support::{Edge, Metrics, Process, request, tool, wait_until};

#[test]
fn killed_edge_refuses_connections_until_it_is_revived() {
    let [mut edge, other] = Edge::group();
    assert_eq!(edge.port(), other.port());
    assert_eq!(request(edge.address, "GET", "/", &[], b"").body, "ok");
    edge.kill();
    assert_eq!(TcpStream::connect(edge.address).unwrap_err().kind(), ErrorKind::ConnectionRefused);
    assert_eq!(request(other.address, "GET", "/", &[], b"").status, 200);
    edge.revive();
    edge.respond(503, "busy");
    assert_eq!(request(edge.address, "GET", "/", &[], b"").status, 503);
}

#[test]
fn hung_edge_takes_a_request_and_keeps_the_connection_open() {
    let [edge] = Edge::group();
    edge.hang();
    let mut stream = TcpStream::connect(edge.address).unwrap();
    stream.write_all(b"GET /healthz HTTP/1.0\r\n\r\n").unwrap();
    wait_until("the request", || edge.requests() == ["GET /healthz HTTP/1.0\r\n\r\n"]);
    stream.set_nonblocking(true).unwrap();
    assert_eq!(stream.read(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn process_ends_with_its_handle() {
    let mut process = Process::start(tool("sh").args(["-c", "echo port=53 >&2; exec sleep 600"]));
    assert_eq!(process.wait_for_log("port="), "53");
    let entry = format!("/proc/{}", process.id());
    assert!(Path::new(&entry).exists());
    drop(process);
    assert!(!Path::new(&entry).exists());
}

#[test]
fn metrics_are_summed_over_whole_names_and_labels() {
    let metrics = Metrics("# HELP a x\na{kind=\"x\",subkind=\"y\"} 1\na{kind=\"y\"} 2\nab 4\n".into());
    assert_eq!(metrics.sum("a", &[]), 3.0);
    assert_eq!(metrics.sum("a", &[("kind", "y")]), 2.0);
}

//! The listeners on loopback, with a responder whose replies show what it was given.

mod binding;
mod handing;
mod tcp;
mod udp;

use std::net::{SocketAddr, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use super::{BindError, Counts, Exchange, Listeners, Respond, Serving, Sockets};
use crate::answer::Transport;
use crate::config::{Config, Dns};

/// Reached only when a test fails.
const PATIENCE: Duration = Duration::from_secs(20);

pub(super) struct Mirror;

impl Respond for Mirror {
    fn respond(&mut self, transport: Transport, exchanges: &mut [Exchange<'_>]) {
        for exchange in exchanges {
            let reply = match exchange.query {
                b"" | b"ignore" => continue,
                b"panic" => panic!("the test asked for it"),
                b"who" => format!("{transport:?} {}", exchange.peer).into_bytes(),
                b"fill" => vec![7; exchange.reply.len()],
                query => query[..query.len().min(exchange.reply.len())].to_ascii_uppercase(),
            };
            exchange.reply[..reply.len()].copy_from_slice(&reply);
            exchange.reply_length = Some(reply.len());
        }
    }
}

fn dns(listen: &str, settings: &str) -> Dns {
    Config::from_toml(&format!("[dns]\nlisten = [\"{listen}\"]\n{settings}")).dns
}

fn bind(dns: &Dns) -> Result<Listeners, BindError> {
    Listeners::bind(dns, &mut Sockets::default())
}

fn serve(listen: &str, settings: &str) -> (Serving, SocketAddr) {
    let listeners = bind(&dns(listen, settings)).unwrap();
    let address = listeners.addresses()[0];
    (listeners.serve(|| Mirror).unwrap(), address)
}

/// Being connected, it takes replies from `server` only.
fn udp_client(server: SocketAddr) -> UdpSocket {
    let socket = UdpSocket::bind(if server.is_ipv4() { "127.0.0.1:0" } else { "[::1]:0" }).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.connect(server).unwrap();
    socket
}

fn udp_reply(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = [0; 2048];
    let length = socket.recv(&mut buffer).unwrap();
    buffer[..length].to_vec()
}

fn udp_ask(server: SocketAddr, query: &[u8]) -> Vec<u8> {
    let socket = udp_client(server);
    socket.send(query).unwrap();
    udp_reply(&socket)
}

fn wait_for(serving: &Serving, condition: impl Fn(Counts) -> bool) {
    let (counters, start) = (serving.counters(), Instant::now());
    while !condition(counters.read()) {
        assert!(start.elapsed() < PATIENCE, "{:?}", counters.read());
        thread::sleep(Duration::from_millis(2));
    }
}

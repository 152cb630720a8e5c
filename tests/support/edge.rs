//! Stand-in edge servers: real HTTP on loopback, which a test can break in the ways that real ones break.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{IpAddr, Ipv4Addr, Shutdown, SocketAddr, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use socket2::{Domain, Socket, Type};

use super::wait::{PATIENCE, wait_for};

pub struct Edge {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
    listener: Option<(Socket, JoinHandle<()>)>,
    /// Bound but never listening, so that no other test gets the port of a killed edge.
    _reservation: Socket,
}

struct State {
    /// `None` while hung.
    response: Option<(u16, String)>,
    requests: Vec<String>,
}

impl Edge {
    /// Edges at 127.0.1.1, 127.0.1.2 and so on, which answer 200 `ok`. They share one port, as a check has only one.
    pub fn group<const N: usize>() -> [Self; N] {
        wait_for("a port that is free on every address", || {
            let mut edges: Vec<Self> = Vec::new();
            for host in 1..=u8::try_from(N).unwrap() {
                let port = edges.first().map_or(0, Self::port);
                edges.push(Self::start((Ipv4Addr::new(127, 0, 1, host), port).into()).ok()?);
            }
            edges.try_into().ok()
        })
    }

    pub fn start(address: SocketAddr) -> io::Result<Self> {
        assert!(address.ip().is_loopback(), "edges listen only on loopback, not on {address}");
        // Shared only after the bind, which therefore fails if another edge is there.
        let reservation = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        reservation.bind(&address.into())?;
        reservation.set_reuse_port(true)?;
        let address = reservation.local_addr()?.as_socket().unwrap();
        let state = Arc::new(Mutex::new(State { response: None, requests: Vec::new() }));
        let mut edge = Self { address, state, listener: None, _reservation: reservation };
        edge.revive();
        Ok(edge)
    }

    pub fn ip(&self) -> IpAddr {
        self.address.ip()
    }

    pub fn port(&self) -> u16 {
        self.address.port()
    }

    pub fn respond(&self, status: u16, body: &str) {
        self.state.lock().unwrap().response = Some((status, body.to_owned()));
    }

    /// From now on, takes requests and never answers them.
    pub fn hang(&self) {
        self.state.lock().unwrap().response = None;
    }

    /// From now on, refuses connections.
    pub fn kill(&mut self) {
        if let Some((listener, thread)) = self.listener.take() {
            // On Linux this also ends the thread's `accept`.
            listener.shutdown(Shutdown::Both).unwrap();
            thread.join().unwrap();
        }
    }

    /// Answers 200 `ok` again, whatever was wrong.
    pub fn revive(&mut self) {
        self.respond(200, "ok");
        if self.listener.is_some() {
            return;
        }
        let listener = Socket::new(Domain::for_address(self.address), Type::STREAM, None).unwrap();
        listener.set_reuse_port(true).unwrap();
        listener.bind(&self.address.into()).unwrap();
        listener.listen(128).unwrap();
        let (accepting, state) = (listener.try_clone().unwrap(), Arc::clone(&self.state));
        let thread = thread::spawn(move || {
            while let Ok((stream, _)) = accepting.accept() {
                let state = Arc::clone(&state);
                thread::spawn(move || serve(&stream.into(), &state));
            }
        });
        self.listener = Some((listener, thread));
    }

    /// The request line and headers of each request so far.
    pub fn requests(&self) -> Vec<String> {
        self.state.lock().unwrap().requests.clone()
    }
}

impl Drop for Edge {
    fn drop(&mut self) {
        self.kill();
    }
}

fn serve(mut stream: &TcpStream, state: &Mutex<State>) -> io::Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    let mut reader = BufReader::new(stream);
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        if reader.read_line(&mut head)? == 0 {
            return Ok(());
        }
    }
    let response = {
        let mut state = state.lock().unwrap();
        state.requests.push(head);
        state.response.clone()
    };
    let Some((status, body)) = response else { return io::copy(&mut reader, &mut io::sink()).map(drop) };
    let length = body.len();
    stream.write_all(
        format!("HTTP/1.1 {status} \r\nContent-Length: {length}\r\nConnection: close\r\n\r\n{body}").as_bytes(),
    )
}

//! A DNS client. hickory-proto writes the queries and reads the replies, so none of usher's own wire code is trusted.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::Duration;

use hickory_proto::op::{Edns, Message, Query, ResponseCode};
use hickory_proto::rr::rdata::opt::{ClientSubnet, EdnsCode, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use ipnetwork::IpNetwork;

use super::wait::PATIENCE;

/// A query, which may be changed freely before it is sent.
#[derive(Debug, Clone)]
pub struct Question(pub Message);

impl Question {
    /// Without EDNS, and without asking for recursion.
    pub fn new(name: &str, kind: RecordType) -> Self {
        let mut name = Name::from_ascii(name).unwrap();
        name.set_fqdn(true);
        let mut message = Message::query();
        message.metadata.recursion_desired = false;
        message.add_query(Query::query(name, kind));
        Self(message)
    }

    pub fn a(name: &str) -> Self {
        Self::new(name, RecordType::A)
    }

    pub fn aaaa(name: &str) -> Self {
        Self::new(name, RecordType::AAAA)
    }

    pub fn recursive(mut self) -> Self {
        self.0.metadata.recursion_desired = true;
        self
    }

    /// Adds EDNS, offering replies of up to `payload` bytes.
    pub fn edns(mut self, payload: u16) -> Self {
        self.0.edns.get_or_insert_with(Edns::new).set_max_payload(payload);
        self
    }

    /// Asks for signatures.
    pub fn dnssec_ok(mut self) -> Self {
        self = if self.0.edns.is_some() { self } else { self.edns(1232) };
        self.0.edns.as_mut().unwrap().set_dnssec_ok(true);
        self
    }

    pub fn option(mut self, option: EdnsOption) -> Self {
        self = if self.0.edns.is_some() { self } else { self.edns(1232) };
        self.0.edns.as_mut().unwrap().options_mut().insert(option);
        self
    }

    /// Adds a client subnet such as `198.51.100.0/24`.
    pub fn subnet(self, subnet: &str) -> Self {
        let subnet: IpNetwork = subnet.parse().unwrap();
        self.option(EdnsOption::Subnet(ClientSubnet::new(subnet.network(), subnet.prefix(), 0)))
    }

    #[track_caller]
    pub fn udp(&self, server: SocketAddr) -> Reply {
        self.accept(exchange_udp(server, &self.0.to_vec().unwrap(), PATIENCE))
    }

    #[track_caller]
    pub fn tcp(&self, server: SocketAddr) -> Reply {
        self.accept(exchange_tcp(server, &self.0.to_vec().unwrap(), PATIENCE))
    }

    /// For a server that may not be up yet.
    pub fn try_udp(&self, server: SocketAddr, limit: Duration) -> Option<Reply> {
        exchange_udp(server, &self.0.to_vec().unwrap(), limit).ok().map(|bytes| self.accept(Ok(bytes)))
    }

    #[track_caller]
    fn accept(&self, bytes: io::Result<Vec<u8>>) -> Reply {
        let bytes = bytes.unwrap_or_else(|error| panic!("no reply to {:?}: {error}", self.0.queries));
        let message = Message::from_vec(&bytes).unwrap_or_else(|error| panic!("{error} in the reply {bytes:02x?}"));
        assert_eq!(message.metadata.id, self.0.metadata.id);
        Reply { message, bytes }
    }
}

#[derive(Debug)]
pub struct Reply {
    pub message: Message,
    pub bytes: Vec<u8>,
}

impl Reply {
    pub fn code(&self) -> ResponseCode {
        self.message.metadata.response_code
    }

    /// The addresses in the answer section, in the order sent.
    pub fn addresses(&self) -> Vec<IpAddr> {
        self.message.answers.iter().filter_map(|record| record.data.ip_addr()).collect()
    }

    /// The scope of the client subnet, if one came back.
    pub fn scope(&self) -> Option<u8> {
        match self.message.edns.as_ref()?.option(EdnsCode::Subnet)? {
            EdnsOption::Subnet(subnet) => Some(subnet.scope_prefix()),
            _ => None,
        }
    }
}

/// Sends any bytes once, and takes a reply only from the address that was asked.
pub fn exchange_udp(server: SocketAddr, query: &[u8], limit: Duration) -> io::Result<Vec<u8>> {
    assert!(server.ip().is_loopback(), "tests talk only to loopback, not to {server}");
    let local: IpAddr = if server.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() };
    let socket = UdpSocket::bind((local, 0))?;
    socket.connect(server)?;
    socket.set_read_timeout(Some(limit))?;
    socket.send(query)?;
    let mut reply = vec![0; usize::from(u16::MAX)];
    let length = socket.recv(&mut reply)?;
    Ok(reply[..length].to_vec())
}

/// Sends any bytes as one message, on a connection of its own.
pub fn exchange_tcp(server: SocketAddr, query: &[u8], limit: Duration) -> io::Result<Vec<u8>> {
    assert!(server.ip().is_loopback(), "tests talk only to loopback, not to {server}");
    let mut stream = TcpStream::connect(server)?;
    stream.set_read_timeout(Some(limit))?;
    stream.write_all(&[&u16::try_from(query.len()).unwrap().to_be_bytes(), query].concat())?;
    let mut length = [0; 2];
    stream.read_exact(&mut length)?;
    let mut reply = vec![0; usize::from(u16::from_be_bytes(length))];
    stream.read_exact(&mut reply)?;
    Ok(reply)
}

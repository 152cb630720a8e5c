//! Writes an entry as dnstap: a frame for the query, and one for the reply.
//!
//! The numbers are those of `dnstap.proto`. Its few fields need less code than a generator would.

use std::net::IpAddr;
use std::time::UNIX_EPOCH;

use super::frames;
use super::queue::{Entry, Head};
use crate::answer::Transport;

const VERSION: &str = concat!("usher ", env!("CARGO_PKG_VERSION"));

/// The fields of `Dnstap`, and its one type.
mod envelope {
    pub const IDENTITY: u8 = 1;
    pub const VERSION: u8 = 2;
    pub const EXTRA: u8 = 3;
    pub const MESSAGE: u8 = 14;
    pub const TYPE: u8 = 15;
    pub const TYPE_MESSAGE: u64 = 1;
}

/// The fields of `Message` that both directions have.
mod message {
    pub const TYPE: u8 = 1;
    pub const SOCKET_FAMILY: u8 = 2;
    pub const SOCKET_PROTOCOL: u8 = 3;
    pub const QUERY_ADDRESS: u8 = 4;
}

/// A type of `Message`, and the fields that are its own.
struct Direction {
    message_type: u64,
    seconds: u8,
    nanoseconds: u8,
    message: u8,
}

const AUTH_QUERY: Direction = Direction { message_type: 1, seconds: 8, nanoseconds: 9, message: 10 };
const AUTH_RESPONSE: Direction = Direction { message_type: 2, seconds: 12, nanoseconds: 13, message: 14 };

pub(super) fn encode(Entry { head, query, reply }: &Entry, identity: Option<&str>, bytes: &mut Vec<u8>) {
    let extra = head.service.zip(head.cluster).map(|(service, cluster)| format!("cluster={cluster} service={service}"));
    for (direction, wire, extra) in [(AUTH_QUERY, Some(*query), None), (AUTH_RESPONSE, *reply, extra.as_deref())] {
        let Some(wire) = wire else { continue };
        let mut fields = Fields::default();
        for (field, text) in
            [(envelope::IDENTITY, identity), (envelope::VERSION, Some(VERSION)), (envelope::EXTRA, extra)]
        {
            text.inspect(|text| fields.bytes(field, text.as_bytes()));
        }
        fields.bytes(envelope::MESSAGE, &describe(head, &direction, wire).0);
        fields.number(envelope::TYPE, envelope::TYPE_MESSAGE);
        frames::add_data(&fields.0, bytes);
    }
}

fn describe(head: &Head, direction: &Direction, wire: &[u8]) -> Fields {
    let protocol = match head.transport {
        Transport::Udp => 1,
        Transport::Tcp => 2,
        Transport::Tls => 3,
        Transport::Https => 4,
        Transport::Quic => 7,
    };
    let (family, address) = match head.peer {
        IpAddr::V4(address) => (1, &address.octets()[..]),
        IpAddr::V6(address) => (2, &address.octets()[..]),
    };
    let time = head.time.duration_since(UNIX_EPOCH).unwrap_or_default();
    let mut fields = Fields::default();
    fields.number(message::TYPE, direction.message_type);
    fields.number(message::SOCKET_FAMILY, family);
    fields.number(message::SOCKET_PROTOCOL, protocol);
    fields.bytes(message::QUERY_ADDRESS, address);
    fields.number(direction.seconds, time.as_secs());
    fields.fixed(direction.nanoseconds, time.subsec_nanos());
    fields.bytes(direction.message, wire);
    fields
}

/// A Protocol Buffers message, whose fields have numbers below 16.
#[derive(Default)]
struct Fields(Vec<u8>);

impl Fields {
    fn number(&mut self, field: u8, number: u64) {
        self.0.push(field << 3);
        self.varint(number);
    }

    fn bytes(&mut self, field: u8, bytes: &[u8]) {
        self.0.push(field << 3 | 2);
        self.varint(bytes.len() as u64);
        self.0.extend_from_slice(bytes);
    }

    fn fixed(&mut self, field: u8, number: u32) {
        self.0.push(field << 3 | 5);
        self.0.extend(number.to_le_bytes());
    }

    fn varint(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }
}

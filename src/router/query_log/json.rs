//! Writes an entry as one line of JSON.

use std::net::IpAddr;
use std::time::UNIX_EPOCH;

use hickory_proto::op::Message;
use hickory_proto::rr::rdata::opt::{EdnsCode, EdnsOption};
use serde::Serialize;

use super::queue::Entry;
use crate::answer::{Asked, Outcome};
use crate::router::counters::{DROP_REASONS, TRANSPORTS, drop_position, transport_position};
use crate::zone::name;

/// Rises when a field changes its meaning or goes.
const VERSION: u32 = 1;

#[derive(Serialize)]
struct Line<'a> {
    version: u32,
    time: String,
    transport: &'static str,
    resolver: IpAddr,
    subnet: Option<String>,
    name: Option<String>,
    #[serde(rename = "type")]
    query_type: Option<String>,
    rcode: Option<&'static str>,
    dropped: Option<&'static str>,
    truncated: bool,
    service: Option<&'a str>,
    cluster: Option<&'a str>,
    addresses: Vec<IpAddr>,
    scope: Option<u8>,
}

pub(super) fn encode(Entry { head, query, reply }: &Entry, bytes: &mut Vec<u8>) {
    let Asked { question, subnet } = Asked::read(query);
    let reply = reply.and_then(|reply| Message::from_vec(reply).ok());
    let (replied, dropped) = match head.outcome {
        Outcome::Replied(replied) => (Some(replied), None),
        Outcome::Dropped(reason) => (None, Some(DROP_REASONS[drop_position(reason)])),
    };
    let line = Line {
        version: VERSION,
        time: humantime::format_rfc3339_micros(head.time.max(UNIX_EPOCH)).to_string(),
        transport: TRANSPORTS[transport_position(head.transport)],
        resolver: head.peer,
        subnet: subnet.map(|(address, length)| format!("{address}/{length}")),
        // Resolvers randomise the case, which would split every count by name.
        name: question.map(|(name, _)| name::show(name).to_ascii_lowercase()),
        query_type: question.map(|(_, record_type)| record_type.to_string()),
        rcode: replied.map(|replied| replied.rcode.name()),
        dropped,
        truncated: replied.is_some_and(|replied| replied.truncated),
        service: head.service.as_deref(),
        cluster: head.cluster.as_deref(),
        addresses: reply.iter().flat_map(|reply| &reply.answers).filter_map(|record| record.data.ip_addr()).collect(),
        scope: reply.as_ref().and_then(scope),
    };
    serde_json::to_writer(&mut *bytes, &line).expect("a line has only text and numbers");
    bytes.push(b'\n');
}

fn scope(reply: &Message) -> Option<u8> {
    match reply.edns.as_ref()?.option(EdnsCode::Subnet)? {
        EdnsOption::Subnet(subnet) => Some(subnet.scope_prefix()),
        _ => None,
    }
}

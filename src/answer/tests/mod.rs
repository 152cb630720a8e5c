//! Queries are written byte by byte, and replies are decoded by hickory.

mod cookies;
mod lookup;
mod mapped;
mod messages;
mod rate_limit;
mod signing;
mod steering;

use arrayvec::ArrayVec;
use hickory_proto::op::Message;
use hickory_proto::rr::Record;

use super::*;
use crate::config::{Family, MAX_ANSWERS};

const HEAD: &str = "$TTL 300\n@ SOA ns.other. admin.other. 1 3600 900 86400 60\n@ NS ns.other.\n";
const NEGATIVE: [&str; 1] = ["example. 60 SOA ns.other. admin.other. 1 3600 900 86400 60"];
const SERVICES: &str =
    "[service.edge]\nnames = ['a{serial}.g.example', '*.img.example', 'edge.example']\nserials = [1, 2048]";

struct Server {
    authority: Authority,
    steer: FixedSteer,
    peer: IpAddr,
    transport: Transport,
    now: u32,
}

/// Gives one result for each family, and keeps what it was asked.
struct FixedSteer {
    v4: Steered,
    v6: Steered,
    more: Vec<IpAddr>,
    asks: Vec<Ask>,
}

impl Steer for FixedSteer {
    fn steer(&mut self, ask: &Ask, addresses: &mut ArrayVec<IpAddr, MAX_ANSWERS>) -> Steered {
        self.asks.push(*ask);
        let (result, address) =
            if ask.family == Family::V4 { (self.v4, "192.0.2.9") } else { (self.v6, "2001:db8::9") };
        addresses.push(address.parse().unwrap());
        addresses.extend(self.more.iter().copied());
        result
    }

    fn has_family(&self, _: crate::config::ServiceId, family: Family) -> bool {
        (if family == Family::V4 { self.v4 } else { self.v6 }) != Steered::NoSuchFamily
    }
}

impl Server {
    /// Serves `example`, with these records beside its SOA and NS, and with [`SERVICES`].
    fn new(body: &str) -> Self {
        Self::of_zones(&[("example", &format!("{HEAD}{body}\n"))], SERVICES)
    }

    fn of_zones(zones: &[(&str, &str)], services: &str) -> Self {
        let (catalog, diagnostics) = Catalog::from_text(zones, services);
        assert_eq!(diagnostics.errors(), 0, "{diagnostics}");
        let found = Steered::Addresses { ttl: 20, scope: 21 };
        Self {
            authority: Authority {
                catalog: Arc::new(catalog),
                additions: Additions::new(signing::clock),
                nsid: Some("ns1".into()),
                cookie_secrets: CookieSecrets::new([7; 16]),
                follow_steered_cname: true,
                rate_limiter: None,
            },
            steer: FixedSteer { v4: found, v6: found, more: Vec::new(), asks: Vec::new() },
            peer: "203.0.113.53".parse().unwrap(),
            transport: Transport::Udp,
            now: 1_800_000_000,
        }
    }

    fn ask(&mut self, name: &str, record_type: &str) -> Reply {
        self.send(&query(name, record_type))
    }

    fn send(&mut self, bytes: &[u8]) -> Reply {
        self.try_send(bytes).unwrap()
    }

    fn try_send(&mut self, bytes: &[u8]) -> Result<Reply, DropReason> {
        // Not zeroes, so that a byte left unwritten shows.
        let mut buffer = vec![0xaa; 70_000];
        let request = Request { bytes, peer: self.peer, transport: self.transport, now: self.now };
        match answer(&self.authority, &mut self.steer, request, &mut buffer) {
            Outcome::Dropped(reason) => Err(reason),
            Outcome::Replied(outcome) => Ok(Reply::decode(&buffer[..usize::from(outcome.length)], outcome)),
        }
    }
}

struct Reply {
    bytes: Vec<u8>,
    outcome: Replied,
    message: Message,
    /// The rcode and the set flags, as in `NOERROR aa`.
    status: String,
    answer: Vec<String>,
    authority: Vec<String>,
    additional: Vec<String>,
}

impl Reply {
    fn decode(bytes: &[u8], outcome: Replied) -> Self {
        let message = Message::from_vec(bytes).unwrap_or_else(|error| panic!("{error}: {bytes:?}"));
        let rcode = match u16::from(message.metadata.response_code) {
            16 => "BADVERS",
            23 => "BADCOOKIE",
            code => ["NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED", "YXDOMAIN"][usize::from(code)],
        };
        assert_eq!((outcome.rcode.name(), outcome.truncated), (rcode, message.metadata.truncation));
        let flags = u16::from_be_bytes([bytes[2], bytes[3]]);
        assert_eq!(flags >> 15, 1);
        let names = [" aa", " tc", " rd", " ra", " z", " ad", " cd"].into_iter().zip((4..=10).rev());
        let set: String = names.filter(|(_, bit)| flags >> bit & 1 == 1).map(|(name, _)| name).collect();
        let lines = |records: &[Record]| records.iter().map(line).collect();
        Self {
            bytes: bytes.to_vec(),
            outcome,
            status: format!("{rcode}{set}"),
            answer: lines(&message.answers),
            authority: lines(&message.authorities),
            additional: lines(&message.additionals),
            message,
        }
    }

    fn option(&self, code: u16) -> Option<Vec<u8>> {
        let option = self.message.edns.as_ref()?.option(code.into())?;
        Some(Vec::try_from(option).unwrap())
    }

    #[track_caller]
    fn is(&self, status: &str, answer: &[&str], authority: &[&str]) {
        assert_eq!(self.status, status);
        assert_eq!(self.answer, answer);
        assert_eq!(self.authority, authority);
    }
}

/// hickory does not know DNAME, whose data is shown here as that of a CNAME would be.
fn line(record: &Record) -> String {
    use hickory_proto::rr::{Name, RData};
    use hickory_proto::serialize::binary::BinDecodable;
    let record_type = RecordType(record.record_type().into());
    let data = match &record.data {
        RData::Unknown { rdata, .. } if record_type == RecordType::DNAME => {
            Name::from_bytes(&rdata.anything).unwrap().to_string()
        }
        data => data.to_string(),
    };
    format!("{} {} {record_type} {data}", record.name, record.ttl)
}

fn query(name: &str, record_type: &str) -> Vec<u8> {
    let mut bytes = vec![0x12, 0x34, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0];
    for label in name.split('.').chain([""]) {
        bytes.push(label.len() as u8);
        bytes.extend(label.bytes());
    }
    bytes.extend(record_type.parse::<RecordType>().unwrap().0.to_be_bytes());
    bytes.extend([0, 1]);
    bytes
}

fn with_opt(mut query: Vec<u8>, size: u16, version: u8, flags: u16, options: &[(u16, &[u8])]) -> Vec<u8> {
    let counted = |data: &[u8]| [&(data.len() as u16).to_be_bytes(), data].concat();
    let data: Vec<u8> =
        options.iter().flat_map(|(code, data)| [code.to_be_bytes().to_vec(), counted(data)].concat()).collect();
    query[11] += 1;
    query.extend([&[0, 0, 41][..], &size.to_be_bytes(), &[0, version], &flags.to_be_bytes(), &counted(&data)].concat());
    query
}

fn with_options(query: Vec<u8>, options: &[(u16, &[u8])]) -> Vec<u8> {
    with_opt(query, 4096, 0, 0, options)
}

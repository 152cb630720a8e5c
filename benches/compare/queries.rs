//! The kinds of query that are timed. Those of one kind have one length, so that many go out in one system call.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;

use fastrand::Rng;
use hickory_proto::rr::RecordType;
use ipnetwork::IpNetwork;

use crate::sites::{SERIALS, ZONE};
use crate::support::Question;

/// Far more than any processor's cache holds the lookups of.
const COUNT: usize = 1 << 20;
/// The serials from here on have four digits.
const FIRST_SERIAL: u16 = 1000;
/// A site's worth of host names.
const WILDCARD_NAMES: u16 = 100;
/// In a query: the header, the first label's length, and its letter.
const SERIAL_OFFSET: usize = 14;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Steered,
    SteeredIpv6,
    Static,
    Missing,
    /// One of [`WILDCARD_NAMES`] that a steered wildcard stands for.
    Wildcard,
    /// Names that hardly ever repeat: under that wildcard, and missing.
    RandomWildcard,
    RandomMissing,
}

pub struct Queries {
    pub kind: Kind,
    pub length: usize,
    bytes: Vec<u8>,
}

impl Kind {
    /// Those that every server is timed on.
    pub const COMPARED: [Self; 4] = [Self::Steered, Self::SteeredIpv6, Self::Static, Self::Missing];

    pub fn title(self) -> &'static str {
        match self {
            Self::Steered => "steered",
            Self::SteeredIpv6 => "steered IPv6",
            Self::Static => "static",
            Self::Missing => "NXDOMAIN",
            Self::Wildcard => "wildcard",
            Self::RandomWildcard => "random wildcard",
            Self::RandomMissing => "random missing",
        }
    }

    pub fn server_address(self) -> IpAddr {
        if self == Self::SteeredIpv6 { Ipv6Addr::LOCALHOST.into() } else { Ipv4Addr::LOCALHOST.into() }
    }

    /// Whether a reply's header has the code that it should, and addresses if it should.
    pub fn is_answered_by(self, reply: &[u8]) -> bool {
        let [_, _, _, code, _, _, _, answers, ..] = *reply else { return false };
        if self == Self::Missing { code & 0xf == 3 } else { code & 0xf == 0 && answers > 0 }
    }
}

impl Queries {
    /// Each has a random serial and a random client subnet.
    pub fn new(kind: Kind, database: &Path) -> Self {
        let blocks = if kind == Kind::SteeredIpv6 { ipv6_blocks(database) } else { Vec::new() };
        Self::with(kind, &blocks, 1, |question| question)
    }

    /// The same over IPv4, asking for signatures.
    pub fn signed(kind: Kind, seed: u64) -> Self {
        Self::with(kind, &[], seed, Question::dnssec_ok)
    }

    fn with(kind: Kind, blocks: &[(u128, u128)], seed: u64, finish: fn(Question) -> Question) -> Self {
        let (question, subnet) = match kind {
            Kind::Steered => (Question::a(&format!("a0000.{ZONE}")), "0.0.0.0/24"),
            Kind::SteeredIpv6 => (Question::new(&format!("a0000.{ZONE}"), RecordType::AAAA), "::/56"),
            Kind::Static => (Question::a(&format!("s0000.{ZONE}")), "0.0.0.0/24"),
            Kind::Missing => (Question::a(&format!("m0000.{ZONE}")), "0.0.0.0/24"),
            Kind::Wildcard => (Question::a(&format!("w0000.img.{ZONE}")), "0.0.0.0/24"),
            Kind::RandomWildcard => (Question::a(&format!("r00000000.img.{ZONE}")), "0.0.0.0/24"),
            Kind::RandomMissing => (Question::a(&format!("r00000000.{ZONE}")), "0.0.0.0/24"),
        };
        let pattern = finish(question.subnet(subnet)).0.to_vec().expect("the query is encoded");
        let mut random = Rng::with_seed(seed);
        let mut bytes = pattern.repeat(COUNT);
        for query in bytes.chunks_mut(pattern.len()) {
            let digits = match kind {
                Kind::RandomWildcard | Kind::RandomMissing => format!("{:08x}", random.u32(..)),
                Kind::Wildcard => format!("{:04}", random.u16(..WILDCARD_NAMES)),
                _ => random.u16(FIRST_SERIAL..=*SERIALS.end()).to_string(),
            };
            query[SERIAL_OFFSET..][..digits.len()].copy_from_slice(digits.as_bytes());
            let subnet = match random.choice(blocks) {
                Some(&(start, host_mask)) => (start | random.u128(..) & host_mask).to_be_bytes()[..7].to_vec(),
                None => vec![random.u8(1..224), random.u8(..), random.u8(..)],
            };
            query[pattern.len() - subnet.len()..].copy_from_slice(&subnet);
        }
        Self { kind, length: pattern.len(), bytes }
    }

    /// They repeat without end.
    pub fn get(&self, index: u64) -> &[u8] {
        &self.bytes[index as usize % COUNT * self.length..][..self.length]
    }
}

/// The start and host mask of each IPv6 network that the database lists. A random IPv6 address would be in none.
fn ipv6_blocks(database: &Path) -> Vec<(u128, u128)> {
    let reader = maxminddb::Reader::open_readfile(database).expect("the database opens");
    let networks = reader.within("2000::/3".parse().expect("a prefix"), Default::default()).expect("it has IPv6");
    let block = |network| match network {
        IpNetwork::V6(network) => Some((network.network().to_bits(), !network.mask().to_bits())),
        IpNetwork::V4(_) => None,
    };
    networks.filter_map(|found| block(found.ok()?.network().ok()?)).collect()
}

//! The mix of queries.

use fastrand::Rng;
use hickory_proto::rr::RecordType;

use crate::sites::{ANCHORED_SUBNET, PLAIN_ZONE, SERIALS, SIGNED_ZONE};
use crate::support::Question;

/// They are only data in queries. There are few enough for all to have asked before memory is first measured.
const SUBNETS: usize = 2000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// Gets k servers.
    Serial,
    /// Gets every working server of a cluster.
    All,
    Static,
    /// AAAA for a steered name, where no server has such an address.
    NoData,
    /// A name that has never been asked before.
    Missing,
    /// A name in none of the zones.
    Foreign,
}

pub struct Query {
    pub kind: Kind,
    pub zone: &'static str,
    pub question: Question,
    pub is_anchored: bool,
    pub wants_signatures: bool,
    pub over_tcp: bool,
}

pub struct Queries {
    subnets: Vec<String>,
}

impl Queries {
    pub fn new(random: &mut Rng) -> Self {
        let subnet = |_| match random.u8(..10) {
            0 => format!("2a0{:x}:{:x}:{:x}::/56", random.u8(..4), random.u16(..), random.u16(..)),
            _ => format!("{}.{}.{}.0/24", random.u8(11..=197), random.u8(..), random.u8(..)),
        };
        Self { subnets: (0..SUBNETS).map(subnet).collect() }
    }

    pub fn draw(&self, random: &mut Rng) -> Query {
        let zone = if random.u8(..5) == 0 { SIGNED_ZONE } else { PLAIN_ZONE };
        // One serial is hot, so that its k rises.
        let serial = if random.u8(..3) == 0 { *SERIALS.start() } else { random.u32(SERIALS) };
        let (kind, name) = match random.u8(..100) {
            0..55 => (Kind::Serial, format!("a{serial}.g.{zone}")),
            55..75 => (Kind::All, format!("all.{zone}")),
            75..83 => (Kind::Static, format!("static.{zone}")),
            83..90 => (Kind::NoData, format!("a{serial}.g.{zone}")),
            90..98 => (Kind::Missing, format!("x{}.{zone}", random.u64(..))),
            _ => (Kind::Foreign, "elsewhere.example".to_owned()),
        };
        let name: String = name.chars().map(|it| if random.bool() { it.to_ascii_uppercase() } else { it }).collect();
        let question = Question::new(&name, if kind == Kind::NoData { RecordType::AAAA } else { RecordType::A });
        let (question, is_anchored) = match random.u8(..10) {
            0 => (question, false),
            1 => (question.subnet(ANCHORED_SUBNET), true),
            _ => (question.subnet(&self.subnets[random.usize(..SUBNETS)]), false),
        };
        let wants_signatures = random.bool();
        let question = if wants_signatures { question.dnssec_ok() } else { question };
        Query { kind, zone, question, is_anchored, wants_signatures, over_tcp: random.u8(..20) == 0 }
    }
}

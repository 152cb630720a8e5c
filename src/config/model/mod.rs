//! The validated config: every name is resolved, every default filled in and every path ready to open.

mod clusters;
mod process;
mod services;

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use hickory_proto::rr::Name;

pub use self::clusters::*;
pub use self::process::*;
pub use self::services::*;
use crate::config::redirect::Redirect;
use crate::config::{ClassId, ClusterId, LoadUnit, Prefix};
use crate::input::Span;

/// Sixteen AAAA records and a short name still fit the 512 bytes of a reply without EDNS.
pub const MAX_ANSWERS: usize = 16;

/// Above what the largest CDNs run, and it leaves the greatest value of the id free.
pub const MAX_CLASSES: usize = 250;
/// A fleet whose leader has died goes without a new allocation for this long.
pub const MAX_LEASE: Duration = Duration::from_mins(5);

/// Classes, checks, clusters and services are sorted by name, so the order of the file decides nothing.
#[derive(Debug, Clone)]
pub struct Config {
    pub state_dir: PathBuf,
    pub dns: Dns,
    pub http: Http,
    pub redirect: Redirect,
    /// `None` is off.
    pub query_log: Option<QueryLog>,
    pub zones: Vec<Zone>,
    /// Folders that hold more zones, each in a file named by its origin.
    pub zone_dirs: Vec<NamedFile>,
    pub map: MapFiles,
    pub rules: Vec<Rule>,
    pub allocation: Allocation,
    /// `None` is a node on its own.
    pub fleet: Option<Fleet>,
    pub classes: Vec<Class>,
    pub checks: Vec<Check>,
    pub clusters: Vec<Cluster>,
    /// The servers of all clusters.
    pub servers: Vec<Server>,
    pub services: Vec<Service>,
    /// How to show capacity, demand and load to people.
    pub load_unit: LoadUnit,
}

/// A file that the config names, and the place that names it.
#[derive(Debug, Clone)]
pub struct NamedFile {
    pub path: PathBuf,
    pub span: Span,
}

#[derive(Debug, Clone)]
pub struct Zone {
    /// Absolute and in lower case, like every name in the model.
    pub name: Name,
    pub file: NamedFile,
    pub dnssec: Dnssec,
}

/// Keys can be made or imported while it is still off.
#[derive(Debug, Clone, Default)]
pub struct Dnssec {
    pub is_on: bool,
    /// Of generated keys. `None` is the default for a first key, and the old key's in a roll.
    pub algorithm: Option<KeyAlgorithm>,
    /// `None` is a folder in the state folder.
    pub key_dir: Option<NamedFile>,
}

/// `algorithm as u8` is its number in DNSKEY.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum KeyAlgorithm {
    #[default]
    EcdsaP256Sha256 = 13,
    Ed25519 = 15,
}

impl KeyAlgorithm {
    pub const NAMED: [(&str, Self); 2] =
        [(Self::EcdsaP256Sha256.name(), Self::EcdsaP256Sha256), (Self::Ed25519.name(), Self::Ed25519)];

    pub const fn name(self) -> &'static str {
        match self {
            Self::EcdsaP256Sha256 => "ecdsap256sha256",
            Self::Ed25519 => "ed25519",
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct MapFiles {
    /// `None` is the built-in table.
    pub geo: Option<NamedFile>,
    pub asn: Option<NamedFile>,
    pub geofeeds: Vec<NamedFile>,
    pub networks: Vec<NamedFile>,
    pub latency: Vec<NamedFile>,
    /// How long a posted measurement counts once its prefix is no longer measured.
    pub latency_expiry: Duration,
    /// Places merge only if this many of their nearest clusters are the same, and in the same order.
    pub exact_choices: usize,
    /// Whether a change to one of the files is loaded unasked.
    pub watch: bool,
}

#[derive(Debug, Clone)]
pub struct Rule {
    pub matches: Vec<Match>,
    pub prefer: Vec<ClusterId>,
    pub only: bool,
    pub classes: Vec<ClassId>,
}

#[derive(Debug, Clone)]
pub struct Match {
    pub selector: Selector,
    pub span: Span,
}

/// A set of addresses, most specific kind first. Codes are in upper case.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Selector {
    Prefix(Prefix),
    Asn(u32),
    /// `region` is a code (`CA`) or a name (`California`), as written.
    Region {
        country: [u8; 2],
        region: String,
    },
    Country([u8; 2]),
    Continent([u8; 2]),
    Default,
}

#[derive(Debug, Clone, Copy)]
pub struct Allocation {
    pub interval: Duration,
    /// The share of capacity that all clusters fill before any goes higher.
    pub target: f64,
    /// How long a cluster that was full or down takes to fill its whole capacity. `None` follows the TTLs.
    pub warm_up: Option<Duration>,
}

#[derive(Debug, Clone)]
pub struct Class {
    pub name: String,
    pub load_per_query: f64,
    /// What each 1% of loss adds to a score.
    pub loss_penalty: Duration,
    /// The clusters that may carry it, in rising order. Each has a server in `pool`, or lets one join it.
    pub clusters: Vec<ClusterId>,
    pub pool: String,
    /// Present in a home class, which holds the cold serials of that class. Those come after all others.
    pub parent: Option<ClassId>,
}

/// As in the config. It may never change: the API sends it, and the nodes of a fleet compare digests of it.
impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Prefix(prefix) => write!(f, "{prefix}"),
            Self::Asn(number) => write!(f, "asn:{number}"),
            Self::Region { country, region } => write!(f, "region:{}-{region}", country.escape_ascii()),
            Self::Country(code) => write!(f, "country:{}", code.escape_ascii()),
            Self::Continent(code) => write!(f, "continent:{}", code.escape_ascii()),
            Self::Default => f.write_str("default"),
        }
    }
}

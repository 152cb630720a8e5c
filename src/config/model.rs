//! The validated config: every name is resolved, every default filled in and every path ready to open.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use hickory_proto::rr::Name;

use super::{CheckId, ClassId, ClusterId, Family, LoadUnit, Prefix, Serial, ServerId};
use crate::input::Span;

/// Sixteen AAAA records and a short name still fit the 512 bytes of a reply without EDNS.
pub const MAX_ANSWERS: usize = 16;

/// Classes, checks, clusters and services are sorted by name, so the order of the file decides nothing.
#[derive(Debug, Clone)]
pub struct Config {
    pub state_dir: PathBuf,
    pub dns: Dns,
    pub http: Http,
    /// `None` is off.
    pub query_log: Option<QueryLog>,
    pub zones: Vec<Zone>,
    /// Folders that hold more zones, each in a file named by its origin.
    pub zone_dirs: Vec<NamedFile>,
    pub map: MapFiles,
    pub rules: Vec<Rule>,
    pub allocation: Allocation,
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

/// What one /24 or /56 may have over UDP without a valid cookie.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RateLimit {
    pub replies_per_second: u32,
    /// One in this many queries past the limit gets a truncated reply; with 0, none does.
    pub slip: u32,
    pub exempt: Vec<Prefix>,
}

#[derive(Debug, Clone)]
pub struct Dns {
    pub listen: Vec<SocketAddr>,
    /// UDP workers; `None` is one a core.
    pub threads: Option<usize>,
    /// `None` is off.
    pub rate_limit: Option<RateLimit>,
    /// The TXT name that tells the asker how it is seen, and the place that names it.
    pub whoami: Option<(Name, Span)>,
    /// What NSID (RFC 5001) answers; `None` leaves the option unanswered.
    pub nsid: Option<String>,
    /// Cookie secrets that nodes share; `None` is one generated in the state folder.
    pub cookie_secret_file: Option<NamedFile>,
    /// Whether a CNAME to a steered name in the same zone is followed, or sent alone.
    pub follow_steered_cname: bool,
    /// Peers that must name their client in a PROXY header.
    pub proxies: Vec<Prefix>,
    pub tcp: Tcp,
    /// `None` if there is no such listener.
    pub encrypted: Option<Encrypted>,
}

#[derive(Debug, Clone, Copy)]
pub struct Tcp {
    pub max_connections: usize,
    pub max_connections_per_client: usize,
    pub idle_timeout: Duration,
}

/// The listeners for DNS over TLS, HTTPS and QUIC.
#[derive(Debug, Clone)]
pub struct Encrypted {
    pub tls: Vec<SocketAddr>,
    pub https: Vec<SocketAddr>,
    pub quic: Vec<SocketAddr>,
    pub identity: IdentityFiles,
    /// For all three together.
    pub limits: Tcp,
}

#[derive(Debug, Clone)]
pub struct QueryLog {
    /// At least one, and at most one of each kind.
    pub outputs: Vec<(LogOutput, NamedFile)>,
    /// The share of queries that are logged.
    pub sample: f64,
}

/// `output as usize` is the position in [`LogOutput::ALL`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LogOutput {
    JsonFile,
    DnstapFile,
    DnstapSocket,
}

impl LogOutput {
    pub const ALL: [Self; 3] = [Self::JsonFile, Self::DnstapFile, Self::DnstapSocket];

    /// In the config, and in the metrics.
    pub fn key(self) -> &'static str {
        match self {
            Self::JsonFile => "json_file",
            Self::DnstapFile => "dnstap_file",
            Self::DnstapSocket => "dnstap_socket",
        }
    }
}

/// A certificate chain and its private key, in PEM.
#[derive(Debug, Clone)]
pub struct IdentityFiles {
    pub certificate: NamedFile,
    pub key: NamedFile,
}

/// The part of a config that leads a command to the running router.
#[derive(Debug)]
pub struct Contact {
    pub state_dir: PathBuf,
    pub http: Http,
}

#[derive(Debug, Clone)]
pub struct Http {
    pub listen: SocketAddr,
    /// The names by which browsers reach it, in lower case and without a last dot.
    pub hosts: Vec<String>,
    /// `None` is a token generated in the state folder.
    pub token_file: Option<NamedFile>,
    /// `None` is plain HTTP.
    pub identity: Option<IdentityFiles>,
}

#[derive(Debug, Clone)]
pub struct Zone {
    /// Absolute and in lower case, like every name in the model.
    pub name: Name,
    pub file: NamedFile,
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
    pub latency_lifetime: Duration,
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
}

#[derive(Debug, Clone)]
pub struct Check {
    pub name: String,
    pub probe: Probe,
    pub interval: Duration,
    pub timeout: Duration,
    pub rise: u32,
    pub fall: u32,
}

#[derive(Debug, Clone)]
pub enum Probe {
    Icmp,
    Tcp { port: u16 },
    Http(HttpProbe),
}

#[derive(Debug, Clone)]
pub struct HttpProbe {
    pub port: u16,
    pub path: String,
    /// The Host header; `None` is the probed address.
    pub host: Option<String>,
    /// The statuses that pass.
    pub status: Vec<RangeInclusive<u16>>,
    /// Text that the body must hold.
    pub body: Option<String>,
    /// Present for HTTPS.
    pub tls: Option<ProbeTls>,
}

#[derive(Debug, Clone)]
pub struct ProbeTls {
    /// The name to ask for and verify; `None` is the host, else the probed address.
    pub sni: Option<String>,
    /// PEM certificates to trust in place of the system's.
    pub ca_file: Option<NamedFile>,
    pub verify: bool,
}

/// Degrees north and east.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Location {
    pub latitude: f64,
    pub longitude: f64,
}

#[derive(Debug, Clone)]
pub struct Cluster {
    pub name: String,
    pub location: Option<Location>,
    /// `None` is no limit.
    pub capacity: Option<f64>,
    /// What a healthy server of weight 1 adds. With it, the other capacities are only ceilings.
    pub capacity_per_weight: Option<f64>,
    pub class_capacity: Vec<(ClassId, f64)>,
    /// Added to its score for every network.
    pub cost: Duration,
    /// Whom it keeps first when full, best first.
    pub prefer: Vec<Match>,
    pub servers: Vec<ServerId>,
    /// `None` if no server may join.
    pub join: Option<Join>,
    /// The token of its agents; `None` is one derived from a secret in the state folder.
    pub token_file: Option<NamedFile>,
}

/// The terms on which servers join a cluster.
#[derive(Debug, Clone)]
pub struct Join {
    pub prefixes: Vec<Prefix>,
    /// At least one. The first is for a server that names none.
    pub pools: Vec<String>,
    pub check: Option<CheckId>,
    /// How long a server stays after it was last heard from.
    pub expiry: Duration,
    pub max_servers: usize,
}

impl Join {
    /// Whether a server with an address of this family could join this pool.
    pub fn allows(&self, pool: &str, family: Family) -> bool {
        self.pools.iter().any(|allowed| allowed == pool)
            && self.prefixes.iter().any(|prefix| Family::of(prefix.address()) == family)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Configured,
    /// It has joined but never passed its check, so it is in no answer, even when all others are down.
    Joining,
    Joined,
}

/// It has an address of at least one family.
#[derive(Debug, Clone, PartialEq)]
pub struct Server {
    pub name: String,
    pub cluster: ClusterId,
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
    /// Above zero.
    pub weight: f64,
    pub pool: String,
    /// Its own check, else its cluster's; `None` is always healthy.
    pub check: Option<CheckId>,
    /// Probed in place of the served addresses.
    pub probe_address: Option<IpAddr>,
    pub origin: Origin,
}

impl Server {
    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        Family::BOTH.into_iter().filter_map(|family| self.address(family))
    }

    pub fn address(&self, family: Family) -> Option<IpAddr> {
        match family {
            Family::V4 => self.ipv4.map(IpAddr::V4),
            Family::V6 => self.ipv6.map(IpAddr::V6),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Service {
    pub name: String,
    pub names: Vec<SteeredName>,
    pub serials: RangeInclusive<Serial>,
    pub class: ClassId,
    /// In seconds.
    pub ttl: u32,
    /// The bounds of k, within 1 and [`MAX_ANSWERS`].
    pub answers: RangeInclusive<u8>,
    /// Whether a serial keeps its servers, or each answer draws them anew.
    pub sticky: bool,
    pub when_down: WhenDown,
}

#[derive(Debug, Clone)]
pub struct SteeredName {
    pub pattern: Pattern,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Pattern {
    /// One name. A first label of `*` makes it a wildcard, as in a zone file.
    Name(Name),
    /// The children of `parent` whose label is a serial, without leading zeros, between `before` and `after`.
    Serial { before: String, after: String, parent: Name },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum WhenDown {
    Serve,
    ServFail,
    /// At most [`MAX_ANSWERS`] of each family.
    Addresses(Vec<IpAddr>),
}

//! Clusters, their servers, and the checks that probe them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use super::{Match, NamedFile};
use crate::config::{CheckId, ClassId, ClusterId, Family, Host, Prefix, ServerId};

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
    /// The most serials with their home elsewhere that it is opened for. `None` is no limit.
    pub max_opened: Option<usize>,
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

/// It has an address of at least one family, or else a host.
#[derive(Debug, Clone, PartialEq)]
pub struct Server {
    pub name: String,
    pub cluster: ClusterId,
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
    /// With one, it is the only server of its cluster, and is answered as a CNAME.
    pub host: Option<Arc<Host>>,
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

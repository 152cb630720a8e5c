//! The CDN that the fleet steers for, and the versions of the files that describe it.

use std::net::Ipv4Addr;
use std::ops::{Range, RangeInclusive};
use std::path::Path;

use crate::support::{Folder, LISTENERS, ZONE};

pub const CLUSTERS: [(&str, &str); 5] = [
    ("fra", "50.11, 8.68"),
    ("nyc", "40.71, -74.01"),
    ("sfo", "37.77, -122.42"),
    ("sin", "1.35, 103.82"),
    ("gru", "-23.55, -46.63"),
];
pub const CLUSTER_SIZE: usize = 5;
/// Servers are known by their number, cluster after cluster.
pub const SERVERS: usize = CLUSTERS.len() * CLUSTER_SIZE;

/// This cluster has no capacity to fill, so whatever agents say, it keeps the clients that a rule gives it.
pub const ANCHOR: usize = 4;
pub const ANCHORED_SUBNET: &str = "198.51.100.0/24";

pub const PLAIN_ZONE: &str = "cdn.example";
pub const SIGNED_ZONE: &str = "signed.example";
pub const SERIALS: RangeInclusive<u32> = 1..=512;
pub const ANSWERS: RangeInclusive<usize> = 2..=4;

pub struct Sites {
    pub edge_port: u16,
    pub nats: Vec<String>,
    /// Queries a second to each node.
    pub rate: u32,
}

impl Sites {
    /// The signature cache is small, so that it is full before memory is first measured.
    pub fn write(&self, folder: &Folder, node: &str, keys: &Path, version: Version) {
        let Self { edge_port, nats, rate } = self;
        let (ttl, anchor) = (version.ttl(), CLUSTERS[ANCHOR].0);
        let (serials, fewest, most) = ([SERIALS.start(), SERIALS.end()], ANSWERS.start(), ANSWERS.end());
        let mut config = format!(
            "{LISTENERS}threads = 2\nsignature_cache = 2000
            [fleet]\nnode = '{node}'\nnats = {nats:?}
            [[zone]]\nname = '{PLAIN_ZONE}'\nfile = 'zone'
            [[zone]]\nname = '{SIGNED_ZONE}'\nfile = 'zone'\ndnssec = true\nkey_dir = {keys:?}
            [[rule]]\nmatch = ['{ANCHORED_SUBNET}']\nprefer = ['{anchor}']
            [check.edge]\nkind = 'http'\nport = {edge_port}\ninterval = '1s'
            [service.web]\nnames = ['a{{serial}}.g.{PLAIN_ZONE}', 'a{{serial}}.g.{SIGNED_ZONE}']\nttl = {ttl}
            serials = {serials:?}\nanswers = {{ min = {fewest}, max = {most} }}
            [service.all]\nnames = ['all.{PLAIN_ZONE}', 'all.{SIGNED_ZONE}']\nttl = {ttl}\nanswers = 16\n"
        );
        for (cluster, (name, location)) in CLUSTERS.iter().enumerate() {
            let servers = servers_of(cluster).filter(|&server| server != version.retired());
            let servers: Vec<_> = servers.map(|server| address(server).to_string()).collect();
            config += &format!("[cluster.{name}]\nlocation = [{location}]\nservers = {servers:?}\ncheck = 'edge'\n");
            config += &format!("token_file = '{name}.token'\n");
            if cluster != ANCHOR {
                // About a fifth of the steered answers, so that the popular clusters spill.
                config += &format!("capacity = {}\n", rate * (4 + version.0 % 2) / 10);
            }
            folder.write(&format!("{name}.token"), token(cluster));
        }
        folder.write("usher.toml", config);
        folder.write("zone", format!("{ZONE}static {ttl} A {}\n", version.static_address()));
    }
}

/// How many reloads have changed the files. An answer tells by its TTL which version it comes from.
#[derive(Debug, Clone, Copy)]
pub struct Version(pub u32);

impl Version {
    /// Used in turn. They are short, so that demand follows reports within the time of one fault.
    const TTLS: u32 = 10;

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub fn ttl(self) -> u32 {
        5 + self.0 % Self::TTLS
    }

    pub fn static_address(self) -> Ipv4Addr {
        Ipv4Addr::new(192, 0, 2, self.0 as u8)
    }

    /// The one server that this version leaves out: the spare of each cluster in turn.
    pub fn retired(self) -> usize {
        spare_of(self.0 as usize % CLUSTERS.len())
    }
}

pub fn servers_of(cluster: usize) -> Range<usize> {
    cluster * CLUSTER_SIZE..(cluster + 1) * CLUSTER_SIZE
}

/// The only server of the cluster that reloads remove.
pub fn spare_of(cluster: usize) -> usize {
    servers_of(cluster).end - 1
}

pub fn cluster_of(server: usize) -> usize {
    server / CLUSTER_SIZE
}

/// Where `Edge::group` puts it. This is also its name.
pub fn address(server: usize) -> Ipv4Addr {
    Ipv4Addr::new(127, 0, 1, server as u8 + 1)
}

/// Of the cluster's agents.
pub fn token(cluster: usize) -> String {
    format!("token-of-the-agents-of-{}-in-a-soak", CLUSTERS[cluster].0)
}

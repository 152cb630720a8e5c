//! The CDN that the fleet steers for. Its addresses are only data: nothing probes them.

use std::collections::BTreeSet;
use std::net::IpAddr;

use crate::support::{Folder, Reply};

pub const NAME: &str = "a212.g.cdn.example";
/// Is answered with every server of the cluster that is up and not drained.
pub const EVERY_SERVER: &str = "all.cdn.example";

/// Subnets that `networks.csv` places in these cities. Cologne is only a little nearer to fra than to ams.
pub const MAINZ: &str = "198.51.100.0/24";
pub const COLOGNE: &str = "198.19.0.0/24";
pub const BOSTON: &str = "203.0.113.0/24";

/// Queries a second from Mainz to each node.
pub const RATE: u32 = 100;
/// More than any node sees, and half of what three see.
pub const FRA_CAPACITY: u32 = 150;

/// Tests drain these one by one, as `nyc/1` and so on.
pub const NYC_SERVERS: u8 = 12;

/// Short, but a busy machine still renews the lease in time.
const TIMES: &str = "lease = '2s'\nalone_after = '3s'";

/// `more` goes on in `[fleet]`.
pub fn folder(node: &str, nats: &[String], more: &str) -> Folder {
    let servers = |hundreds: u8, count: u8| {
        let server = |number: u8| format!("{{ name = '{number}', ipv4 = '192.0.2.{}' }}", hundreds * 100 + number);
        (1..=count).map(server).collect::<Vec<_>>().join(", ")
    };
    let (nyc, fra, ams) = (servers(0, NYC_SERVERS), servers(1, 4), servers(2, 4));
    let folder = Folder::with_config(&format!(
        "threads = 1
        [map]\nnetworks = ['networks.csv']
        [allocation]\ninterval = '250ms'\ntarget = 1.0\nwarm_up = '0s'
        [service.web]\nnames = ['a{{serial}}.g.cdn.example']\nserials = [1, 256]
        [service.all]\nnames = ['{EVERY_SERVER}']\nanswers = 16
        [cluster.fra]\nlocation = [50.11, 8.68]\ncapacity = {FRA_CAPACITY}\nservers = [{fra}]
        [cluster.ams]\nlocation = [52.37, 4.90]\nservers = [{ams}]\njoin = ['192.0.2.240/28']
        [cluster.nyc]\nlocation = [40.71, -74.01]\nservers = [{nyc}]
        [fleet]\nnode = '{node}'\nnats = {nats:?}\n{TIMES}\n{more}"
    ));
    folder.write("networks.csv", format!("{MAINZ},50.00,8.27\n{COLOGNE},50.94,6.96\n{BOSTON},42.36,-71.06\n"));
    folder
}

/// The last byte of each address.
pub fn servers_of(reply: &Reply) -> BTreeSet<u8> {
    let last_byte = |address| match address {
        IpAddr::V4(address) => address.octets()[3],
        IpAddr::V6(address) => panic!("{address} in an answer for A"),
    };
    reply.addresses().into_iter().map(last_byte).collect()
}

/// The one cluster whose servers are in the reply.
#[track_caller]
pub fn cluster_of(reply: &Reply) -> &'static str {
    let clusters: BTreeSet<_> = servers_of(reply).iter().map(|server| usize::from(server / 100)).collect();
    assert_eq!(clusters.len(), 1, "not the servers of one cluster: {:?}", reply.message);
    ["nyc", "fra", "ams"][*clusters.first().unwrap()]
}

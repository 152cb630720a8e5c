//! The small CDN that most tests here steer for. Its addresses are only data: nothing probes them.

use crate::support::{Folder, Reply, Router};

pub const NAME: &str = "a212.g.cdn.example";

/// Subnets that `networks.csv` places in these cities.
pub const MAINZ: &str = "198.51.100.0/24";
pub const BOSTON: &str = "203.0.113.0/24";

/// Frankfurt, Amsterdam and New York, each with this capacity and two servers.
pub fn folder(capacity: u64) -> Folder {
    let mut config = String::from(
        "threads = 2\n[map]\nnetworks = ['networks.csv']\n[allocation]\ninterval = '200ms'\ntarget = 1.0\n\
         [service.web]\nnames = ['a{serial}.g.cdn.example']\n",
    );
    for (tens, name, location) in [(1, "fra", "50.11, 8.68"), (2, "ams", "52.37, 4.90"), (3, "nyc", "40.71, -74.01")] {
        let servers = [1, 2]
            .map(|n| format!("{{ name = '{name}-{n}', ipv4 = '192.0.2.{tens}{n}', ipv6 = '2001:db8::{tens}{n}' }}"));
        let servers = servers.join(", ");
        config += &format!("[cluster.{name}]\nlocation = [{location}]\ncapacity = {capacity}\nservers = [{servers}]\n");
    }
    let folder = Folder::with_config(&config);
    folder.write("networks.csv", format!("{MAINZ},50.00,8.27\n{BOSTON},42.36,-71.06\n"));
    folder
}

/// With more room than any test's queries can fill.
pub fn roomy() -> Router {
    Router::start(folder(1_000_000))
}

/// The cluster whose two servers, and no others, are in the reply.
#[track_caller]
pub fn cluster_of(reply: &Reply) -> &'static str {
    let addresses = reply.addresses().into_iter().map(|address| address.to_string());
    let mut hosts: Vec<_> = addresses.map(|text| text.replace("192.0.2.", "").replace("2001:db8::", "")).collect();
    hosts.sort();
    match hosts.join(" ").as_str() {
        "11 12" => "fra",
        "21 22" => "ams",
        "31 32" => "nyc",
        _ => panic!("not the servers of one cluster: {:?}", reply.message),
    }
}

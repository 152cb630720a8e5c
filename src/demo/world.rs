//! The demo's CDN and its audience, and the config and zone that describe the CDN to the router.

use std::fmt::Write;
use std::net::Ipv4Addr;

pub const ZONE_NAME: &str = "cdn.example";
pub const EXAMPLE_NAME: &str = "a212.g.cdn.example";
pub const ZONE: &str = "$TTL 1h\n@ SOA ns1 hostmaster 1 2h 30m 2w 1m\n@ NS ns1\nns1 A 127.0.0.1\n";

/// In requests a second, so that load reads as a percentage.
pub const CAPACITY: u32 = 100;

/// The usual one.
pub const TARGET: f64 = 0.9;

/// One more than an answer holds, so that different serials visibly get different servers.
pub const SERVERS: u8 = 3;

/// The clients' subnets are as long as those that public resolvers send.
pub const SUBNET_LENGTH: u8 = 24;

pub struct Site {
    pub name: &'static str,
    pub city: &'static str,
    location: [f64; 2],
}

pub const SITES: [Site; 12] = [
    Site { name: "fra", city: "Frankfurt", location: [50.11, 8.68] },
    Site { name: "ams", city: "Amsterdam", location: [52.37, 4.90] },
    Site { name: "lon", city: "London", location: [51.51, -0.13] },
    Site { name: "nyc", city: "New York", location: [40.71, -74.01] },
    Site { name: "chi", city: "Chicago", location: [41.88, -87.63] },
    Site { name: "lax", city: "Los Angeles", location: [34.05, -118.24] },
    Site { name: "sao", city: "São Paulo", location: [-23.55, -46.63] },
    Site { name: "jnb", city: "Johannesburg", location: [-26.20, 28.05] },
    Site { name: "bom", city: "Mumbai", location: [19.08, 72.88] },
    Site { name: "sin", city: "Singapore", location: [1.35, 103.82] },
    Site { name: "tyo", city: "Tokyo", location: [35.68, 139.69] },
    Site { name: "syd", city: "Sydney", location: [-33.87, 151.21] },
];

/// The site that fails.
pub const FAILING: usize = 3;

pub struct Audience {
    pub city: &'static str,
    /// A university's network there. It travels inside queries, and is never sent a packet.
    pub subnet: Ipv4Addr,
    /// Requests a second, each after a query, outside a surge.
    pub rate: u32,
}

pub const AUDIENCES: [Audience; 16] = [
    audience("Munich", [129, 187, 1], 30),
    audience("Frankfurt", [141, 2, 1], 20),
    audience("Amsterdam", [146, 50, 1], 30),
    audience("London", [155, 198, 1], 40),
    audience("New York", [128, 59, 1], 45),
    audience("Chicago", [128, 135, 1], 25),
    audience("Los Angeles", [128, 97, 1], 25),
    audience("Seattle", [128, 95, 1], 15),
    audience("São Paulo", [143, 107, 1], 20),
    audience("Buenos Aires", [157, 92, 1], 10),
    audience("Johannesburg", [146, 141, 1], 15),
    audience("Mumbai", [103, 21, 124], 35),
    audience("Singapore", [137, 132, 1], 20),
    audience("Tokyo", [133, 11, 1], 30),
    audience("Seoul", [147, 46, 1], 15),
    audience("Sydney", [129, 78, 1], 20),
];

/// The audience that surges.
pub const SURGING: usize = 0;

/// Its requests a second then: more than two sites have room for, and less than three.
pub const SURGE_RATE: u32 = 170;

const fn audience(city: &'static str, [a, b, c]: [u8; 3], rate: u32) -> Audience {
    Audience { city, subnet: Ipv4Addr::new(a, b, c, 0), rate }
}

/// All of 127.0.0.0/8 is loopback on Linux, so each server has an address of its own without any setting up.
pub fn server(site: usize, number: u8) -> Ipv4Addr {
    Ipv4Addr::new(127, 0, site as u8 + 1, number)
}

pub fn steered_name(serial: u32) -> String {
    format!("a{serial}.g.{ZONE_NAME}")
}

/// Its times are short, so that a change shows within seconds.
pub fn config(dns_port: u16, http_port: u16, edge_port: u16) -> String {
    let mut config = format!(
        r#"dns = {{ listen = ["127.0.0.1:{dns_port}"], threads = 2 }}
http = {{ listen = "127.0.0.1:{http_port}" }}
zone = [{{ name = "{ZONE_NAME}", file = "{ZONE_NAME}.zone" }}]
allocation = {{ interval = "500ms", target = {TARGET} }}
check.edge = {{ kind = "http", port = {edge_port}, path = "/healthz", interval = "1s", rise = 2, fall = 2 }}
service.web = {{ names = ["a{{serial}}.g.{ZONE_NAME}"], ttl = "2s" }}
"#
    );
    for (index, Site { name, location, .. }) in SITES.iter().enumerate() {
        let entry = |number| format!("    {{ name = '{name}-{number}', ipv4 = '{}' }},\n", server(index, number));
        let servers: String = (1..=SERVERS).map(entry).collect();
        let keys = format!("location = {location:?}\ncapacity = {CAPACITY}\ncheck = 'edge'\nservers = [\n{servers}]");
        writeln!(config, "\n[cluster.{name}]\n{keys}").expect("a string takes any text");
    }
    config
}

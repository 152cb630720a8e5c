//! `[dns]` and `[http]`.

use std::net::{Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use super::domain::parse_domain;
use super::machine::parse_prefix;
use super::rate_limit::rate_limit;
use super::unique::Seen;
use crate::config::model::{Dns, Encrypted, Http, IdentityFiles, Tcp};
use crate::config::read::{File, Flag, Integer, Item, List, Located, Table, Text, Time};

/// A whole /24 of service addresses.
const MAX_LISTENERS: usize = 256;
/// Each packet's source is compared with all of them, and a block can stand for many proxies.
pub const MAX_PROXIES: usize = 256;
/// Each request's name is compared with all of them.
const MAX_HOSTS: usize = 256;
/// More cores than any machine that serves DNS has.
const MAX_THREADS: usize = 1024;
/// Linux lets a process open no more files than about this.
const MAX_CONNECTIONS: usize = 1_000_000;
/// Leaves most of a reply of 512 bytes to the answer.
const MAX_NSID_BYTES: usize = 128;
/// From what a small zone needs to about 5 GB.
const SIGNATURES: RangeInclusive<usize> = 1000..=50_000_000;
/// More than a core can sign.
const MAX_SIGNING_BUDGET: u32 = 1_000_000;

/// A table's `listen`.
pub fn addresses(table: &mut Table, count: RangeInclusive<usize>) -> Option<Vec<SocketAddr>> {
    let mut seen = Seen::new("listener");
    table.optional("listen", List(Located(Text(parse_socket)), count)).map(|list| {
        refuse_covered(&list);
        // Port 0 is another free port each time.
        let distinct = list.into_iter().filter(|&(address, item)| address.port() == 0 || seen.insert(address, item));
        distinct.map(|(address, _)| address).collect()
    })
}

pub fn dns(table: &mut Table) -> Option<Dns> {
    let listen = addresses(table, 1..=MAX_LISTENERS);
    Some(Dns {
        listen: listen.unwrap_or_else(|| vec![(Ipv4Addr::LOCALHOST, 5300).into()]),
        threads: table.optional("threads", Integer(1..=MAX_THREADS)),
        rate_limit: rate_limit(table),
        whoami: table.optional("whoami", Located(Text(parse_domain))).map(|(name, item)| (name, item.span())),
        nsid: table.optional("nsid", Text(parse_nsid)),
        cookie_secret_file: table.optional("cookie_secret_file", File),
        follow_steered_cname: table.optional("follow_steered_cname", Flag).unwrap_or(true),
        signature_cache: table.optional("signature_cache", Integer(SIGNATURES)).unwrap_or(500_000),
        signing_budget: table.optional("signing_budget", Integer(1..=MAX_SIGNING_BUDGET)).unwrap_or(2000),
        proxies: table.optional("proxy_protocol_from", List(Text(parse_prefix), 0..=MAX_PROXIES)).unwrap_or_default(),
        encrypted: table.section("encrypted", encrypted).flatten(),
        tcp: table.section("tcp", |table| limits(table, 4096, 256))?,
    })
}

fn limits(table: &mut Table, default_total: usize, default_per_client: usize) -> Tcp {
    let connections = || Integer(1..=MAX_CONNECTIONS);
    let timeouts = Time(Duration::from_millis(100)..=Duration::from_hours(1));
    Tcp {
        max_connections: table.optional("max_connections", connections()).unwrap_or(default_total),
        max_connections_per_client: table
            .optional("max_connections_per_client", connections())
            .unwrap_or(default_per_client),
        idle_timeout: table.optional("idle_timeout", timeouts).unwrap_or(Duration::from_secs(10)),
    }
}

/// `None` if it has no listener.
fn encrypted(table: &mut Table) -> Option<Encrypted> {
    let [tls, https, quic] =
        ["tls", "https", "quic"].map(|key| table.optional(key, List(Located(Text(parse_socket)), 0..=MAX_LISTENERS)));
    refuse_covered(&[&tls, &https].into_iter().flatten().flatten().copied().collect::<Vec<_>>());
    refuse_covered(quic.as_deref().unwrap_or_default());
    // QUIC is on UDP, so it may have the port of one of the others.
    let mut seen = [Seen::new("listener"), Seen::new("listener")];
    let [tls, https, quic] = [(tls, 0), (https, 0), (quic, 1)].map(|(list, family)| -> Vec<SocketAddr> {
        let list = list.into_iter().flatten();
        let distinct = list.filter(|&(address, item)| address.port() == 0 || seen[family].insert(address, item));
        distinct.map(|(address, _)| address).collect()
    });
    let is_on = !(tls.is_empty() && https.is_empty() && quic.is_empty());
    let identity = identity_files(table, is_on);
    let limits = limits(table, 1024, 64);
    let identity = identity?;
    is_on.then_some(Encrypted { tls, https, quic, identity, limits })
}

const IDENTITY_KEYS: [&str; 2] = ["certificate_file", "key_file"];

/// A certificate and its key: both or neither.
pub fn identity(table: &mut Table) -> Option<IdentityFiles> {
    identity_files(table, IDENTITY_KEYS.iter().any(|key| table.item(key).is_some()))
}

fn identity_files(table: &mut Table, is_required: bool) -> Option<IdentityFiles> {
    let [certificate, key] =
        IDENTITY_KEYS.map(|key| if is_required { table.required(key, File) } else { table.optional(key, File) });
    certificate.zip(key).map(|(certificate, key)| IdentityFiles { certificate, key })
}

pub fn http(table: &mut Table) -> Http {
    Http {
        identity: identity(table),
        listen: table.optional("listen", Text(parse_socket)).unwrap_or((Ipv4Addr::LOCALHOST, 9353).into()),
        hosts: table.optional("hosts", List(Text(parse_host), 0..=MAX_HOSTS)).unwrap_or_default(),
        token_file: table.optional("token_file", File),
    }
}

/// A wildcard takes its port on every address of its family, so the kernel would refuse the other listener.
fn refuse_covered(listeners: &[(SocketAddr, Item)]) {
    for (address, item) in listeners.iter().filter(|(address, _)| address.port() != 0) {
        let covers = |other: &SocketAddr| {
            other.ip().is_unspecified() && other.port() == address.port() && other.is_ipv4() == address.is_ipv4()
        };
        if let Some((wildcard, _)) = listeners.iter().find(|(other, _)| other != address && covers(other)) {
            item.error(format!("{wildcard} already listens on this address"), "remove one of the two");
        }
    }
}

fn parse_socket(text: &str) -> Result<SocketAddr, String> {
    text.trim().parse().map_err(|_| r#"expected an address and a port, such as "127.0.0.1:5300" or "[::]:53""#.into())
}

fn parse_host(text: &str) -> Result<String, String> {
    let name = parse_domain(text).ok().filter(|name| !name.is_root() && !text.contains('/'));
    let help = r#"expected a name such as "usher.example.com", without a scheme, a port or a wildcard"#;
    Ok(name.ok_or(help)?.to_ascii().trim_end_matches('.').to_owned())
}

fn parse_nsid(text: &str) -> Result<String, String> {
    let fits = (1..=MAX_NSID_BYTES).contains(&text.len());
    fits.then(|| text.to_owned()).ok_or_else(|| format!("expected 1 to {MAX_NSID_BYTES} bytes"))
}

//! `[cluster.NAME]` and its servers.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::host;
use super::machine::{DEFAULT_POOL, parse_address, parse_prefix};
use super::map::{MAX_LIST, parse_selector};
use super::unique::{Seen, unique};
use crate::config::capacity::{LoadUnit, parse_bit_rate};
use crate::config::host::Host;
use crate::config::ids::{CheckId, ClassId, ClusterId, ServerId};
use crate::config::model::{Cluster, Join, Location, MAX_CLASSES, Match, Origin, Server};
use crate::config::read::{File, Form, Integer, Item, List, Located, Names, Number, Table, Text, Time, parse_name};

/// Wide enough for a weight to be a rate in bits a second, or a share of one.
pub const WEIGHTS: RangeInclusive<f64> = 1e-6..=1e12;

/// Each announcement is compared with all prefixes and pools of its cluster.
const MAX_JOIN_TERMS: usize = 1000;
/// Far more than one site holds. Times the limit on clusters, it still fits a `ServerId`.
const MAX_SERVERS: usize = 10_000;
/// As many as a router opens in all clusters together.
pub const MAX_OPENED: usize = 100_000;
/// A petabit a second: above any site, and every whole number up to it is exact in an `f64`.
pub const MAX_CAPACITY: f64 = 1e15;

/// What the clusters add up to.
#[derive(Default)]
pub struct Inventory {
    pub servers: Vec<Server>,
    /// The pools that each cluster has servers in, or lets them join.
    pub pools: Vec<(ClusterId, String)>,
    /// The classes of each cluster that carries only those it names.
    pub classes: HashMap<ClusterId, Vec<ClassId>>,
    pub hosts: Vec<(ClusterId, Arc<Host>)>,
    pub load_unit: LoadUnit,
}

pub fn cluster(
    id: ClusterId,
    name: &str,
    table: &mut Table,
    classes: &Names<ClassId>,
    checks: &Names<CheckId>,
    inventory: &mut Inventory,
) -> Option<Cluster> {
    let location = table.optional("location", Coordinates);
    let mut note_unit = |(amount, unit)| {
        if unit != LoadUnit::Plain {
            inventory.load_unit = unit;
        }
        amount
    };
    let capacity = table.optional("capacity", Capacity).map(&mut note_unit);
    let capacity_per_weight = table.optional("capacity_per_weight", Capacity).map(&mut note_unit);
    let class_capacity = table.by_name("class_capacity", classes, Capacity);
    let class_capacity: Vec<_> = class_capacity.into_iter().map(|(class, limit)| (class, note_unit(limit))).collect();
    if let Some(carried) = table.optional("classes", List(Located(classes), 1..=MAX_CLASSES)) {
        let carried = unique("class", carried);
        if class_capacity.iter().any(|(class, _)| !carried.contains(class)) {
            table.error("class_capacity", "this limits a class that the cluster does not carry", "add it to classes");
        }
        inventory.classes.insert(id, carried);
    }
    let cost = table.optional("cost", Time(Duration::ZERO..=Duration::from_secs(10))).unwrap_or_default();
    let max_opened = table.optional("max_opened", Integer(0..=MAX_OPENED));
    let mut seen = Seen::new("match");
    let prefer = table
        .optional("prefer", List(Located(Text(parse_selector)), 0..=MAX_LIST))
        .into_iter()
        .flatten()
        .filter(|(selector, item)| seen.insert(selector.clone(), *item))
        .map(|(selector, item)| Match { selector, span: item.span() })
        .collect();
    let check = table.optional("check", checks);
    let token_file = table.optional("token_file", File);
    let join = join(table, check);
    let server = Located(ServerForm { cluster: id, check, checks });
    let host = host::server(id, check, table);
    let mut servers = if table.may_have("join") || table.may_have("host") {
        table.optional("servers", List(server, 0..=MAX_SERVERS)).unwrap_or_default()
    } else {
        table.required("servers", List(server, 1..=MAX_SERVERS))?
    };
    refuse_duplicates(&servers);
    inventory.hosts.extend(host.as_ref().and_then(|server| Some((id, server.host.clone()?))));
    servers.extend(host.zip(table.item("host")));

    let pools = servers.iter().map(|(server, _)| &server.pool).chain(join.iter().flat_map(|join| &join.pools));
    inventory.pools.extend(pools.map(|pool| (id, pool.clone())));
    let first = inventory.servers.len();
    inventory.servers.extend(servers.into_iter().map(|(server, _)| server));
    let servers = (first..inventory.servers.len()).map(ServerId::from_index).collect();
    Some(Cluster {
        name: name.to_owned(),
        location,
        capacity,
        class_capacity,
        capacity_per_weight,
        cost,
        max_opened,
        prefer,
        servers,
        join,
        token_file,
    })
}

fn join(table: &mut Table, check: Option<CheckId>) -> Option<Join> {
    let prefixes = table.optional("join", List(Text(parse_prefix), 1..=MAX_JOIN_TERMS));
    let pools = table.optional("join_pools", List(Text(parse_name), 1..=MAX_JOIN_TERMS));
    let expiry = table.optional("join_expiry", Time(Duration::from_secs(1)..=Duration::from_hours(24)));
    let max_servers = table.optional("max_joined", Integer(1..=MAX_SERVERS));
    for key in ["join_pools", "join_expiry", "max_joined"] {
        if table.item("join").is_none() && table.item(key).is_some() {
            table.error(key, format!("{key} does nothing without join"), "list the prefixes that may join in join");
        }
    }
    Some(Join {
        prefixes: prefixes?,
        pools: pools.unwrap_or_else(|| vec![DEFAULT_POOL.to_owned()]),
        check,
        expiry: expiry.unwrap_or(Duration::from_secs(30)),
        max_servers: max_servers.unwrap_or(256),
    })
}

/// One machine may serve in two pools under two names, but twice in one pool it would be twice in an answer.
fn refuse_duplicates(servers: &[(Server, Item)]) {
    let (mut names, mut addresses) = (Seen::new("server"), Seen::new("server address"));
    for (server, item) in servers {
        if names.insert(&server.name, *item) {
            for address in server.addresses() {
                addresses.insert((&server.pool, address), *item);
            }
        }
    }
}

/// `[latitude, longitude]`.
struct Coordinates;

impl Coordinates {
    const PAIR: List<Number> = List(Number(-180.0..=180.0), 2..=2);
}

impl Form<'_> for Coordinates {
    type Value = Location;

    fn read(&self, item: Item) -> Option<Location> {
        if item.value().as_array().is_none_or(|pair| pair.len() != 2) {
            return item.invalid("expected [latitude, longitude] in degrees, such as [50.11, 8.68]");
        }
        match Self::PAIR.read(item)?[..] {
            [latitude, longitude] if latitude.abs() <= 90.0 => Some(Location { latitude, longitude }),
            _ => item.invalid("the latitude comes first, and is from -90 to 90"),
        }
    }

    fn schema(&self) -> Value {
        Self::PAIR.schema()
    }
}

/// A plain number, or a bit rate such as `"40Gbps"`.
struct Capacity;

impl Form<'_> for Capacity {
    type Value = (f64, LoadUnit);

    fn read(&self, item: Item) -> Option<Self::Value> {
        let Some(text) = item.value().as_str() else {
            return Some((Number(0.0..=MAX_CAPACITY).read(item)?, LoadUnit::Plain));
        };
        match parse_bit_rate(text) {
            Some(rate) if rate.is_sign_positive() && rate <= MAX_CAPACITY => Some((rate, LoadUnit::BitsPerSecond)),
            Some(_) => item.invalid("expected a bit rate from 0bps to 1Pbps"),
            None => item.invalid(r#"expected a number without quotes, or a bit rate such as "500Mbps" or "40Gbps""#),
        }
    }

    fn schema(&self) -> Value {
        json!({"anyOf": [Number(0.0..=MAX_CAPACITY).schema(), {"type": "string", "pattern": r"(bps|bit/s)\s*$"}]})
    }
}

/// A bare address, or a table.
struct ServerForm<'a> {
    cluster: ClusterId,
    /// The cluster's check.
    check: Option<CheckId>,
    checks: &'a Names<'a, CheckId>,
}

impl Form<'_> for ServerForm<'_> {
    type Value = Server;

    fn read(&self, item: Item) -> Option<Server> {
        if item.value().is_table() {
            Table::of(item, |table| self.read_table(table))
        } else if item.value().is_str() {
            Text(parse_address).read(item).map(|address| self.at(address))
        } else {
            item.invalid(r#"expected an address in quotes, such as "192.0.2.1", or a table with ipv4 or ipv6"#)
        }
    }

    fn schema(&self) -> Value {
        json!({"anyOf": [Text(parse_address).schema(), Table::schema(|table| self.read_table(table))]})
    }
}

impl ServerForm<'_> {
    fn at(&self, address: IpAddr) -> Server {
        let (ipv4, ipv6) = match address {
            IpAddr::V4(address) => (Some(address), None),
            IpAddr::V6(address) => (None, Some(address)),
        };
        Server {
            name: address.to_string(),
            cluster: self.cluster,
            ipv4,
            ipv6,
            host: None,
            weight: 1.0,
            pool: DEFAULT_POOL.to_owned(),
            check: self.check,
            probe_address: None,
            origin: Origin::Configured,
        }
    }

    fn read_table(&self, table: &mut Table) -> Option<Server> {
        let name = table.optional("name", Text(parse_server_name));
        let ipv4 = table.optional("ipv4", Text(parse_ipv4));
        let ipv6 = table.optional("ipv6", Text(parse_ipv6));
        let weight = table.optional("weight", Number(WEIGHTS));
        let pool = table.optional("pool", Text(parse_name));
        let check = table.optional("check", self.checks);
        let probe_address = table.optional("probe_address", Text(parse_address));
        if table.item("ipv4").or(table.item("ipv6")).is_none() {
            table.error("ipv4", "server has no address", "add ipv4, ipv6 or both");
        }
        let plain = self.at(ipv4.map(IpAddr::V4).or(ipv6.map(IpAddr::V6))?);
        Some(Server {
            name: name.unwrap_or(plain.name),
            ipv6,
            weight: weight.unwrap_or(plain.weight),
            pool: pool.unwrap_or(plain.pool),
            check: check.or(plain.check),
            probe_address,
            ..plain
        })
    }
}

/// A server that was a bare IPv6 address can keep that name, and so its share of the serials, as a table.
pub fn parse_server_name(text: &str) -> Result<String, String> {
    if text.parse::<Ipv6Addr>().is_ok() { Ok(text.to_owned()) } else { parse_name(text) }
}

fn parse_ipv4(text: &str) -> Result<Ipv4Addr, String> {
    match parse_address(text)? {
        IpAddr::V4(address) => Ok(address),
        IpAddr::V6(_) => Err("this is an IPv6 address; its key is ipv6".to_owned()),
    }
}

fn parse_ipv6(text: &str) -> Result<Ipv6Addr, String> {
    match parse_address(text)? {
        IpAddr::V4(_) => Err("this is an IPv4 address; its key is ipv4".to_owned()),
        IpAddr::V6(address) => Ok(address),
    }
}

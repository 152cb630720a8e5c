//! The top table, and the sections too small for a file of their own.

use std::path::PathBuf;
use std::time::Duration;

use hickory_proto::rr::Name;

use super::class::{DEFAULT_CLASS, class};
use super::cluster::{Inventory, cluster};
use super::domain::parse_origin;
use super::fleet::fleet;
use super::home::home;
use super::map::{files, rule};
use super::query_log::query_log;
use super::redirect::redirect;
use super::refer;
use super::service::{Claims, service};
use super::unique::Seen;
use super::{check::check, listeners};
use crate::config::ids::{CheckId, ClassId, ClusterId, ServiceId};
use crate::config::model::{Allocation, Config, Contact, Dnssec, KeyAlgorithm, MAX_CLASSES, Zone};
use crate::config::read::{File, Flag, List, Located, Number, Table, Text, Time, Word};

// Each limit is above what the largest CDNs run, and leaves the greatest value of its id free.
const MAX_CHECKS: usize = 10_000;
const MAX_CLUSTERS: usize = 10_000;
const MAX_SERVICES: usize = 50_000;
pub const MAX_ZONES: usize = 100_000;
const MAX_ZONE_DIRS: usize = 1_000;
const MAX_RULES: usize = 50_000;

pub fn contact(top: &mut Table) -> Option<Contact> {
    Some(Contact { state_dir: state_dir(top), http: top.section("http", listeners::http)? })
}

fn state_dir(top: &mut Table) -> PathBuf {
    top.optional("state_dir", File).map_or_else(|| top.beside_file("state"), |folder| folder.path)
}

pub fn config(top: &mut Table) -> Option<Config> {
    let state_dir = state_dir(top);
    let dns = top.section("dns", listeners::dns).flatten();
    let http = top.section("http", listeners::http);
    let query_log = top.section("query_log", query_log).flatten();
    let mut zone_names = Seen::new("zone");
    let zones = top.sections("zone", MAX_ZONES, |table| zone(table, &mut zone_names));
    let zone_dirs = top.optional("zone_dir", List(File, 0..=MAX_ZONE_DIRS)).unwrap_or_default();
    let map = top.section("map", files);
    let allocation = top.section("allocation", allocation);
    let has_fleet = top.may_have("fleet");
    let fleet = top.section("fleet", |table| if has_fleet { fleet(table) } else { None }).flatten();
    let redirect = top.section("redirect", redirect);

    let class_names = top.names("class", MAX_CLASSES, ClassId::from_index).with(DEFAULT_CLASS);
    let check_names = top.names("check", MAX_CHECKS, CheckId::from_index);
    let cluster_names = top.names("cluster", MAX_CLUSTERS, ClusterId::from_index);
    let service_names = top.names("service", MAX_SERVICES, ServiceId::from_index);

    let checks = top.named_sections(&check_names, |_, name, table| check(name, table));
    let mut matches = Seen::new("match for the same class");
    let rules = top.sections("rule", MAX_RULES, |table| rule(table, &cluster_names, &class_names, &mut matches));

    let errors = top.errors();
    let mut inventory = Inventory::default();
    let clusters = top.named_sections(&cluster_names, |id, name, table| {
        cluster(id, name, table, &class_names, &check_names, &mut inventory)
    });
    // A pool or a class can look empty only because of an error that is already reported.
    let whole = (clusters.is_some() && top.errors() == errors).then_some(&inventory);
    let classes = top.named_sections(&class_names, |id, name, table| class(id, name, table, &cluster_names, whole));
    let mut claims = Claims::default();
    let mut homes = Vec::new();
    let services = top.named_sections(&service_names, |id, name, table| {
        homes.extend(home(id, table, &cluster_names));
        let mut service = service(name, table, &class_names, classes.as_deref(), &inventory, &mut claims)?;
        if let (Some(classes), Some(clusters), Some(_)) = (&classes, &clusters, whole) {
            let class = &classes[service.class.index()];
            refer::complete(&mut service, table, class, clusters, &inventory.servers);
        }
        Some(service)
    });

    let mut config = Config {
        state_dir,
        dns: dns?,
        http: http?,
        redirect: redirect?,
        query_log,
        zones: zones?,
        zone_dirs,
        map: map?,
        rules: rules?,
        allocation: allocation?,
        fleet,
        classes: classes?,
        checks: checks?,
        clusters: clusters?,
        servers: inventory.servers,
        services: services?,
        load_unit: inventory.load_unit,
    };
    homes.into_iter().for_each(|home| home.apply(&mut config));
    Some(config)
}

fn zone<'a>(table: &mut Table<'a>, seen: &mut Seen<'a, Name>) -> Option<Zone> {
    let name = table.required("name", Located(Text(parse_origin)));
    let file = table.required("file", File);
    let dnssec = Dnssec {
        is_on: table.optional("dnssec", Flag).unwrap_or(false),
        algorithm: table.optional("dnssec_algorithm", Word(&KeyAlgorithm::NAMED)),
        key_dir: table.optional("key_dir", File),
    };
    let (name, item) = name?;
    seen.insert(name.clone(), item);
    Some(Zone { name, file: file?, dnssec })
}

fn allocation(table: &mut Table) -> Allocation {
    let intervals = Time(Duration::from_millis(10)..=Duration::from_hours(24));
    Allocation {
        interval: table.optional("interval", intervals).unwrap_or(Duration::from_secs(2)),
        target: table.optional("target", Number(0.01..=1.0)).unwrap_or(0.9),
        warm_up: table.optional("warm_up", Time(Duration::ZERO..=Duration::from_hours(24))),
    }
}

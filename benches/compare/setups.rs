//! Writes each server's files for the same job. All have one UDP thread an address, and listen only on loopback.

use std::fmt::Display;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::sites::{self, SERIALS, Site, ZONE};
use crate::support::{Folder, tool, usher};

/// In answers a second. Under the benchmark's load, the sites nearest to most address space spill.
const CAPACITY: u32 = 12_000;
/// usher's own copy of the database, which the benchmark marks as changed to make it reload.
pub const USHER_DATABASE: &str = "city.mmdb";

pub fn usher_on_database(folder: &Folder, database: &Path, port: u16) -> Command {
    fs::copy(database, folder.path().join(USHER_DATABASE)).expect("the database is copied");
    usher_with(folder, &format!("[map]\ngeo = '{USHER_DATABASE}'\n"), "", port)
}

pub fn usher_on_built_in_table(folder: &Folder, _database: &Path, port: u16) -> Command {
    usher_with(folder, "", "", port)
}

/// On the built-in table, and with a steered wildcard.
pub fn usher_signing<const IS_ON: bool>(folder: &Folder, _database: &Path, port: u16) -> Command {
    usher_with(folder, &format!("dnssec = {IS_ON}\n"), &format!(", '*.img.{ZONE}'"), port)
}

fn usher_with(folder: &Folder, after_zone: &str, more_names: &str, port: u16) -> Command {
    folder.write("zone", static_records());
    let clusters = lines(sites::all(), |site| {
        let servers = site.ipv4().into_iter().zip(site.ipv6()).enumerate();
        let servers =
            servers.map(|(number, (v4, v6))| format!("{{ name = 'e{number}', ipv4 = '{v4}', ipv6 = '{v6}' }}"));
        let Site { name, latitude, longitude, .. } = site;
        format!(
            "[cluster.{name}]\nlocation = [{latitude}, {longitude}]\ncapacity = {CAPACITY}\nservers = [{}]",
            list(servers)
        )
    });
    let config = format!(
        "[dns]\nlisten = ['127.0.0.1:{port}', '[::1]:{port}']\nthreads = 1\n[http]\nlisten = '127.0.0.1:{port_beside}'\n\
         [[zone]]\nname = '{ZONE}'\nfile = 'zone'\n{after_zone}\
         [service.edge]\nnames = ['a{{serial}}.{ZONE}'{more_names}]\nserials = [{}, {}]\n{clusters}",
        SERIALS.start(),
        SERIALS.end(),
        port_beside = crate::support::free_port(),
    );
    let mut command = usher();
    command.args(["serve", "-c"]).arg(folder.write("usher.toml", config));
    command
}

pub fn gdnsd(folder: &Folder, database: &Path, port: u16) -> Command {
    folder.write(&format!("zones/{ZONE}"), static_records() + &lines(SERIALS, |n| format!("a{n} 20 DYNA geoip!edge")));
    let (path, database) = (folder.path().display(), database.display());
    let names = list(sites::all().map(|site| site.name));
    let places = lines(sites::all(), |site| format!("{} = [{}, {}]", site.name, site.latitude, site.longitude));
    let servers = lines(sites::all(), |site| {
        let (v4, v6) = (list(site.ipv4()), list(site.ipv6()));
        format!("{} = {{ plugin = multifo, addrs_v4 = [{v4}], addrs_v6 = [{v6}] }}", site.name)
    });
    let config = format!(
        "options = {{\n listen = [127.0.0.1:{port}, \"[::1]:{port}\"]\n udp_threads = 1\n tcp_threads = 1\n\
         run_dir = {path}/run\n state_dir = {path}/state\n}}\n\
         plugins = {{ geoip = {{\n\
         maps = {{ all = {{ geoip2_db = {database}\n datacenters = [{names}]\n auto_dc_coords = {{\n{places}}} }} }}\n\
         resources = {{ edge = {{ map = all\n service_types = up\n dcmap = {{\n{servers}}} }} }}\n}} }}\n"
    );
    folder.write("config", config);
    let mut command = tool("gdnsd");
    command.arg("-c").arg(folder.path()).arg("start");
    command
}

pub fn knot(folder: &Folder, database: &Path, port: u16) -> Command {
    let view = |country: &str, site: &Site| {
        format!(
            "  - geo: \"{country}\"\n    A: [{}]\n    AAAA: [\"{}\", \"{}\"]",
            list(site.ipv4()),
            site.ipv6()[0],
            site.ipv6()[1]
        )
    };
    let views = lines(sites::all().take(1), |site| view("*", &site))
        + &lines(sites::one_a_country(), |site| view(site.country, &site));
    folder.write("views", lines(SERIALS, |n| format!("a{n}.{ZONE}:\n{}", views.trim_end())));
    // For clients that the database does not place.
    folder.write("zone", static_records() + &lines(SERIALS, |n| format!("a{n} 20 A 127.0.0.2\na{n} 20 AAAA ::1")));
    let (path, database) = (folder.path().display(), database.display());
    let config = format!(
        "server:\n  rundir: {path}\n  listen: [127.0.0.1@{port}, ::1@{port}]\n  udp-workers: 1\n  tcp-workers: 1\n  \
         edns-client-subnet: on\ndatabase:\n  storage: {path}\n\
         mod-geoip:\n  - id: all\n    mode: geodb\n    geodb-file: {database}\n    geodb-key: [country/iso_code]\n    \
         config-file: {path}/views\n    ttl: 20\n\
         zone:\n  - domain: {ZONE}\n    file: {path}/zone\n    module: mod-geoip/all\n"
    );
    let mut command = tool("knotd");
    command.arg("-c").arg(folder.write("knot.conf", config));
    command
}

pub fn powerdns(folder: &Folder, database: &Path, port: u16) -> Command {
    let pool = |label: &str, site: &Site| {
        let ([a, b], [c, d]) = (site.ipv4(), site.ipv6());
        format!("    {label}.site.{ZONE}: [a: {a}, a: {b}, aaaa: '{c}', aaaa: '{d}']")
    };
    let records = lines(sites::all().take(1), |site| pool("other", &site))
        + &lines(sites::one_a_country(), |site| pool(&site.country.to_lowercase(), &site))
        + &lines(SERIALS, |n| format!("    s{n}.{ZONE}: [a: 127.0.0.2, a: 127.0.0.3]"));
    let services = lines(SERIALS, |n| format!("    a{n}.{ZONE}: ['%co.site.{ZONE}', other.site.{ZONE}]"));
    let zones = format!(
        "domains:\n- domain: {ZONE}\n  ttl: 20\n  records:\n    \
         {ZONE}: [soa: ns1.{ZONE} hostmaster.{ZONE} 1 7200 1800 1209600 60, ns: ns1.{ZONE}]\n{records}  services:\n{services}"
    );
    let (path, database, zones) = (folder.path().display(), database.display(), folder.write("zones.yaml", zones));
    // Its caches are off, as random subnets never hit them. The empty suffix stops its check for updates.
    let config = format!(
        "local-address=127.0.0.1,::1\nlocal-port={port}\nsocket-dir={path}\nsecurity-poll-suffix=\n\
         launch=geoip\ngeoip-database-files={database}\ngeoip-zones-file={}\nedns-subnet-processing=yes\n\
         receiver-threads=1\ndistributor-threads=1\ncache-ttl=0\nquery-cache-ttl=0\nnegquery-cache-ttl=0\n",
        zones.display()
    );
    folder.write("pdns.conf", config);
    let mut command = tool("pdns_server");
    command.arg(format!("--config-dir={path}"));
    command
}

fn static_records() -> String {
    crate::support::ZONE.to_owned() + &lines(SERIALS, |n| format!("s{n} A 127.0.0.2\ns{n} A 127.0.0.3"))
}

fn lines<T>(items: impl IntoIterator<Item = T>, line: impl Fn(T) -> String) -> String {
    items.into_iter().map(|item| line(item) + "\n").collect()
}

fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

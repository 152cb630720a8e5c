//! A cluster's `host`, and what it asks of the services that may overflow to it.

use std::net::IpAddr;
use std::sync::Arc;

use super::domain::{has_room_for, parse_pattern};
use super::machine::{DEFAULT_POOL, parse_address};
use crate::config::host::Host;
use crate::config::ids::{CheckId, ClusterId, Serial};
use crate::config::model::{Origin, Pattern, Server, SteeredName};
use crate::config::read::{Table, Text, parse_name};

/// The host's own name will not do: it may be too long for a server's, or hold `{serial}`.
const SERVER_NAME: &str = "host";

/// The one server of a cluster that is a host.
pub fn server(cluster: ClusterId, check: Option<CheckId>, table: &mut Table) -> Option<Server> {
    let host = table.optional("host", Text(parse_host));
    let pool = table.optional("pool", Text(parse_name));
    let probe_address = table.optional("probe_address", Text(parse_address));
    let is_host = table.item("host").is_some();
    let refused = if is_host { ["servers", "join"] } else { ["pool", "probe_address"] };
    for key in refused.into_iter().filter(|key| table.item(key).is_some()) {
        if is_host {
            table.error(key, format!("a cluster cannot have both host and {key}"), "make two clusters of it");
        } else {
            table.error(key, format!("{key} does nothing without host"), "set it on each server");
        }
    }
    if is_host && probe_address.is_some() && table.item("check").is_none() {
        table.error("probe_address", "probe_address does nothing without check", "name the check to probe it with");
    }
    Some(Server {
        name: SERVER_NAME.to_owned(),
        cluster,
        ipv4: None,
        ipv6: None,
        host: Some(Arc::new(host?)),
        weight: 1.0,
        pool: pool.unwrap_or_else(|| DEFAULT_POOL.to_owned()),
        check,
        probe_address,
        origin: Origin::Configured,
    })
}

/// Reports what keeps a service, with these names and this last serial, from being a CNAME for one of `hosts`.
pub fn refuse_unfit(table: &Table, names: &[SteeredName], last: Serial, hosts: &[Arc<Host>]) {
    let help = "give the service a class without that cluster";
    for (key, records) in [("https", "HTTPS"), ("refer", "NS")] {
        if let Some(host) = hosts.first().filter(|_| table.item(key).is_some()) {
            table.error(key, format!("{records} records cannot stand beside the CNAME for {}", host.text), help);
        }
    }
    for host in hosts.iter().filter(|host| host.has_serial()) {
        if names.iter().any(|name| matches!(name.pattern, Pattern::Name(_))) {
            table.error("names", format!("a name without {{serial}} cannot overflow to {}", host.text), help);
        } else if !has_room_for(&host.pattern, last) {
            table.error("serials", format!("the host {} is too long with serial {}", host.text, last.0), help);
        }
    }
}

fn parse_host(text: &str) -> Result<Host, String> {
    let text = text.trim().to_ascii_lowercase();
    let bare = text.strip_suffix('.').unwrap_or(&text);
    if bare.parse::<IpAddr>().is_ok() {
        return Err("this is an address; its key is servers".to_owned());
    }
    if bare.is_empty() || bare.contains(['*', '/', ':']) {
        return Err(r#"expected a host name alone, such as "other.cdn.example" or "c{serial}.cdn.example""#.to_owned());
    }
    Ok(Host { pattern: parse_pattern(&text)?, text: bare.into() })
}

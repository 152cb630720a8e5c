//! Reads what the kernel counts: bytes sent, processor time and connections.

use std::fs;
use std::ops::ControlFlow;

use anyhow::{Context, ensure};
use socket2::Domain;
use xxhash_rust::xxh3::xxh3_64;

use super::rate::Counters;
use crate::system;

/// `USER_HZ`, in which /proc counts whatever the kernel's own clock is.
const TICKS_PER_SECOND: f64 = 100.0;

pub(super) fn bits_sent(names: &[String]) -> anyhow::Result<Counters> {
    bits_in(&read("/proc/net/dev")?, names)
}

/// The interfaces that have a default route. A sum of all would count bonds and VLANs twice.
pub(super) fn default_interfaces() -> anyhow::Result<Vec<String>> {
    // The second is missing where IPv6 is switched off.
    let names = with_default_route(&read("/proc/net/route")?, &read("/proc/net/ipv6_route").unwrap_or_default());
    ensure!(!names.is_empty(), "no interface has a default route; name one, as in --load interface:eth0");
    Ok(names)
}

/// Of all cores together, so its rate is the number of busy cores.
pub(super) fn busy_seconds() -> anyhow::Result<f64> {
    busy_in(&read("/proc/stat")?).context("/proc/stat has no line for all processors")
}

pub(super) async fn connections(ports: Vec<u16>) -> anyhow::Result<f64> {
    let count = move || {
        let mut count = 0_u32;
        for domain in [Domain::IPV4, Domain::IPV6] {
            system::visit_connections(domain, false, |connection| {
                count += u32::from(ports.contains(&connection.local_port));
                ControlFlow::Continue(())
            })?;
        }
        anyhow::Ok(f64::from(count))
    };
    tokio::task::spawn_blocking(count).await?.context("cannot list connections")
}

fn read(path: &str) -> anyhow::Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {path}"))
}

fn bits_in(table: &str, names: &[String]) -> anyhow::Result<Counters> {
    let rows = || table.lines().filter_map(|line| line.split_once(':')).map(|(name, row)| (name.trim(), row));
    let counter = |wanted: &String| {
        // Eight columns are about what was received.
        let bytes = rows().find(|(name, _)| name == wanted).and_then(|(_, row)| row.split_whitespace().nth(8));
        let bytes: f64 = bytes.and_then(|bytes| bytes.parse().ok()).with_context(|| {
            let known: Vec<_> = rows().map(|(name, _)| name).collect();
            format!("there is no interface {wanted:?}; this host has {}", known.join(", "))
        })?;
        Ok((xxh3_64(wanted.as_bytes()), bytes * 8.0))
    };
    names.iter().map(counter).collect()
}

fn with_default_route(ipv4: &str, ipv6: &str) -> Vec<String> {
    let name = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [name, "00000000", _, _, _, _, _, "00000000", ..] | [_, "00", _, _, _, _, _, _, _, name] => {
            Some(name.to_owned())
        }
        _ => None,
    };
    // Routes that reject or drop are listed with these.
    let mut names: Vec<_> =
        ipv4.lines().chain(ipv6.lines()).filter_map(name).filter(|n| n != "lo" && n != "*").collect();
    names.sort();
    names.dedup();
    names
}

fn busy_in(table: &str) -> Option<f64> {
    let ticks: Vec<f64> = table.lines().next()?.strip_prefix("cpu ")?.split_whitespace().flat_map(str::parse).collect();
    // Stolen time counts, as it is no more to be had than time that is used.
    let [user, nice, system, _idle, _waiting, interrupts, soft_interrupts, stolen] = *ticks.first_chunk()?;
    Some((user + nice + system + interrupts + soft_interrupts + stolen) / TICKS_PER_SECOND)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interface_counts_the_bits_that_it_sent() {
        let table = "Inter-| Receive | Transmit\n  lo: 1 2 0 0 0 0 0 0 1 2\neth0:900 9 0 0 0 0 0 0 125 3 0 0 0 0 0 0\n";
        assert_eq!(bits_in(table, &["eth0".into()]).unwrap().into_values().collect::<Vec<_>>(), [1000.0]);
        let error = bits_in(table, &["eth1".into()]).unwrap_err();
        assert_eq!(error.to_string(), "there is no interface \"eth1\"; this host has lo, eth0");
    }

    #[test]
    fn default_routes_of_both_families_name_each_interface_once() {
        let ipv4 =
            "bond0 00000000 010200C0 0003 0 0 0 00000000 0 0 0\neth2 000200C0 00000000 0001 0 0 0 00FFFFFF 0 0 0";
        let ipv6 = [("00", "bond0"), ("00", "six"), ("00", "lo"), ("40", "eth3")]
            .map(|(length, name)| format!("0 {length} 0 00 0 00000400 00000001 00000000 00000003 {name}\n"));
        assert_eq!(with_default_route(ipv4, &ipv6.concat()), ["bond0", "six"]);
    }

    #[test]
    fn idle_and_waiting_time_is_not_busy() {
        assert_eq!(busy_in("cpu  100 20 30 9000 700 10 30 10 55 0\ncpu0 1 1 1 1 1 1 1 1 1 1\n"), Some(2.0));
    }
}

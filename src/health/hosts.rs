//! Probes a cluster that is a host name.

use std::net::IpAddr;

use futures_util::future::select_ok;
use tokio::net::lookup_host;

use super::failure::Failure;
use crate::config::{Check, Config, Family, Host, Probe, Serial};

/// With the lowest serial that may be sent there.
pub(super) fn probed_name(config: &Config, host: &Host) -> String {
    let sending = config.services.iter().filter(|service| service.hosts.iter().any(|it| **it == *host));
    let lowest = sending.map(|service| *service.serials.start()).min();
    host.name(lowest.or(Some(Serial(1))))
}

/// The check, with `name` for its Host header and TLS unless it has one: a CDN serves nothing under a bare address.
pub(super) fn asking_for(check: &Check, name: &str) -> Check {
    let mut check = check.clone();
    if let Probe::Http(http) = &mut check.probe {
        let is_usual = http.port == if http.tls.is_some() { 443 } else { 80 };
        http.host.get_or_insert(if is_usual { name.to_owned() } else { format!("{name}:{}", http.port) });
    }
    check
}

/// Resolves the name anew, and tries its first address of each family. One pass is enough, as this machine may have no
/// route for the other.
pub(super) async fn probe<Attempt: Future<Output = Result<(), Failure>>>(
    name: &str,
    attempt: impl Fn(IpAddr) -> Attempt,
) -> Result<(), Failure> {
    let step = format!("cannot resolve {name}");
    let found = lookup_host((name, 0)).await.map_err(|error| Failure::during(&step, &error))?;
    let found: Vec<_> = found.map(|socket| socket.ip()).collect();
    let firsts = Family::BOTH.map(|family| found.iter().copied().find(|&address| Family::of(address) == family));
    let mut attempts = Vec::new();
    for address in firsts.into_iter().flatten() {
        attempts.push(Box::pin(attempt(address)));
    }
    if attempts.is_empty() {
        return Err(Failure::new(&step));
    }
    select_ok(attempts).await.map(drop)
}

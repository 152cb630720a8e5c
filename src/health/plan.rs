//! Works out from the config what to probe, without sending anything.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use super::hosts;
use super::prober::Prober;
use super::tls::SystemRoots;
use crate::config::{CheckId, Config, Endpoint, Family, Server, ServerId};
use crate::input::Diagnostics;

/// The probes of one config, not yet started.
pub struct Probes {
    pub(super) subjects: Vec<Subject>,
    /// The position in `subjects` for each checked address of each server.
    pub(super) positions: HashMap<(ServerId, Family), usize>,
    /// The checks that joining servers will get, each with an address of a family that it will probe.
    pub(super) for_joining: HashMap<(CheckId, Family), (Arc<Prober>, IpAddr)>,
}

/// One check of one address. Servers that have both in common share its probes.
pub(super) struct Subject {
    pub(super) prober: Arc<Prober>,
    pub(super) address: Endpoint,
    /// The names of each cluster and server that depend on it, for the log.
    pub(super) servers: Vec<(String, String)>,
}

impl Probes {
    /// Reads the CA files. A faulty check is left out, so the result must not be started after an error.
    pub fn prepare(config: &Config, diagnostics: &mut Diagnostics) -> Self {
        let mut system_roots = SystemRoots::default();
        let probers = config.checks.iter().map(|check| Prober::new(check, &mut system_roots).map(Arc::new));
        let probers: Vec<_> = probers.map(|prober| prober.map_err(|error| diagnostics.push(error)).ok()).collect();

        let mut probes = Self { subjects: Vec::new(), positions: HashMap::new(), for_joining: HashMap::new() };
        for join in config.clusters.iter().filter_map(|cluster| cluster.join.as_ref()) {
            let Some(check) = join.check else { continue };
            let Some(prober) = &probers[check.index()] else { continue };
            let addresses = join.prefixes.iter().map(|prefix| prefix.address());
            probes.for_joining.extend(addresses.map(|it| ((check, Family::of(it)), (Arc::clone(prober), it))));
        }
        let mut known = HashMap::new();
        for (index, server) in config.servers.iter().enumerate() {
            let Some(check) = server.check else { continue };
            let Some(prober) = &probers[check.index()] else { continue };
            let names = (config.clusters[server.cluster.index()].name.clone(), server.name.clone());
            if let Some(host) = &server.host {
                let name = hosts::probed_name(config, host);
                let prober = Prober::new(&hosts::asking_for(&config.checks[check.index()], &name), &mut system_roots);
                let Ok(prober) = prober.map(Arc::new).map_err(|error| diagnostics.push(error)) else { continue };
                let address = server.probe_address.map_or(Endpoint::Host(name), Endpoint::Address);
                let position = probes.subjects.len();
                probes.positions.extend(Family::BOTH.map(|family| ((ServerId::from_index(index), family), position)));
                probes.subjects.push(Subject { prober, address, servers: vec![names] });
                continue;
            }
            for (family, address) in probed_addresses(server) {
                let position = *known.entry((check, address)).or_insert_with(|| {
                    let address = Endpoint::Address(address);
                    probes.subjects.push(Subject { prober: Arc::clone(prober), address, servers: Vec::new() });
                    probes.subjects.len() - 1
                });
                probes.positions.insert((ServerId::from_index(index), family), position);
                let servers = &mut probes.subjects[position].servers;
                if servers.last() != Some(&names) {
                    servers.push(names.clone());
                }
            }
        }
        probes
    }
}

fn probed_addresses(server: &Server) -> impl Iterator<Item = (Family, IpAddr)> {
    [Family::V4, Family::V6].into_iter().filter_map(|family| {
        let served = server.address(family)?;
        Some((family, server.probe_address.unwrap_or(served).to_canonical()))
    })
}

//! Does to the fleet what operators and accidents do: reloads, upgrades, drains, and the deaths of nodes and of NATS.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;

use crate::fleet::{Fleet, STEADY};
use crate::node::Node;
use crate::outages::{Cause, DRAIN_GRACE, Ongoing, Outages};
use crate::run::{Run, deck};
use crate::sites::{CLUSTERS, address, servers_of, spare_of};
use crate::support::Nats;

pub struct Operator<'a> {
    pub run: &'a Run,
    pub outages: &'a Outages,
    pub fleet: &'a Fleet,
    pub nats: &'a mut Nats,
    pub random: Rng,
    /// The one drain in force, with its target. It stays through the faults that follow.
    pub drain: Option<(String, Ongoing)>,
}

impl Operator<'_> {
    /// The fleet must have a leader again after each fault.
    pub fn work(mut self) -> Result<()> {
        let faults: [fn(&mut Self) -> Result<()>; 8] = [
            Self::reload,
            Self::break_files,
            Self::upgrade,
            Self::move_drain,
            Self::move_drain,
            Self::kill_node,
            Self::kill_one_nats,
            Self::kill_all_nats,
        ];
        deck(faults, self.random.fork()).try_for_each(|fault| {
            self.pause(2..6)?;
            fault(&mut self)?;
            self.fleet.wait_for_leader(self.run).map(drop)
        })
    }

    /// Node by node, so that for a while their files differ.
    fn reload(&mut self) -> Result<()> {
        let fleet = self.fleet;
        for node in &fleet.nodes {
            let version = node.oldest_version().next();
            self.run.count_fault("reload", node.name);
            node.with(|router| fleet.write(node, &router.folder, version))?;
            node.change_to(version, || fleet.command(node, "reload"))?;
            self.pause(0..3)?;
        }
        Ok(())
    }

    /// The files are otherwise the next version's, so the judge sees if a part of them takes effect.
    fn break_files(&mut self) -> Result<()> {
        let faults = [("zone", "www A 192.0.2\n"), ("usher.toml", "capacty = 1\n"), ("usher.toml", "[cluster.")];
        for (index, node) in self.fleet.nodes.iter().enumerate() {
            let (file, fault) = faults[self.random.usize(..faults.len())];
            let (kind, path) = if index != STEADY && self.random.bool() {
                ("upgrade on broken files", "/api/v1/upgrade")
            } else {
                ("reload of broken files", "/api/v1/reload")
            };
            self.run.count_fault(kind, node.name);
            let response = node.with(|router| {
                self.fleet.write(node, &router.folder, node.oldest_version().next());
                router.folder.write(file, router.folder.read(file) + fault);
                let response = router.post(path, "");
                self.fleet.write(node, &router.folder, node.oldest_version());
                response
            })?;
            if response.status != 422 {
                self.run.fail(&format!("{} did not refuse the {kind}: {response:?}", node.name));
            }
        }
        Ok(())
    }

    fn upgrade(&mut self) -> Result<()> {
        let fleet = self.fleet;
        for (_, node) in fleet.nodes.iter().enumerate().filter(|&(index, _)| index != STEADY) {
            self.run.count_fault("upgrade", node.name);
            fleet.command(node, "upgrade")?;
            self.pause(0..3)?;
        }
        Ok(())
    }

    /// Lifts the last drain, and drains another server or cluster.
    fn move_drain(&mut self) -> Result<()> {
        if let Some((target, outage)) = self.drain.take() {
            self.run.note(&format!("undrain: {target}"));
            self.outages.end(outage, || self.order("DELETE", &target))?;
        }
        let cluster = self.random.usize(..CLUSTERS.len());
        let (name, server) = (CLUSTERS[cluster].0, self.random.usize(servers_of(cluster).start..spare_of(cluster)));
        let (kind, target, servers) = if self.random.bool() {
            ("drain of a cluster", name.to_owned(), servers_of(cluster))
        } else {
            ("drain of a server", format!("{name}/{}", address(server)), server..server + 1)
        };
        self.run.count_fault(kind, &target);
        let outage = self.outages.begin(Cause::Drained, servers, || self.order("PUT", &target))?;
        self.drain = Some((target, outage));
        // No grace can hold if NATS dies before it has told every node.
        self.run.pause(DRAIN_GRACE)
    }

    /// Repeats it at one live node until it is acknowledged. Lies about load can make any drain need force.
    fn order(&mut self, method: &str, target: &str) -> Result<()> {
        let live: Vec<&Node> = self.fleet.nodes.iter().filter(|node| node.if_live(|_| ()).is_some()).collect();
        let node = self.random.choice(live).context("no live node")?;
        let mut path = format!("/api/v1/drains/{target}");
        self.run.wait_until("a drain or undrain to be acknowledged", || {
            let response = node.with(|router| router.send(&router.token(), method, &path, ""))?;
            self.run.note(&format!("{} answered {method} {path} with {}", node.name, response.status));
            match response.status {
                200 | 503 => {}
                409 if !path.contains('?') => path += "?force=true",
                _ => self.run.fail(&format!("{method} {path} at {}: {response:?}", node.name)),
            }
            Ok(response.status == 200)
        })
    }

    /// The leader, if that may be killed. It must come back with a drain that it has missed.
    fn kill_node(&mut self) -> Result<()> {
        let (fleet, other) = (self.fleet, (STEADY + self.random.usize(1..=2)) % 3);
        let (kind, node) = match fleet.wait_for_leader(self.run)? {
            STEADY => ("follower killed", &fleet.nodes[other]),
            leader => ("leader killed", &fleet.nodes[leader]),
        };
        self.run.count_fault(kind, node.name);
        let folder = node.kill(self.run)?.context("it was dead already")?;
        fleet.wait_for_leader(self.run)?;
        self.move_drain()?;
        self.pause(0..8)?;
        self.run.note(&format!("restarting: {}", node.name));
        node.start(&fleet.program(), folder);
        Ok(())
    }

    /// The other two must carry a leader and a drain.
    fn kill_one_nats(&mut self) -> Result<()> {
        let index = self.random.usize(..self.nats.servers.len());
        self.run.count_fault("one NATS server killed", &index.to_string());
        self.nats.servers[index].kill();
        self.pause(6..12)?;
        self.fleet.wait_for_leader(self.run)?;
        self.move_drain()?;
        self.run.note("restarting: NATS");
        self.nats.servers[index].restart();
        Ok(())
    }

    /// Often for longer than nodes hold the last allocation, and with a reload or an upgrade in that time.
    fn kill_all_nats(&mut self) -> Result<()> {
        self.run.count_fault("all NATS servers killed", "0, 1, 2");
        self.nats.servers.iter_mut().for_each(|server| server.kill());
        self.pause(1..15)?;
        if self.random.bool() { self.reload() } else { self.upgrade() }?;
        self.pause(1..15)?;
        self.run.note("restarting: NATS");
        self.nats.servers.iter_mut().for_each(|server| server.restart());
        Ok(())
    }

    fn pause(&mut self, seconds: Range<u64>) -> Result<()> {
        self.run.pause(Duration::from_millis(self.random.u64(seconds.start * 1000..seconds.end * 1000)))
    }
}

//! The three nodes, with the program and the key that they share.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::node::{Node, usher};
use crate::run::Run;
use crate::sites::{SIGNED_ZONE, Sites, Version};
use crate::support::{Finished, Folder};

/// The node that is never upgraded or killed, so that one process lives through the whole run.
pub const STEADY: usize = 0;

pub struct Fleet {
    pub nodes: [Node; 3],
    /// The text of the signed zone's public key file.
    pub key: String,
    sites: Sites,
    shared: Folder,
}

impl Fleet {
    pub fn start(run: &Run, sites: Sites, program: &Path) -> Result<Self> {
        let nodes = ["ns1", "ns2", "ns3"].map(Node::new);
        let mut fleet = Self { nodes, key: String::new(), sites, shared: Folder::empty() };
        // A copy, so that a build during the run changes nothing.
        fs::copy(program, fleet.program()).with_context(|| format!("cannot copy {}", program.display()))?;
        fleet.key = fleet.make_key()?;
        // The steady node comes last, so that the first leader is one that can be killed.
        for node in fleet.nodes.iter().rev() {
            let folder = Folder::empty();
            fleet.write(node, &folder, Version(0));
            node.start(&fleet.program(), folder);
        }
        fleet.wait_for_leader(run)?;
        Ok(fleet)
    }

    pub fn program(&self) -> PathBuf {
        self.shared.path().join("usher")
    }

    pub fn steady_process(&self) -> Result<u32> {
        self.nodes[STEADY].with(|router| router.process.id())
    }

    pub fn write(&self, node: &Node, folder: &Folder, version: Version) {
        self.sites.write(folder, node.name, self.shared.path(), version);
    }

    /// Runs a command that must succeed, beside a live node.
    pub fn command(&self, node: &Node, command: &str) -> Result<()> {
        let Finished { code, stderr, .. } =
            node.with(|router| Finished::run(usher(&self.program(), &router.folder).arg(command)))?;
        ensure!(code == Some(0), "`usher {command}` failed at {}: {stderr}", node.name);
        Ok(())
    }

    /// Waits until one node leads and every other live one follows it, and returns its index.
    pub fn wait_for_leader(&self, run: &Run) -> Result<usize> {
        let mut leader = None;
        run.wait_until("one leader, whom the others follow", || {
            let view = |node: &Node| node.if_live(|router| router.get("/api/v1/status").json()["fleet"].take());
            let views = self.nodes.each_ref().map(view);
            leader = views.iter().position(|view| view.as_ref().is_some_and(|view| view["role"] == "leader"));
            let Some(leader) = leader else { return Ok(false) };
            let strays = |view: &&Value| view["role"] != "follower" || view["leader"] != self.nodes[leader].name;
            Ok(views.iter().flatten().filter(strays).count() == 1)
        })?;
        leader.context("no leader")
    }

    pub fn shut_down(&self, run: &Run) -> Result<()> {
        self.nodes.iter().try_for_each(|node| node.kill(run).map(drop))
    }

    fn make_key(&self) -> Result<String> {
        let folder = Folder::empty();
        self.write(&self.nodes[STEADY], &folder, Version(0));
        Finished::run(usher(&self.program(), &folder).args(["dnssec", "ds", SIGNED_ZONE])).success();
        let mut files = fs::read_dir(self.shared.path())?.flatten().map(|entry| entry.path());
        let public = files.find(|path| path.extension().is_some_and(|ending| ending == "key"));
        Ok(fs::read_to_string(public.context("`usher dnssec ds` made no key")?)?)
    }
}

//! One router of the fleet, with its clients.

use std::collections::BTreeSet;
use std::mem;
use std::ops::Deref;

use serde_json::Value;

use super::clients::Clients;
use super::sites::{BOSTON, EVERY_SERVER, servers_of};
use crate::support::{Folder, Lineage, Response, Router};

pub struct Node {
    /// `None` while it is ended or paused. Before `lineage`, so that they stop first.
    pub clients: Option<Clients>,
    pub lineage: Lineage,
}

impl Node {
    pub fn start(folder: Folder) -> Self {
        let lineage = Lineage::of(Router::start(folder));
        Self { clients: Some(Clients::start(lineage.dns)), lineage }
    }

    /// `fleet` in its status.
    pub fn fleet(&self) -> Value {
        self.get("/api/v1/status").json()["fleet"].take()
    }

    pub fn cluster(&self, name: &str) -> Value {
        self.get(&format!("/api/v1/clusters/{name}")).json()
    }

    /// The servers of nyc that it hands out.
    pub fn undrained(&self) -> BTreeSet<u8> {
        servers_of(&self.resolve(EVERY_SERVER, BOSTON))
    }

    /// `target` may have parameters.
    pub fn try_drain(&self, target: &str) -> Response {
        self.send(&self.token(), "PUT", &format!("/api/v1/drains/{target}"), "")
    }

    pub fn end_with(&mut self, signal: &str) {
        self.clients = None;
        self.lineage.end_with(signal);
        self.lineage.first.process.wait();
    }

    /// On the files that it left when it ended.
    pub fn restart(&mut self) {
        *self = Self::start(mem::replace(&mut self.lineage.first.folder, Folder::empty()));
    }

    pub fn pause(&mut self) {
        self.clients = None;
        self.lineage.first.process.signal("STOP");
    }

    pub fn resume(&mut self) {
        self.lineage.first.process.signal("CONT");
        self.clients = Some(Clients::start(self.dns));
    }

    /// Replaces text that its config must have.
    pub fn edit(&self, old: &str, new: &str) {
        let config = self.folder.read("usher.toml");
        assert!(config.contains(old), "no {old:?} in {config}");
        self.folder.write("usher.toml", config.replace(old, new));
    }
}

impl Deref for Node {
    type Target = Router;

    fn deref(&self) -> &Router {
        &self.lineage
    }
}

//! Debian's `nats-server` as a JetStream cluster of three, which a test can break.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::process::Command;

use serde_json::Value;

use super::folder::Folder;
use super::namespace::Host;
use super::nats_client::NatsClient;
use super::process::{Process, free_port, tool};

pub struct Nats {
    pub servers: [NatsServer; 3],
}

impl Nats {
    /// On loopback.
    pub fn start() -> Self {
        Self::with_settings("")
    }

    /// With more lines in each server's config.
    pub fn with_settings(settings: &str) -> Self {
        Self::launch([(); 3].map(|()| (Ipv4Addr::LOCALHOST, tool("nats-server"))), settings)
    }

    /// One server on each host. They keep each other's addresses from clients, which so stay with their own.
    pub fn on(hosts: &[Host; 3]) -> Self {
        Self::launch(hosts.each_ref().map(|host| (host.address, host.tool("nats-server"))), "")
    }

    fn launch(places: [(Ipv4Addr, Command); 3], settings: &str) -> Self {
        let routes = places.each_ref().map(|(ip, _)| format!("{ip}:{}", free_port()));
        let urls = routes.each_ref().map(|route| format!("nats://{route}"));
        let mut routes = routes.iter().enumerate();
        let servers = places.map(|(ip, mut command)| {
            let (index, route) = routes.next().unwrap();
            let (address, folder) = (SocketAddr::from((ip, free_port())), Folder::empty());
            let config = format!(
                "server_name: nats{index}\nlisten: \"{address}\"\njetstream {{ store_dir: data }}
                cluster {{ name: test, listen: \"{route}\", routes: {urls:?}, no_advertise: true }}\n{settings}\n"
            );
            command.arg("-c").arg(folder.write("nats.conf", config)).current_dir(folder.path());
            NatsServer { address, process: Process::start(&mut command), command, folder }
        });
        let mut nats = Self { servers };
        nats.servers.iter_mut().for_each(NatsServer::wait_until_listening);
        nats
    }

    pub fn urls(&self) -> Vec<String> {
        self.servers.iter().map(NatsServer::url).collect()
    }

    /// Of the first server.
    pub fn client(&self) -> NatsClient {
        NatsClient::connect(self.servers[0].address)
    }

    /// The index of the server that takes the writes to the first stream.
    pub fn stream_leader(&self) -> Option<usize> {
        let list: Value = serde_json::from_slice(&self.client().request("$JS.API.STREAM.LIST", b"")?).unwrap();
        list["streams"][0]["cluster"]["leader"].as_str()?.strip_prefix("nats")?.parse().ok()
    }
}

pub struct NatsServer {
    pub address: SocketAddr,
    command: Command,
    // Before `folder`, so that the process ends before its files go.
    process: Process,
    folder: Folder,
}

impl NatsServer {
    pub fn url(&self) -> String {
        format!("nats://{}", self.address)
    }

    pub fn kill(&mut self) {
        self.process.signal("KILL");
        self.process.wait();
    }

    /// Removes all that a killed server had stored.
    pub fn wipe(&mut self) {
        assert!(!self.process.is_running());
        fs::remove_dir_all(self.folder.path().join("data")).unwrap();
    }

    pub fn restart(&mut self) {
        assert!(!self.process.is_running());
        self.process = Process::start(&mut self.command);
        self.wait_until_listening();
    }

    fn wait_until_listening(&mut self) {
        self.process.wait_for_log("Server is ready");
    }
}

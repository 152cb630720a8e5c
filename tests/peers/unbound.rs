//! A real Unbound that passes client subnets on, and can reach nothing but the loopback servers it is given.

use std::net::{Ipv4Addr, SocketAddr};

use crate::support::{Folder, Process, free_port, tool};

const SERVER: &str = r#"server:
    username: ""
    chroot: ""
    pidfile: ""
    directory: ""
    use-syslog: no
    verbosity: 1
    so-reuseport: no
    do-ip6: no
    outgoing-interface: 127.0.0.1
    do-not-query-localhost: no
    send-client-subnet: 127.0.0.0/8
    client-subnet-always-forward: yes
    # A busy machine must not pass for a dead server.
    infra-cache-min-rtt: 5000
    unknown-server-time-limit: 5000
    local-zone: "." refuse
    local-zone: "example." transparent
"#;

pub struct Unbound {
    pub address: SocketAddr,
    process: Process,
    _folder: Folder,
}

impl Unbound {
    /// Resolves each of these zones, which are under `example.`, at its server.
    pub fn start(zones: &[(&str, SocketAddr)]) -> Self {
        Self::with(zones, "module-config: 'subnetcache iterator'")
    }

    /// Trusts only the DS record `anchor`, and caches nothing for more than `longest_ttl` seconds.
    pub fn validating(zones: &[(&str, SocketAddr)], anchor: &str, longest_ttl: u64) -> Self {
        let settings = format!(
            "module-config: 'subnetcache validator iterator'\ntrust-anchor: '{anchor}'\ntrust-anchor-signaling: no
            val-log-level: 2\ncache-max-ttl: {longest_ttl}\ncache-max-negative-ttl: {longest_ttl}"
        );
        Self::with(zones, &settings)
    }

    /// Validates, and soon gives up on a dead server.
    pub fn impatient(zones: &[(&str, SocketAddr)], anchor: &str) -> Self {
        let limits = "infra-cache-min-rtt: 400\nunknown-server-time-limit: 400";
        Self::with(zones, &format!("trust-anchor: '{anchor}'\ntrust-anchor-signaling: no\nval-log-level: 2\n{limits}"))
    }

    /// Why it found each bogus reply to be so.
    pub fn failures(&self) -> Vec<String> {
        self.process.log().lines().filter(|line| line.contains("validation failure")).map(str::to_owned).collect()
    }

    fn with(zones: &[(&str, SocketAddr)], settings: &str) -> Self {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, free_port()));
        let mut config = format!("{SERVER}    interface: 127.0.0.1@{}\n{settings}\n", address.port());
        // A stub for the root takes the place of the built-in hints.
        for (zone, server) in zones.iter().chain([&(".", zones[0].1)]) {
            config += &format!("stub-zone:\n    name: \"{zone}\"\n    stub-addr: {}@{}\n", server.ip(), server.port());
        }
        let folder = Folder::empty();
        let mut process = Process::start(tool("unbound").args(["-d", "-c"]).arg(folder.write("unbound.conf", config)));
        process.wait_for_log("start of service");
        Self { address, process, _folder: folder }
    }
}

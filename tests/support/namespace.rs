//! Network namespaces, for tests that break or slow the network. No link leads out of them.

use std::net::Ipv4Addr;
use std::process::Command;
use std::{env, fs};

use super::folder::Finished;
use super::process::{Process, tool};
use super::wait::wait_until;

/// Holds the namespace that the test was started in.
const OUTSIDE: &str = "USHER_TEST_OUTER_NAMESPACE";

/// Runs the test of this full name again in a namespace of its own, and there runs `body`.
pub fn in_a_namespace(test: &str, body: impl FnOnce()) {
    if is_inside() {
        ip(tool("ip"), "link set lo up");
        return body();
    }
    let mut unshare = tool("unshare");
    unshare.args(["--map-root-user", "--net"]).arg(env::current_exe().unwrap());
    let output = unshare.args([test, "--exact", "--nocapture"]).env(OUTSIDE, namespace_of("self")).output().unwrap();
    let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    let needs = "this test needs user namespaces, and for delayed links access to /dev/net/tun";
    assert!(output.status.success() && stdout.contains("1 passed"), "{stdout}{stderr}({needs})");
    print!("{stdout}");
}

/// Gives `ip` these arguments.
#[track_caller]
pub fn ip(mut ip: Command, arguments: &str) {
    Finished::run(ip.args(arguments.split(' '))).success();
}

/// A further namespace, on a bridge with the test's own.
pub struct Host {
    pub address: Ipv4Addr,
    holder: Process,
}

impl Host {
    /// Hosts at 198.18.0.1, 198.18.0.2 and so on.
    pub fn group<const N: usize>() -> [Self; N] {
        assert!(is_inside(), "hosts are made only in a test's own namespace");
        for step in ["link add lan type bridge", "address add 198.18.0.254/24 dev lan", "link set lan up"] {
            ip(tool("ip"), step);
        }
        std::array::from_fn(|index| Self::start(u8::try_from(index + 1).unwrap()))
    }

    fn start(number: u8) -> Self {
        let holder = Process::start(tool("unshare").args(["--net", "sleep", "3600"]));
        let id = holder.id().to_string();
        wait_until("the host's namespace", || namespace_of(&id) != namespace_of("self"));
        let host = Self { address: Ipv4Addr::new(198, 18, 0, number), holder };
        ip(tool("ip"), &format!("link add host{number} type veth peer name eth0 netns {id}"));
        ip(tool("ip"), &format!("link set host{number} master lan up"));
        for step in [&format!("address add {}/24 dev eth0", host.address), "link set eth0 up", "link set lo up"] {
            ip(host.tool("ip"), step);
        }
        host
    }

    /// An installed program, to run on this host.
    pub fn tool(&self, name: &str) -> Command {
        let mut command = tool("nsenter");
        command.args(["--net", "--target", &self.holder.id().to_string()]).arg(tool(name).get_program());
        command
    }

    /// From now on, all packets between this host and these addresses or prefixes vanish.
    pub fn cut_from(&self, others: &str) {
        self.nft(&format!(
            "table ip cut {{
                chain incoming {{ type filter hook input priority 0; ip saddr {{ {others} }} drop; }}
                chain outgoing {{ type filter hook output priority 0; ip daddr {{ {others} }} drop; }}
            }}"
        ));
    }

    pub fn heal(&self) {
        self.nft("delete table ip cut");
    }

    fn nft(&self, rules: &str) {
        Finished::run(self.tool("nft").arg(rules)).success();
    }
}

fn is_inside() -> bool {
    env::var(OUTSIDE).is_ok_and(|outside| outside != namespace_of("self"))
}

fn namespace_of(process: &str) -> String {
    fs::read_link(format!("/proc/{process}/ns/net")).unwrap().display().to_string()
}

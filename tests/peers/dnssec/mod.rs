//! Unbound and BIND's `delv` validate a signed zone, from one DS record.

mod replies;
mod roll;

use std::net::SocketAddr;

use hickory_proto::rr::RecordType;

use crate::support::{Finished, Folder, LISTENERS, Question, Reply, Router, ZONE, tool};

const ORIGIN: &str = "cdn.example";
const ALGORITHMS: [&str; 2] = ["ecdsap256sha256", "ed25519"];

const SERVICE: &str = "[service.web]\nnames = ['a{serial}.g.cdn.example', '*.img.cdn.example']\nttl = '1s'\n";
/// Nothing probes them.
const CLUSTER: &str = "[cluster.fra]\nlocation = [50.1, 8.7]\nservers = ['192.0.2.1', '192.0.2.2', '192.0.2.3']\n";

/// Serves each zone, given as its name, more keys of its table, and more records.
fn serve(config: &str, zones: &[(&str, &str, &str)]) -> Router {
    let (folder, mut config) = (Folder::empty(), format!("{LISTENERS}threads = 1\n{config}\n"));
    for (name, keys, records) in zones {
        folder.write(name, format!("{ZONE}{records}\n"));
        config += &format!("[[zone]]\nname = '{name}'\nfile = '{name}'\n{keys}\n");
    }
    folder.write("usher.toml", config);
    Router::start(folder)
}

fn signed_with(algorithm: &str) -> String {
    format!("dnssec = true\ndnssec_algorithm = '{algorithm}'")
}

/// A DS record as `usher dnssec ds` prints it.
#[derive(Debug, Clone, PartialEq, Eq)]
struct Ds {
    zone: String,
    /// The key's tag, its algorithm, and the digest's.
    numbers: String,
    digest: String,
}

impl Ds {
    fn of(router: &Router, zone: &str) -> Self {
        let output = router.folder.run(&["dnssec", "ds", zone]).success();
        match output.split_whitespace().collect::<Vec<_>>()[..] {
            [zone, .., "DS", tag, algorithm, "2", digest] if output.lines().count() == 1 => {
                Self { zone: zone.into(), numbers: format!("{tag} {algorithm} 2"), digest: digest.into() }
            }
            _ => panic!("not one DS record: {output}"),
        }
    }

    fn record(&self) -> String {
        format!("{} IN DS {} {}", self.zone, self.numbers, self.digest)
    }

    fn tag(&self) -> u16 {
        self.numbers.split(' ').next().unwrap().parse().unwrap()
    }

    /// What `delv` prints, with this as its only trust anchor. It takes records from `server` alone.
    fn delv(&self, server: SocketAddr, name: &str, record_type: RecordType) -> String {
        assert!(server.ip().is_loopback(), "tests talk only to loopback, not to {server}");
        let (Self { zone, numbers, digest }, folder) = (self, Folder::empty());
        let anchors = format!("trust-anchors {{ {zone} static-ds {numbers} \"{digest}\"; }};");
        let mut delv = tool("delv");
        // From another address, for the reason that `dig_at` gives.
        delv.args(["-4", "-b", "127.0.0.35", &format!("@{}", server.ip()), "-p", &server.port().to_string(), "-a"]);
        delv.arg(folder.write("anchors", anchors)).arg(format!("+root={zone}"));
        let Finished { stdout, stderr, .. } =
            Finished::run(delv.args(["-q", name, "-t", &format!("TYPE{}", u16::from(record_type))]));
        stdout + &stderr
    }
}

fn is_validated(printed: &str) -> bool {
    printed.contains("fully validated") && !printed.contains("unsigned answer")
}

fn resolve(resolver: SocketAddr, name: &str, record_type: RecordType) -> Reply {
    Question::new(name, record_type).recursive().dnssec_ok().tcp(resolver)
}

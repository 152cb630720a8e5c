//! Unbound follows a two-level delegation. Glue means port 53, so the nodes run in a namespace of the test's own.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use hickory_proto::rr::RecordType;

use crate::support::{Folder, Question, Router, ZONE, dig_all, in_a_namespace, wait_until};
use crate::unbound::Unbound;

/// From near to far for a resolver in Frankfurt: the name, the place, and the last byte of its node and of its edge.
const SITES: [(&str, &str, u8); 3] = [("fra", "50.1, 8.7", 11), ("ams", "52.4, 4.9", 12), ("syd", "-33.9, 151.2", 13)];

/// Its answers tell which node gave them. Its own NS set is itself and `neighbour`.
fn lower((site, place, number): (&str, &str, u8), neighbour: &str) -> Router {
    let folder = Folder::empty();
    let servers = [site, neighbour].map(|site| format!("@ NS ns1.{site}.nodes.cdn.example.\n")).concat();
    folder.write("zone", format!("$TTL 3600\n@ SOA ns1 hostmaster 1 7200 1800 1209600 60\n{servers}"));
    let config = format!(
        "http.listen = '127.0.0.1:0'\ndns = {{ listen = '127.0.0.{number}:53', threads = 1 }}
        zone = [{{ name = 'g.cdn.example', file = 'zone' }}]
        cluster.edge = {{ location = [{place}], servers = '192.0.2.{number}' }}
        service.edge.names = 'a{{serial}}.g.cdn.example'"
    );
    folder.write("usher.toml", config);
    Router::start(folder)
}

fn top() -> Router {
    let mut config = "http.listen = '127.0.0.1:0'\ndns = { listen = '127.0.0.10:53', threads = 1 }
        zone = [{ name = 'cdn.example', file = 'zone', dnssec = true }]\nmap.networks = 'networks.csv'
        check.dns = { kind = 'tcp', port = 53, interval = '200ms', timeout = '200ms', rise = 1, fall = 5 }
        service.lower = { names = 'g.cdn.example', refer = { hosts = 'nodes.cdn.example' } }
        service.web = { names = ['w{serial}.cdn.example', '*.img.cdn.example'], https = { alpn = 'h2' } }\n"
        .to_owned();
    for (site, place, number) in SITES {
        let servers = format!("[{{ name = 'ns1', ipv4 = '127.0.0.{number}' }}]");
        config += &format!("cluster.{site} = {{ location = [{place}], check = 'dns', servers = {servers} }}\n");
    }
    let folder = Folder::empty();
    folder.write("zone", ZONE.replace("127.0.0.1", "127.0.0.10"));
    folder.write("networks.csv", "127.0.0.0/8,50.1,8.7\n");
    folder.write("usher.toml", config);
    Router::start(folder)
}

/// The last bytes of the edges that these serials resolve to.
fn edges(resolver: SocketAddr, serials: std::ops::Range<u32>) -> BTreeSet<String> {
    let edge = |serial| {
        let reply = Question::a(&format!("a{serial}.g.cdn.example")).recursive().tcp(resolver);
        reply.addresses().first().unwrap_or_else(|| panic!("{reply:?}")).to_string().replace("192.0.2.", "")
    };
    serials.map(edge).collect()
}

#[test]
fn unbound_stays_with_the_near_nodes_and_outlives_the_nearest() {
    in_a_namespace("delegation::unbound_stays_with_the_near_nodes_and_outlives_the_nearest", || {
        let [fra, _ams, _syd] = [(0, "ams"), (1, "fra"), (2, "ams")].map(|(at, next)| lower(SITES[at], next));
        let top = top();
        let anchor = top.folder.run(&["dnssec", "ds", "cdn.example"]).success();
        let unbound = Unbound::impatient(&[("cdn.example", top.dns)], anchor.trim());
        let near = BTreeSet::from(["11", "12"].map(str::to_owned));
        assert_eq!(edges(unbound.address, 1..41), near);

        // From here on, Unbound goes by the child's NS set.
        let servers = Question::new("g.cdn.example", RecordType::NS).recursive().tcp(unbound.address);
        assert_eq!(servers.message.answers.len(), 2);
        assert_eq!(edges(unbound.address, 41..81), near);

        for name in ["w7.cdn.example", "x.y.img.cdn.example"] {
            let ask = |kind| Question::new(name, kind).recursive().dnssec_ok().tcp(unbound.address).message;
            let nsec = dig_all(top.dns, &[(name.to_owned(), "NSEC")]).remove(0).answer;
            assert!(nsec[0].ends_with(" A RRSIG NSEC HTTPS"), "{nsec:?}");
            assert!(ask(RecordType::TXT).metadata.authentic_data);
            let reply = ask(RecordType::HTTPS);
            assert!(reply.metadata.authentic_data && reply.answers.len() == 2, "{reply:?}");
        }

        fra.stop();
        // Unbound may ask the parent again, whose referral then names the third site too.
        let living = BTreeSet::from(["12", "13"].map(str::to_owned));
        assert!(edges(unbound.address, 81..84).is_subset(&living));
        wait_until("a referral without the dead node", || {
            let referral = Question::a("a1.g.cdn.example").udp(top.dns).message.authorities;
            let hosts: Vec<_> = referral.iter().map(|record| record.data.to_string()).collect();
            hosts == ["ns1.ams.nodes.cdn.example.", "ns1.syd.nodes.cdn.example."]
        });
        assert_eq!(unbound.failures(), [""; 0]);
    });
}

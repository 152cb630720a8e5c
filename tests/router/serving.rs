//! The router starts, answers on every transport, and ends.

use std::net::{TcpListener, TcpStream, UdpSocket};

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;

use crate::sites::{self, BOSTON, MAINZ, NAME, cluster_of};
use crate::support::{Folder, Question, Router};

#[test]
fn udp_and_tcp_steer_alike_over_ipv4_and_ipv6() {
    let folder = sites::folder(1_000_000);
    folder.write("usher.toml", folder.read("usher.toml").replace(r#"["127.0.0.1:0"]"#, "['127.0.0.1:0', '[::1]:0']"));
    let router = Router::start(folder);
    let listeners = router.dns_listeners();
    assert_eq!(listeners.iter().map(|address| address.is_ipv6()).collect::<Vec<_>>(), [false, true]);

    for (listener, send) in listeners.into_iter().flat_map(|at| [Question::udp, Question::tcp].map(|send| (at, send))) {
        for (subnet, nearest) in [(MAINZ, "fra"), (BOSTON, "nyc")] {
            for (question, is_ipv6) in [(Question::a(NAME), false), (Question::aaaa(NAME), true)] {
                let reply = send(&question.subnet(subnet), listener);
                assert_eq!((cluster_of(&reply), reply.scope()), (nearest, Some(24)));
                assert!(reply.message.metadata.authoritative);
                assert!(reply.addresses().iter().all(|address| address.is_ipv6() == is_ipv6));
                assert!(reply.message.answers.iter().all(|record| record.ttl == 20));
            }
        }
    }
}

#[test]
fn zones_alone_make_a_plain_dns_server() {
    let router = Router::with_config("");
    let reply = Question::a("ns1.cdn.example").subnet(MAINZ).udp(router.dns);
    assert_eq!((reply.addresses(), reply.scope()), (vec![[127, 0, 0, 1].into()], Some(0)));
    assert_eq!(Question::a("missing.cdn.example").udp(router.dns).code(), ResponseCode::NXDomain);
    assert_eq!(Question::a("other.example").udp(router.dns).code(), ResponseCode::Refused);
}

#[test]
fn shipped_example_serves() {
    let folder = Folder::empty();
    folder.write("config/usher.toml", include_str!("../../config/usher.toml"));
    folder.write("zones/cdn.example.zone", include_str!("../../zones/cdn.example.zone"));
    assert_example_serves(folder, "config/usher.toml");
}

#[test]
fn what_init_writes_serves() {
    let folder = Folder::empty();
    folder.run(&["init"]).success();
    assert_example_serves(folder, "usher.toml");
}

/// It is checked as it is. Only its ports are changed to serve it, as a developer's own router may hold them.
fn assert_example_serves(folder: Folder, config: &str) {
    let checked = folder.run(&["check"]);
    assert!(!checked.stderr.contains("warning"), "{}", checked.stderr);
    checked.success();
    folder.write(config, folder.read(config).replace(":5300\"", ":0\"").replace(":9353\"", ":0\""));
    let router = Router::start_with(folder, &["serve"]).ready();

    // London, New York and Tokyo; then São Paulo, which has a rule.
    for (subnet, servers) in [
        ("81.2.69.0/24", "192.0.2."),
        ("128.59.1.0/24", "198.51.100."),
        ("133.11.1.0/24", "203.0.113."),
        ("143.107.1.0/24", "198.51.100."),
    ] {
        for name in [NAME, "cdn.example", "www.cdn.example", "logo.img.cdn.example", "v7.g.cdn.example"] {
            let addresses = router.resolve(name, subnet).addresses();
            assert!(addresses.len() >= 2, "{name} from {subnet}: {addresses:?}");
            assert!(
                addresses.iter().all(|address| address.to_string().starts_with(servers)),
                "{subnet}: {addresses:?}"
            );
        }
    }
    assert_eq!(Question::new("cdn.example", RecordType::NS).udp(router.dns).message.answers.len(), 2);
}

#[test]
fn sigterm_and_sigint_end_it_cleanly_though_connections_are_open() {
    for signal in ["TERM", "INT"] {
        let mut router = sites::roomy();
        let _idle = [router.dns, router.http].map(|address| TcpStream::connect(address).unwrap());
        router.process.signal(signal);
        assert_eq!(router.process.wait().code(), Some(0), "{signal}");
        assert_eq!(router.process.output(), "", "logs go to standard error");
    }
}

#[test]
fn generated_token_outlives_a_restart() {
    let router = sites::roomy();
    let token = router.token();
    assert_eq!(Router::start(router.stop()).token(), token);
}

#[test]
fn taken_port_is_named_and_ends_the_start() {
    let (udp, tcp) = (UdpSocket::bind("127.0.0.1:0").unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    for (taken, before) in [(udp.local_addr().unwrap(), "listen = [\""), (tcp.local_addr().unwrap(), "listen = \"")] {
        let folder = Folder::with_config("");
        let config = folder.read("usher.toml").replace(&format!("{before}127.0.0.1:0"), &format!("{before}{taken}"));
        folder.write("usher.toml", config);
        let errors = folder.run(&["serve"]).failure();
        assert!(errors.contains(&taken.to_string()) && errors.contains("in use"), "{errors}");
    }
}

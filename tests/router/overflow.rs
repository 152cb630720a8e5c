//! A cluster that is a host name takes what the others cannot, as a CNAME.

use std::net::{Ipv4Addr, SocketAddr};

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;
use serde_json::Value;

use crate::support::{Edge, Folder, Question, Reply, Router, ZONE, free_port, wait_until};

const NAME: &str = "a7.g.cdn.example";
const LONDON: &str = "81.2.69.0/24";
const FRA: &str = "[allocation]\ninterval = '100ms'\ntarget = 1.0
    [cluster.fra]\nlocation = [50.1, 8.7]\ncapacity = 100\nservers = ['192.0.2.1']\n";
const SERVICE: &str = "[service.web]\nnames = ['a{serial}.g.cdn.example']\n";

fn answers(reply: &Reply) -> Vec<String> {
    reply.message.answers.iter().map(|it| format!("{} {} {}", it.ttl, it.record_type(), it.data)).collect()
}

fn overflow(router: &Router) -> Reply {
    router.folder.run(&["drain", "fra", "--force"]).success();
    wait_until("the CNAME", || answers(&router.resolve(NAME, LONDON))[0].contains("CNAME"));
    router.resolve(NAME, LONDON)
}

#[test]
fn host_takes_only_what_does_not_fit() {
    let folder = Folder::with_config(&format!("{FRA}[cluster.other]\nhost = 'other.example'\n{SERVICE}"));
    for (demand, expected) in [(80, [80.0, 0.0]), (130, [100.0, 30.0])] {
        folder.write("demand.csv", format!("{LONDON},{demand}\n"));
        let plan = folder.run(&["plan", "--json", "--demand", "demand.csv"]).success();
        let plan: Value = serde_json::from_str(&plan).unwrap();
        assert_eq!([0, 1].map(|at| plan["clusters"][at]["load"].as_f64().unwrap()), expected);
    }
}

#[test]
fn cname_has_the_steered_ttl_and_scope_and_other_types_stay_empty() {
    let router = Router::with_config(&format!("{FRA}[cluster.other]\nhost = 'C{{serial}}.Other.example.'\n{SERVICE}"));
    let own = router.resolve(NAME, LONDON);
    assert_eq!(answers(&own), ["20 A 192.0.2.1"]);
    let reply = overflow(&router);
    assert_eq!(answers(&reply), ["20 CNAME c7.other.example."]);
    assert!(reply.scope() == own.scope() && own.scope() > Some(0));
    for kind in [RecordType::AAAA, RecordType::HTTPS, RecordType::TXT, RecordType::CNAME] {
        let reply = Question::new(NAME, kind).subnet(LONDON).udp(router.dns);
        assert_eq!((reply.code(), answers(&reply).len(), reply.scope()), (ResponseCode::NoError, 0, Some(0)), "{kind}");
    }

    let explained = router.folder.run(&["explain", NAME, "--client", LONDON]).success();
    assert!(explained.contains("Answer   CNAME c7.other.example (other)"), "{explained}");
    let explained = router.folder.run(&["explain", NAME, "--client", LONDON, "--path", "/a.ts"]).success();
    assert!(explained.contains("http://c7.other.example/a.ts"), "{explained}");
    wait_until("the count", || router.metrics().sum("usher_cluster_answers_total", &[("cluster", "other")]) >= 2.0);
    let status = router.get("/api/v1/status").json();
    assert_eq!(status["clusters"][1]["host"], "c{serial}.other.example");
    assert_eq!(status["clusters"][1]["state"], "ok");
    assert!(router.folder.run(&["status", "--all"]).success().contains("other/host"));

    router.folder.run(&["undrain", "fra"]).success();
    router.folder.run(&["drain", "other", "--force"]).success();
    wait_until("our own address", || answers(&router.resolve(NAME, LONDON)) == answers(&own));
}

#[test]
fn target_in_the_same_zone_is_followed() {
    let folder = Folder::with_config(&format!("{FRA}[cluster.origin]\nhost = 'origin.cdn.example'\n{SERVICE}"));
    folder.write("cdn.example.zone", format!("{ZONE}origin A 192.0.2.99\n"));
    let reply = overflow(&Router::start(folder));
    assert_eq!(answers(&reply), ["20 CNAME origin.cdn.example.", "3600 A 192.0.2.99"]);
    assert!(reply.scope() > Some(0));
}

#[test]
fn class_of_hosts_alone_has_both_families() {
    let router = Router::with_config(&format!("[cluster.other]\nhost = 'other.example'\n{SERVICE}"));
    for question in [Question::a(NAME), Question::aaaa(NAME)] {
        assert_eq!(answers(&question.udp(router.dns)), ["20 CNAME other.example."]);
    }
}

#[test]
fn host_is_probed_under_its_name_and_passed_over_while_it_is_down() {
    // The first is in /etc/hosts, and the second is never looked up.
    for (host, more) in [("localhost", ""), ("other.example", "probe_address = '127.0.0.1'")] {
        let port = free_port();
        let mut edge = Edge::start(SocketAddr::from((Ipv4Addr::LOCALHOST, port))).unwrap();
        let router = Router::with_config(&format!(
            "{FRA}[check.web]\nkind = 'http'\nport = {port}\ninterval = '50ms'\ntimeout = '5s'
            [cluster.other]\nhost = '{host}'\ncheck = 'web'\n{more}
            [[rule]]\nmatch = 'default'\nprefer = 'other'\n{SERVICE}"
        ));
        let wait_for_answer = |answer: &str| wait_until(answer, || answers(&router.resolve(NAME, LONDON)) == [answer]);
        wait_for_answer(&format!("20 CNAME {host}."));
        assert!(edge.requests()[0].contains(&format!("Host: {host}:{port}\r\n")), "{:?}", edge.requests());
        edge.kill();
        wait_for_answer("20 A 192.0.2.1");
        wait_until("the verdict", || router.metrics().sum("usher_server_healthy", &[("family", "host")]) == 0.0);
    }
}

#[test]
fn check_refuses_a_cname_where_none_can_stand() {
    for (keys, name, records, words) in [
        ("host = 'x.example'", "cdn.example", "", "cdn.example. is the apex of its zone"),
        ("host = 'x.example'", "a{serial}.cdn.example", "a5 TXT x", "a5.cdn.example. has a TXT record"),
        ("host = 'x.example'", "*.w.cdn.example", "@ MX 1 M.w", "is the target of this MX record"),
        ("host = 'x.example'", "w.cdn.example", "@ NS w", "is the target of this NS record"),
        ("host = 'w.cdn.example'", "w.cdn.example", "", "may overflow in its turn"),
        ("host = 'x.cdn.example'", "w.cdn.example", "x CNAME w", "may overflow in its turn"),
        ("host = 'a{serial}.cdn.example'", "a{serial}.cdn.example", "", "may overflow in its turn"),
        ("host = 'c{serial}.x.example'", "w.cdn.example", "", "a name without {serial} cannot overflow"),
        ("host = 'https://x.example/'", "w.cdn.example", "", "expected a host name alone"),
        ("host = '192.0.2.9'", "w.cdn.example", "", "its key is servers"),
        ("host = 'x.example'\nservers = '192.0.2.9'", "w.cdn.example", "", "both host and servers"),
        ("servers = '192.0.2.9'\npool = 'big'", "w.cdn.example", "", "pool does nothing without host"),
    ] {
        let folder = Folder::with_config(&format!("{FRA}[cluster.other]\n{keys}\n[service.web]\nnames = '{name}'"));
        folder.write("cdn.example.zone", format!("{ZONE}{records}\n"));
        let errors = folder.run(&["check"]).failure();
        assert!(errors.contains(words), "{keys} {name}: {errors}");
    }
    for key in ["https = {}", "refer = { hosts = 'nodes.cdn.example' }"] {
        let config = format!("{FRA}[cluster.other]\nhost = 'x.example'\n[service.web]\nnames = 'w.cdn.example'\n{key}");
        let errors = Folder::with_config(&config).run(&["check"]).failure();
        assert!(errors.contains("records cannot stand beside the CNAME"), "{errors}");
    }
    let apart =
        "[class.big]\n[cluster.other]\nhost = 'x.example'\nclasses = 'big'\n[service.web]\nnames = 'cdn.example'";
    Folder::with_config(&format!("{FRA}{apart}")).run(&["check"]).success();
}

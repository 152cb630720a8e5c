//! Reloads take effect wholly or not at all, and lose neither a query nor what the router knows.

pub mod carrying;
mod credentials;
pub mod versions;
mod watching;

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use serde_json::Value;

use crate::sites::{self, MAINZ, NAME, cluster_of};
use crate::support::{Folder, Router, ZONE, request, wait_until};

/// Its map has no service and so no world, which an unoptimised build is slow to load.
fn plain() -> Router {
    Router::with_config("")
}

#[track_caller]
pub fn reload(router: &Router) -> Value {
    let response = router.post("/api/v1/reload", "");
    assert_eq!(response.status, 200, "{response:?}");
    response.json()
}

#[track_caller]
pub fn edit(folder: &Folder, file: &str, from: &str, to: &str) {
    let text = folder.read(file);
    assert!(text.contains(from), "{text}");
    folder.write(file, text.replace(from, to));
}

fn reloads(router: &Router, kind: &str, result: &str) -> f64 {
    router.metrics().sum("usher_reloads_total", &[("kind", kind), ("result", result)])
}

fn is_last_successful(router: &Router, kind: &str) -> bool {
    router.metrics().sum("usher_reload_last_successful", &[("kind", kind)]) == 1.0
}

pub fn addresses(router: &Router, name: &str) -> String {
    let mut addresses: Vec<_> = router.resolve(name, MAINZ).addresses().iter().map(ToString::to_string).collect();
    addresses.sort();
    addresses.join(" ")
}

#[test]
fn memory_of_replaced_maps_goes_back_to_the_system() {
    // glibc, left to itself, keeps 20 to 40 MiB more.
    const SLACK_KIB: u64 = 10 * 1024;
    let router = sites::roomy();
    let at_start = router.process.resident_kib();
    for _ in 0..3 {
        edit(&router.folder, "usher.toml", "capacity = 1", "capacity = 11");
        assert_eq!(reload(&router)["map_rebuilt"], true);
        wait_until("the memory to be given back", || router.process.resident_kib() < at_start + SLACK_KIB);
    }
}

#[test]
fn hundred_reloads_under_load_lose_no_query_and_mix_no_answer() {
    let router = Router::start(versions::folder());
    let (dns, is_done) = (router.dns, AtomicBool::new(false));
    let version = |is_tcp: bool| versions::ask(dns, is_tcp);
    let asked: usize = thread::scope(|scope| {
        let ask = |is_tcp, most| {
            (0..most).take_while(|_| !is_done.load(Ordering::Relaxed)).filter(|_| version(is_tcp) > 0).count()
        };
        let clients = [(false, 100_000), (true, 1_000)].map(|(is_tcp, most)| scope.spawn(move || ask(is_tcp, most)));
        for wanted in [2, 1].repeat(50) {
            versions::write(&router.folder, wanted, "");
            reload(&router);
            assert_eq!(version(false), wanted, "the reply comes only once the reload is live");
        }
        is_done.store(true, Ordering::Relaxed);
        clients.map(|client| client.join().unwrap()).iter().sum()
    });
    let metrics = router.metrics();
    assert!(asked > 0);
    assert_eq!(metrics.sum("usher_dns_replies_total", &[]), asked as f64 + 100.0);
    assert_eq!(metrics.sum("usher_allocations_total", &[("result", "failed")]), 0.0);
    assert_eq!(reloads(&router, "config", "succeeded"), 100.0);
}

#[test]
fn signal_and_command_load_new_zones() {
    let mut router = plain();
    router.folder.write("cdn.example.zone", format!("{ZONE}new A 192.0.2.1\n"));
    router.process.signal("HUP");
    router.process.wait_for_log("reloaded");
    assert_eq!(addresses(&router, "new.cdn.example"), "192.0.2.1");

    router.folder.write("zones/other.example.zone", ZONE);
    router.folder.write("usher.toml", format!("zone_dir = ['zones']\n{}", router.folder.read("usher.toml")));
    assert!(router.folder.run(&["reload"]).success().contains("the map is unchanged"));
    assert_eq!(addresses(&router, "ns1.other.example"), "127.0.0.1");
}

#[test]
fn one_bad_file_keeps_all_the_old_ones_and_is_located() {
    let router = sites::roomy();
    edit(&router.folder, "usher.toml", "192.0.2.11", "192.0.2.99");
    router.folder.write("cdn.example.zone", format!("{ZONE}bad A 0.03\n"));

    let response = router.post("/api/v1/reload", "");
    assert_eq!(response.status, 422);
    assert!(response.json()["messages"].as_str().unwrap().contains("cdn.example.zone:5:"), "{response:?}");
    assert!(router.folder.run(&["reload"]).failure().contains("bad A 0.03"));
    assert_eq!(cluster_of(&router.resolve(NAME, MAINZ)), "fra");
    assert!(!is_last_successful(&router, "config") && reloads(&router, "config", "failed") == 2.0);
    let status = router.folder.run(&["status"]).success();
    assert!(status.contains("RELOAD of the config FAILED") && status.contains("cdn.example.zone:5"), "{status}");

    router.folder.write("cdn.example.zone", ZONE);
    assert_eq!(reload(&router)["map_rebuilt"], false);
    assert_eq!(addresses(&router, NAME), "192.0.2.12 192.0.2.99");
    assert!(is_last_successful(&router, "config"));
}

#[test]
fn setting_that_needs_a_restart_is_named_and_refuses_the_rest() {
    let router = plain();
    router.folder.write_config("threads = 7");
    router.folder.write("cdn.example.zone", format!("{ZONE}new A 192.0.2.1\n"));
    assert!(router.folder.run(&["reload"]).failure().contains("changing dns.threads from unset to 7 needs a restart"));
    assert_eq!(addresses(&router, "new.cdn.example"), "");
}

#[test]
fn only_the_admin_may_reload() {
    let router = Router::with_config("[cluster.fra]\nservers = ['192.0.2.1']");
    assert_eq!(request(router.http, "POST", "/api/v1/reload", &[], b"").status, 401);
    assert_eq!(router.send(&router.cluster_token("fra"), "POST", "/api/v1/reload", "").status, 403);
    assert_eq!(reloads(&router, "config", "succeeded"), 0.0);
}

#[test]
fn each_of_many_requests_at_once_sees_its_own_edit_live() {
    let router = plain();
    router.folder.write("zones/first.example.zone", ZONE);
    router.folder.write("usher.toml", format!("zone_dir = ['zones']\n{}", router.folder.read("usher.toml")));
    thread::scope(|scope| {
        for number in 0..8 {
            let router = &router;
            scope.spawn(move || {
                let draft = router.folder.write(&format!("draft{number}"), ZONE);
                std::fs::rename(draft, router.folder.path().join(format!("zones/z{number}.example.zone"))).unwrap();
                reload(router);
                assert_eq!(addresses(router, &format!("ns1.z{number}.example")), "127.0.0.1");
            });
        }
    });
}

#[test]
fn explanation_cites_the_new_line_of_a_rule_in_a_map_that_was_kept() {
    let folder = sites::folder(1_000_000);
    folder.write(
        "usher.toml",
        format!("rule = [{{ match = ['default'], prefer = ['ams'] }}]\n{}", folder.read("usher.toml")),
    );
    let router = Router::start(folder);
    edit(&router.folder, "usher.toml", "rule =", "\n\nrule =");
    assert_eq!(reload(&router)["map_rebuilt"], false);
    let explanation = router.get(&format!("/api/v1/explain?name={NAME}&client=198.51.100.1")).json();
    assert!(explanation["rule"]["at"].as_str().unwrap().ends_with("usher.toml:3"), "{explanation}");
}

#[test]
fn reload_during_the_first_probes_is_not_lost() {
    let [edge] = crate::support::Edge::group();
    edge.hang();
    let check = format!("[check.web]\nkind = 'http'\nport = {}\ntimeout = '500ms'", edge.port());
    let config = format!("{check}\n[cluster.fra]\ncheck = 'web'\nservers = ['{}']", edge.ip());
    let mut router = Router::start_unready(Folder::with_config(&config));
    router.folder.write("cdn.example.zone", format!("{ZONE}new A 192.0.2.1\n"));
    router.process.signal("HUP");
    let router = router.ready();
    wait_until("the new record", || addresses(&router, "new.cdn.example") == "192.0.2.1");
}

/// A MaxMind database of one node, which places the lower half of IPv4 in Germany.
pub fn tiny_database() -> Vec<u8> {
    let text = |text: &str| [&[0x40 | text.len() as u8], text.as_bytes()].concat();
    // Records of 24 bits: the first byte of the data, and nothing. Then the separator.
    let mut bytes = [&[0, 0, 17, 0, 0, 1][..], &[0; 16]].concat();
    bytes.extend([vec![0xe1], text("country"), vec![0xe1], text("iso_code"), text("DE")].concat());
    bytes.extend(b"\xab\xcd\xefMaxMind.com\xe9");
    for (key, value) in [
        ("binary_format_major_version", vec![0xa1, 2]),
        ("binary_format_minor_version", vec![0xa0]),
        ("build_epoch", vec![1, 2, 1]),
        ("database_type", text("Test")),
        ("description", vec![0xe0]),
        ("ip_version", vec![0xa1, 4]),
        ("languages", vec![0, 4]),
        ("node_count", vec![0xc1, 1]),
        ("record_size", vec![0xa1, 24]),
    ] {
        bytes.extend(text(key).into_iter().chain(value));
    }
    bytes
}
